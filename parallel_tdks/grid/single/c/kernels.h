/* The sweeps of H in single precision, and what linear response does between them. */
#define SINGLE 1
#include <simd.h>

#include "../../c/slab.h"
#include "../../c/watch.h"

#include "../../c/algebra.h"
#include "../../c/folding.h"
#include "../../c/parcels.h"
#include "../../c/pointwise.h"
#include "../../c/projectors.h"
#include "../../c/rows.h"
#include "../../c/stencil.h"

#include "../../c/sweeps.h"
#include "lanczos.h"
#include "pairs.h"
