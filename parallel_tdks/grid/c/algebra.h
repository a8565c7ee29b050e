/* Products of a few very long rows. BLAS spends half its time on these packing them, and cannot
   use that a product of two different blocks is symmetric. Lengths are multiples of LANES. */

#define STRETCH 36 /* vectors of each row at a time, so that a hundred rows or two stay in L2 */
#define TILE (VECTOR_BYTES == 64 ? 6 : 3)    /* by 4 sums, and */
#define OUTPUTS (VECTOR_BYTES == 64 ? 8 : 4) /* by 3, fill the registers */

typedef struct {
    number *values;
    int64_t count, stride;
} long_rows;

/* Rows past the end repeat the last one, and their sums are dropped. */
INLINE void add_tile(int64_t length, const long_rows *left, const long_rows *right, int64_t from,
                     int64_t i, int64_t j, double *out)
{
    const number *a[TILE], *b[4];
    UNROLL for (int m = 0; m < TILE; m++) a[m] = left->values + least(i + m, left->count - 1) * left->stride + from;
    UNROLL for (int n = 0; n < 4; n++) b[n] = right->values + least(j + n, right->count - 1) * right->stride + from;
    const number *coming = (j / 4 & 1 ? b[j / 8 % 4] : a[j / 8 % TILE]) + STRETCH * LANES;
    vec sum[TILE][4] = {{{0}}};
    for (int64_t k = 0; k < length; k += LANES) {
        vec column[4];
        __builtin_prefetch(coming + k, 0, 2);
        UNROLL for (int n = 0; n < 4; n++) column[n] = load(b[n] + k);
        UNROLL for (int m = 0; m < TILE; m++) {
            vec row = load(a[m] + k);
            IN_ORDER(row);
            UNROLL for (int n = 0; n < 4; n++) sum[m][n] += row * column[n];
        }
    }
    UNROLL for (int m = 0; m < TILE; m++)
        UNROLL for (int n = 0; n < 4; n++)
            if (i + m < left->count && j + n < right->count)
                out[(i + m) * right->count + j + n] += sum_lanes(sum[m][n]);
}

/* out[i][j] += left[i] . right[j]; if it is symmetric, only for j <= i and a little beyond. */
KERNEL(add_products)(int64_t length, const long_rows *left, const long_rows *right,
                     int64_t is_symmetric, double *out)
{
    FLUSH_DENORMALS;
    for (int64_t from = 0; from < length; from += STRETCH * LANES)
        for (int64_t first = 0; first < right->count; first += 160)
            for (int64_t i = 0; i < left->count; i += TILE) {
                const int64_t end = least(least(first + 160, right->count), is_symmetric ? i + TILE : right->count);
                for (int64_t j = first; j < end; j += 4)
                    add_tile(least(STRETCH * LANES, length - from), left, right, from, i, j, out);
            }
}

/* target[i] = sum_k weights[k][i] source[k], or that is added. The target may be the source.
   Each row of weights is padded to a multiple of 8, and `room` holds STRETCH vectors per source. */
KERNEL(mix_rows)(int64_t length, const number *weights, const long_rows *source,
                 const long_rows *target, int64_t adds, number *room)
{
    FLUSH_DENORMALS;
    const int64_t count = source->count, made = target->count, padded = (made + 7) & -8;
    for (int64_t from = 0; from < length; from += STRETCH * LANES) {
        const int64_t vectors = least(STRETCH, (length - from) / LANES);
        for (int64_t k = 0; k < count; k++)
            for (int64_t v = 0; v < vectors; v++)
                store(room + ((v / 3 * count + k) * 3 + v % 3) * LANES,
                      load(source->values + k * source->stride + from + v * LANES));
        for (int64_t i = 0; i < made; i += OUTPUTS)
            for (int64_t v = 0; v < vectors; v += 3) {
                const number *panel = room + v * count * LANES, *w = weights + i;
                number *out[OUTPUTS];
                vec sum[OUTPUTS][3] = {{{0}}};
                UNROLL for (int m = 0; m < OUTPUTS; m++) {
                    const int64_t row = least(i + m, made - 1), at = from + v * LANES;
                    out[m] = target->values + row * target->stride + at;
                    UNROLL for (int n = 0; n < 3 * LANES; n += CACHE_LINE) {
                        __builtin_prefetch(source->values + row * source->stride + at + STRETCH * LANES + n, 0, 2);
                        __builtin_prefetch(out[m] + n);
                    }
                }
                for (int64_t k = 0; k < count; k++, panel += 3 * LANES, w += padded)
                    UNROLL for (int m = 0; m < OUTPUTS; m++)
                        UNROLL for (int n = 0; n < 3; n++) sum[m][n] += w[m] * load(panel + n * LANES);
                UNROLL for (int m = 0; m < OUTPUTS; m++)
                    UNROLL for (int n = 0; n < 3; n++)
                        if (i + m < made && v + n < vectors) {
                            number *place = out[m] + n * LANES;
                            store(place, adds ? load(place) + sum[m][n] : sum[m][n]);
                        }
            }
    }
}
