/* libm has no portable vector logarithm, exponential or root, so they are made here. */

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

INLINE vec vector_log1p(vec x)
{
    vec sum = 1 + x;
    return vector_log(sum) + (x - (sum - 1)) / sum;
}

/* For 0 <= x < 12: the series at x / 64, and six doublings. */
INLINE vec vector_expm1(vec x)
{
    vec small = x / 64, series = splat(1);
    UNROLL for (int k = 11; k > 1; k--) series = 1 + series * (small * (1.0 / k));
    vec result = small * series;
    UNROLL for (int k = 0; k < 6; k++) result *= result + 2;
    return result;
}

#define CHUNK 128
#define VECTORS (CHUNK / LANES)

/* n and n^(-1/6). Short loops, since one long chain of dependent operations would stall. */
INLINE void load_densities(const double *density, double least, vec *n, vec *sixth)
{
    for (int v = 0; v < VECTORS; v++) {
        vec given = load(density + v * LANES);
        n[v] = choose((mask)(given < splat(least)), splat(least), given);
        sixth[v] = guess_root(n[v]);
    }
    for (int round = 0; round < 2; round++)
        for (int v = 0; v < VECTORS; v++) sixth[v] = improve_root(n[v], sixth[v]);
}
