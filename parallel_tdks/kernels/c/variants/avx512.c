#ifdef __x86_64__
#define LANES 8
#define TARGET __attribute__((target("avx512f,fma")))
#define VARIANT avx512
#include "../simd.h"
#include "kernels.h"
#endif
