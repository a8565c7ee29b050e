/* Unpolarised LDA. libm has no portable vector logarithm or cube root, so both are made here. */
#include <simd.h>

INLINE vec vector_log(vec x)
{
    /* x = 2^e m with m in [sqrt(1/2), sqrt(2)); log m = 2 atanh((m - 1) / (m + 1)) */
    const uint64_t root_half = 0x3fe6a09e667f3bcdULL, one = 0x3ff0000000000000ULL;
    bits moved = (bits)x + (one - root_half);
    vec exponent = (vec)((moved >> 52) | 0x4330000000000000ULL) - (0x1p52 + 1023);
    vec m = (vec)((moved & 0x000fffffffffffffULL) + root_half);
    vec s = (m - 1) / (m + 1), s2 = s * s, series = splat(2.0 / 19);
    UNROLL for (int k = 17; k > 0; k -= 2) series = series * s2 + 2.0 / k;
    return exponent * 0.6931471805599453 + s * series;
}

/* x^(-1/6) to 4%: a sixth of the bit pattern is 1/8 + 1/32 + 1/128 + ... of it. */
INLINE vec guess_root(vec x)
{
    bits sixth = ((bits)x >> 3) + ((bits)x >> 5);
    sixth += sixth >> 4;
    sixth += sixth >> 8;
    return (vec)(0x4a95e00000000000ULL - sixth);
}

/* The series of y (1 - e)^(-1/6). Two rounds reach machine precision. */
INLINE vec improve_root(vec x, vec y)
{
    vec square = y * y, e = 1 - x * square * (square * square);
    return y + y * e * (1.0 / 6 + 7.0 / 72 * e + e * e * (91.0 / 1296 + 1729.0 / 31104 * e));
}

/* Perdew and Zunger, Phys. Rev. B 23, 5048 (1981), appendix C. */
INLINE void perdew_zunger(vec rs, vec root, vec *energy, vec *potential)
{
    const double gamma = -0.1423, beta1 = 1.0529, beta2 = 0.3334;
    const double a = 0.0311, b = -0.048, c = 0.0020, d = -0.0116;
    vec inverse = 1 / (1 + beta1 * root + beta2 * rs);
    *energy = gamma * inverse;
    *potential = *energy * inverse * (1 + 7.0 / 6 * beta1 * root + 4.0 / 3 * beta2 * rs);
    mask dense = (mask)(rs < splat(1));
    int64_t any = 0;
    UNROLL for (int lane = 0; lane < LANES; lane++) any |= dense[lane];
    if (!any) return;
    vec log = vector_log(rs);
    *energy = choose(dense, (a + c * rs) * log + b + d * rs, *energy);
    *potential = choose(dense, (a + 2.0 / 3 * c * rs) * log + b - a / 3 + (2 * d - c) / 3 * rs,
                        *potential);
}

/* Perdew and Wang, Phys. Rev. B 45, 13244 (1992), Eq. 10. */
INLINE void perdew_wang(vec rs, vec root, vec *energy, vec *potential)
{
    const double a = 0.031091, alpha = 0.21370, b1 = 7.5957, b2 = 3.5876, b3 = 1.6382, b4 = 0.49294;
    vec q = 2 * a * root * (b1 + root * (b2 + root * (b3 + root * b4)));
    vec rs_dq = a * root * (b1 + root * (2 * b2 + root * (3 * b3 + root * 4 * b4)));
    vec inverse = 1 / (q * (q + 1)), small = (q + 1) * inverse, sum = 1 + small;
    vec log = vector_log(sum) + (small - (sum - 1)) * q * q * inverse; /* log1p */
    vec front = -2 * a * (1 + alpha * rs);
    *energy = front * log;
    *potential = *energy + (2 * a * alpha * rs * log + front * rs_dq * inverse) / 3;
}

#define CHUNK 128

/* Several short loops, since one long chain of dependent operations would stall the processor. */
INLINE void lda_chunk(const double *density, int wang, double *potential, double *energy)
{
    vec n[CHUNK / LANES], sixth[CHUNK / LANES];
    for (int v = 0; v < CHUNK / LANES; v++) {
        vec given = load(density + v * LANES);
        n[v] = choose((mask)(given < splat(1e-60)), splat(1e-60), given);
        sixth[v] = guess_root(n[v]);
    }
    for (int round = 0; round < 2; round++)
        for (int v = 0; v < CHUNK / LANES; v++) sixth[v] = improve_root(n[v], sixth[v]);
    for (int v = 0; v < CHUNK / LANES; v++) {
        vec root = 0.7876233178997432 * sixth[v]; /* sqrt(rs) = (3 / 4 pi n)^(1/6) */
        vec square = sixth[v] * sixth[v];
        vec exchange = -0.7385587663820224 * n[v] * square * square; /* -(3/4) (3 n / pi)^(1/3) */
        vec correlation, correlation_potential;
        if (wang) perdew_wang(root * root, root, &correlation, &correlation_potential);
        else perdew_zunger(root * root, root, &correlation, &correlation_potential);
        store(potential + v * LANES, 4.0 / 3 * exchange + correlation_potential);
        if (energy) store(energy + v * LANES, exchange + correlation);
    }
}

/* The potential, and the energy per electron unless `energy` is null. */
KERNEL(lda)(int64_t points, const double *density, int64_t wang, double *potential, double *energy)
{
    int64_t i = 0;
    for (; i + CHUNK <= points; i += CHUNK)
        lda_chunk(density + i, wang, potential + i, energy ? energy + i : 0);
    double rest[3][CHUNK] = {{0}};
    memcpy(rest[0], density + i, (points - i) * sizeof(double));
    lda_chunk(rest[0], wang, rest[1], rest[2]);
    memcpy(potential + i, rest[1], (points - i) * sizeof(double));
    if (energy) memcpy(energy + i, rest[2], (points - i) * sizeof(double));
}
