/* Two lanes: SSE2 on x86-64, NEON on ARM, scalar code elsewhere. */
#define VECTOR_BYTES 16
#define TARGET
#define VARIANT portable
#include "kernels.h"
