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

#if LANES == 8
#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (mask){__VA_ARGS__})
#endif
#define WINDOW(a, b, k) SHUFFLE(a, b, k, k + 1, k + 2, k + 3, k + 4, k + 5, k + 6, k + 7)
#define PAIR(d) (WINDOW(left, centre, 8 - d) + WINDOW(centre, right, d))

/* sum + p[-d] + p[d]. Every shifted load would straddle two cache lines, so shuffle. */
INLINE vec add_row_neighbours(vec sum, const double *p, const int d)
{
    vec left = load(p - 8), centre = load(p), right = load(p + 8);
    return sum + (d == 1 ? PAIR(1) : d == 2 ? PAIR(2) : d == 3 ? PAIR(3) : PAIR(4));
}
#else
INLINE vec add_row_neighbours(vec sum, const double *p, const int d)
{
    return sum + load(p - d) + load(p + d);
}
#endif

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
