/* Two lanes: SSE2 on x86-64, NEON on ARM, scalar code elsewhere. */
#define LANES 2
#define TARGET
#define VARIANT portable
#include "../simd.h"
#include "kernels.h"
