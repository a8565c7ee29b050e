#ifdef __x86_64__
#define VECTOR_BYTES 64
#define TARGET __attribute__((target("avx512f,fma")))
#define VARIANT avx512
#include "kernels.h"
#endif
