/* Vector helpers for one instruction set. A variant defines VECTOR_BYTES, TARGET and VARIANT, and
   kernels in single precision define SINGLE. */
#include <stdint.h>
#include <string.h>

#define PASTE(a, b) a##_##b
#define JOIN(a, b) PASTE(a, b)
#define KERNEL(name) __attribute__((visibility("default"))) TARGET void JOIN(name, VARIANT)
#define INLINE static inline __attribute__((always_inline)) TARGET
#ifdef SINGLE
typedef float number;
typedef int32_t lane_flag;
#define LANES (VECTOR_BYTES / 4)
#else
typedef double number;
typedef int64_t lane_flag;
#define LANES (VECTOR_BYTES / 8)
#endif
#define CACHE_LINE (64 / (int)sizeof(number))

/* Before a loop: write it out in full; or vectorise it, as its passes do not affect each other. */
#ifdef __clang__
#define UNROLL _Pragma("clang loop unroll(full)")
#define INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#else
#define UNROLL _Pragma("GCC unroll 16")
#define INDEPENDENT _Pragma("GCC ivdep")
#endif

typedef number vec __attribute__((vector_size(VECTOR_BYTES)));
typedef lane_flag mask __attribute__((vector_size(VECTOR_BYTES)));
typedef uint64_t bits __attribute__((vector_size(VECTOR_BYTES)));
typedef number unaligned_vec
    __attribute__((vector_size(VECTOR_BYTES), aligned(sizeof(number)), may_alias));

INLINE vec load(const number *from) { return *(const unaligned_vec *)from; }
INLINE void store(number *to, vec value) { *(unaligned_vec *)to = value; }
INLINE vec splat(number value) { return value - (vec){0}; }

INLINE vec choose(mask first, vec a, vec b)
{
    return (vec)(((mask)a & first) | ((mask)b & ~first));
}

INLINE number sum_lanes(vec value)
{
    typedef number quarter __attribute__((vector_size(16)));
    quarter parts[VECTOR_BYTES / 16];
    memcpy(parts, &value, sizeof value);
    UNROLL for (int k = 1; k < VECTOR_BYTES / 16; k++) parts[0] += parts[k];
    number sum = 0;
    UNROLL for (int lane = 0; lane < 16 / (int)sizeof(number); lane++) sum += parts[0][lane];
    return sum;
}

#if VECTOR_BYTES == 64
#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (mask){__VA_ARGS__})
#endif
#define EIGHT(k) k, k + 1, k + 2, k + 3, k + 4, k + 5, k + 6, k + 7
#ifdef SINGLE
#include <immintrin.h>
#define WINDOW(a, b, k) (vec)_mm512_alignr_epi32((__m512i)(b), (__m512i)(a), k)
#else
#define WINDOW(a, b, k) SHUFFLE(a, b, EIGHT(k))
#endif
#define PAIR(d) (WINDOW(left, centre, LANES - d) + WINDOW(centre, right, d))

/* p[-d] + p[d], or zero beyond a wall. Every shifted load would straddle two cache lines, so shuffle. */
INLINE vec row_neighbours(const number *p, const int d, const int at_start, const int at_end)
{
    vec left = at_start ? splat(0) : load(p - LANES), centre = load(p);
    vec right = at_end ? splat(0) : load(p + LANES);
    return d == 1 ? PAIR(1) : d == 2 ? PAIR(2) : d == 3 ? PAIR(3) : PAIR(4);
}
#else
INLINE vec row_neighbours(const number *p, const int d, const int at_start, const int at_end)
{
    return load(p - d) + load(p + d);
}
#endif

/* Keeps the compiler from moving later arithmetic ahead of `value`, and so out of registers. */
#if defined(__x86_64__) && defined(__OPTIMIZE__)
#define IN_ORDER(value) __asm__ volatile("" : "+v"(value))
#else
#define IN_ORDER(value)
#endif

/* Hides how an integer or a pointer came about, so that the compiler derives no others from it. */
#define OPAQUE(value) __asm__("" : "+r"(value))

/* Single precision soon reaches the denormal numbers, which are a hundred times slower. */
#if defined(SINGLE) && defined(__x86_64__)
INLINE void restore_control(const unsigned *saved) { __builtin_ia32_ldmxcsr(*saved); }
#define FLUSH_DENORMALS                                                                       \
    const unsigned control __attribute__((cleanup(restore_control))) = __builtin_ia32_stmxcsr(); \
    __builtin_ia32_ldmxcsr(control | 0x8040)
#else
#define FLUSH_DENORMALS
#endif
