/* Vector helpers for one instruction set. The including file defines LANES, TARGET and VARIANT. */
#include <stdint.h>
#include <string.h>

#define PASTE(a, b) a##_##b
#define JOIN(a, b) PASTE(a, b)
#define KERNEL(name) __attribute__((visibility("default"))) TARGET void JOIN(name, VARIANT)
#define INLINE static inline __attribute__((always_inline)) TARGET
#define CACHE_LINE 8 /* doubles */

/* Before a loop: write it out in full; or vectorise it, as its passes do not affect each other. */
#ifdef __clang__
#define UNROLL _Pragma("clang loop unroll(full)")
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#else
#define UNROLL _Pragma("GCC unroll 16")
#define INDEPENDENT _Pragma("GCC ivdep")
#endif

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef int64_t mask __attribute__((vector_size(8 * LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));
typedef double unaligned_vec __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

INLINE vec load(const double *from) { return *(const unaligned_vec *)from; }
INLINE void store(double *to, vec value) { *(unaligned_vec *)to = value; }
INLINE vec splat(double value) { return value - (vec){0}; }

INLINE vec choose(mask first, vec a, vec b)
{
    return (vec)(((mask)a & first) | ((mask)b & ~first));
}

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

/* p[-d] + p[d]. Every shifted load would straddle two cache lines, so shuffle. */
INLINE vec row_neighbours(const double *p, const int d)
{
    vec left = load(p - 8), centre = load(p), right = load(p + 8);
    return d == 1 ? PAIR(1) : d == 2 ? PAIR(2) : d == 3 ? PAIR(3) : PAIR(4);
}
#else
INLINE vec row_neighbours(const double *p, const int d) { return load(p - d) + load(p + d); }
#endif

/* Keeps the compiler from moving later arithmetic ahead of `value`, and so out of registers. */
#if defined(__x86_64__) && defined(__OPTIMIZE__)
#define IN_ORDER(value) __asm__ volatile("" : "+v"(value))
#else
#define IN_ORDER(value)
#endif

/* Hides how an integer or a pointer came about, so that the compiler derives no others from it. */
#define OPAQUE(value) __asm__("" : "+r"(value))
