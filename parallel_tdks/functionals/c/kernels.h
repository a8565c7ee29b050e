#include <simd.h>

#include "elementary.h"
#include "lda.h"
#include "pbe.h"
#include "slopes.h"
