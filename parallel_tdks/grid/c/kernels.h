/* Every kernel, compiled once for each instruction set. */
#include "simd.h"

#include "lda.h"
#include "metal.h"
#include "mirror.h"
#include "pointwise.h"
#include "projectors.h"
#include "stencil.h"
