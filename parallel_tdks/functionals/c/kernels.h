#include <simd.h>

#include "elementary.h"
#include "lda.h"
#include "pbe.h"
#include "spin.h"
#include "slopes.h"
