/* Vector helpers for one instruction set. The including file defines LANES, TARGET and VARIANT. */
#include <stdint.h>
#include <string.h>

#define PASTE(a, b) a##_##b
#define JOIN(a, b) PASTE(a, b)
#define KERNEL(name) __attribute__((visibility("default"))) TARGET void JOIN(name, VARIANT)
#define INLINE static inline __attribute__((always_inline)) TARGET
#define UNROLL _Pragma("GCC unroll 16")

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));
typedef double unaligned_vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

INLINE vec load(const double *from) { return *(const unaligned_vec *)from; }
INLINE void store(double *to, vec value) { *(unaligned_vec *)to = value; }
INLINE vec splat(double value) { return value - (vec){0}; }
INLINE vec choose(mask first, vec a, vec b) { return (vec)(((mask)a & first) | ((mask)b & ~first)); }

INLINE double sum_lanes(vec value)
{
    double sum = 0;
    UNROLL for (int lane = 0; lane < LANES; lane++) sum += value[lane];
    return sum;
}

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (mask){__VA_ARGS__})
#endif

/* pairs[d - 1] = p[-d] + p[d]. Shuffles are cheaper than loads that straddle cache lines. */
INLINE void row_neighbours(const double *p, vec centre, vec pairs[4])
{
#if LANES == 8
#define WINDOW(a, b, k) SHUFFLE(a, b, k, k + 1, k + 2, k + 3, k + 4, k + 5, k + 6, k + 7)
    vec left = load(p - 8), right = load(p + 8);
    pairs[0] = WINDOW(left, centre, 7) + WINDOW(centre, right, 1);
    pairs[1] = WINDOW(left, centre, 6) + WINDOW(centre, right, 2);
    pairs[2] = WINDOW(left, centre, 5) + WINDOW(centre, right, 3);
    pairs[3] = WINDOW(left, centre, 4) + WINDOW(centre, right, 4);
#else
#if LANES == 4
#define BETWEEN(a, b) SHUFFLE(a, b, 1, 4, 3, 6)
#else
#define BETWEEN(a, b) SHUFFLE(a, b, 1, 2)
#endif
    vec left4 = load(p - 4), left2 = load(p - 2), right2 = load(p + 2), right4 = load(p + 4);
    pairs[0] = BETWEEN(left2, centre) + BETWEEN(centre, right2);
    pairs[1] = left2 + right2;
    pairs[2] = BETWEEN(left4, left2) + BETWEEN(right2, right4);
    pairs[3] = left4 + right4;
#endif
}

#define GHOSTS 4

/* A slab of one real function: GHOSTS planes on either side, and at least GHOSTS zeros after
   each row and GHOSTS zero rows after each plane, which serve as the wall on both sides. */
typedef struct {
    int64_t nx, ny, nz;   /* points that this rank owns */
    int64_t row, plane;   /* strides, in doubles */
    int64_t size;         /* from one function to the next */
    const int32_t *spans; /* [nx][ny][2]: the z range of each row inside the domain */
    double weights[5];    /* of -laplacian/2: the centre, then distances 1 to 4 */
} slab;
