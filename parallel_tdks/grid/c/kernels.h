/* Every kernel, compiled once for each instruction set. */
#include "simd.h"

#include "claims.h"
#include "slab.h"
#include "watch.h"
#include "wishes.h"

#include "lda.h"
#include "metal.h"
#include "parcels.h"
#include "pointwise.h"
#include "poisson.h"
#include "projectors.h"
#include "stencil.h"

#include "fields.h"
#include "sweeps.h"

#include "partners.h"
