/* target = keep * base + scale * (-laplacian/2 + potential - shift) source, on real functions. */

#define BLOCK 3          /* planes that share their x neighbours in registers */
#define TILE_POINTS 3584 /* per plane, so that the planes under the stencil stay in L2 */

typedef struct {
    const double *source, *base, *potential;
    double *target;
    double diagonal, scale, keep;
} sweep;

/* Row y of `planes` neighbouring planes. */
INLINE void stencil_rows(const slab *box, const sweep *job, int64_t x, int64_t y, const int planes,
                         const int64_t row)
{
    const int64_t plane = box->plane;
    int64_t begin = box->nz, end = 0;
    UNROLL for (int i = 0; i < planes; i++) {
        const int32_t *span = box->spans + 2 * ((x + i) * box->ny + y);
        if (span[0] < begin) begin = span[0];
        if (span[1] > end) end = span[1];
    }
    const int64_t start = (x + GHOSTS) * plane + y * row;
    const double *source = job->source, *base = job->base, *potential = job->potential;
    double *target = job->target;
    const vec diagonal = splat(job->diagonal), scale = splat(job->scale), keep = splat(job->keep);
    vec weight[4];
    UNROLL for (int d = 0; d < 4; d++) weight[d] = splat(box->weights[d + 1]);

    for (int64_t at = start + begin / LANES * LANES; at < start + end; at += LANES) {
        vec sum[BLOCK], line[BLOCK + 8];
        UNROLL for (int i = 0; i < planes + 8; i++) line[i] = load(source + at + (i - 4) * plane);
        UNROLL for (int i = 0; i < planes; i++) {
            const double *p = source + at + i * plane;
            sum[i] = (load(potential + at + i * plane) + diagonal) * line[i + 4];
            UNROLL for (int d = 1; d <= 4; d++) {
                vec ring = line[i + 4 - d] + line[i + 4 + d] + load(p - d * row) + load(p + d * row);
                sum[i] += weight[d - 1] * add_row_neighbours(ring, p, d);
            }
        }
        UNROLL for (int i = 0; i < planes; i++) {
            const int64_t here = at + i * plane;
            /* The potential is infinite in the padding and outside the domain. */
            mask inside = (mask)(load(potential + here) < splat(__builtin_inf()));
            vec result = keep * load(base + here) + scale * sum[i];
            store(target + here, (vec)((mask)result & inside));
        }
    }
}

/* A row length that is known when compiling turns 24 pointers into constant offsets, which
   is a fifth faster. So there is one copy of the loop for each length from 6 to 37 vectors. */
#define ROW_CASE(n)                                                                  \
    case (n) * LANES:                                                                \
        for (int64_t y = low; y < high; y++) stencil_rows(box, job, x, y, BLOCK, (n) * LANES); \
        break;
#define FOUR_CASES(n) ROW_CASE(n) ROW_CASE(n + 1) ROW_CASE(n + 2) ROW_CASE(n + 3)

static __attribute__((noinline)) TARGET void stencil_block(const slab *box, const sweep *job,
                                                           int64_t x, int64_t low, int64_t high)
{
    switch (box->row) {
        FOUR_CASES(6) FOUR_CASES(10) FOUR_CASES(14) FOUR_CASES(18)
        FOUR_CASES(22) FOUR_CASES(26) FOUR_CASES(30) FOUR_CASES(34)
    default:
        for (int64_t y = low; y < high; y++) stencil_rows(box, job, x, y, BLOCK, box->row);
    }
}

/* Planes [first, last) of `count` functions. The target may be the base, but not the source. */
KERNEL(stencil)(const slab *box, int64_t count, const double *source, const double *base,
                double *target, const double *potential, const double *shifts, double scale,
                double keep, int64_t first, int64_t last)
{
    const int64_t tiles = (box->ny * box->row + TILE_POINTS - 1) / TILE_POINTS;
    const int64_t tile = (box->ny + tiles - 1) / tiles;
    for (int64_t n = 0; n < count; n++) {
        const sweep job = {source + n * box->size, base + n * box->size, potential,
                           target + n * box->size, box->weights[0] - shifts[n], scale, keep};
        for (int64_t low = 0; low < box->ny; low += tile) {
            const int64_t high = low + tile < box->ny ? low + tile : box->ny;
            int64_t x = first;
            for (; x + BLOCK <= last; x += BLOCK) stencil_block(box, &job, x, low, high);
            for (; x < last; x++)
                for (int64_t y = low; y < high; y++) stencil_rows(box, &job, x, y, 1, box->row);
        }
    }
}
