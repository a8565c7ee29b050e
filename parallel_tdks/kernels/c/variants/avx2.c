#ifdef __x86_64__
#define VECTOR_BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#define VARIANT avx2
#include "kernels.h"
#endif
