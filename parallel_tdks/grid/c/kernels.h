/* Every kernel, compiled once for each instruction set. */
#include "simd.h"
#include "slab.h"

#include "lda.h"
#include "metal.h"
#include "moments.h"
#include "parcels.h"
#include "pointwise.h"
#include "poisson.h"
#include "projectors.h"
#include "stencil.h"

#include "sweeps.h"

#include "partners.h"
