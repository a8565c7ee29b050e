#ifdef __x86_64__
#define LANES 4
#define TARGET __attribute__((target("avx2,fma")))
#define VARIANT avx2
#include "../simd.h"
#include "kernels.h"
#endif
