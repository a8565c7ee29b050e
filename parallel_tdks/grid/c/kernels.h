/* Every kernel of the grid. */
#include <simd.h>
#include "slab.h"
#include "watch.h"

#include "fields.h"
#include "folding.h"
#include "algebra.h"
#include "parcels.h"
#include "pointwise.h"
#include "poisson.h"
#include "projectors.h"
#include "rows.h"
#include "stencil.h"

#include "sweeps.h"

#include "partners.h"
