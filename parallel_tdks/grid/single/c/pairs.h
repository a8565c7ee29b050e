/* The potentials of pair densities on the folded box; see grid/folded/pair_potentials.py. */

#define TILE_ROWS 8

typedef struct {
    int64_t points, waves;
    const number *forward[2];  /* for even and odd functions: [waves][points]; along z, transposed */
    const number *backward[2]; /* [points][waves]; along z, transposed and a vector wider */
} axis_transform;

typedef struct {
    axis_transform axes[3];
    int64_t width, total; /* the waves along z in whole vectors; the domain's points */
    const int32_t *spans; /* as in slab.h */
    const number *green;  /* [x waves][y waves][width] */
    number *plane, *along_x, *spectrum; /* room: [y][width], [x][y waves][width], and as green */
} pair_job;

/* out = left right, with whole vectors of columns. Rows past the end repeat the last one. */
static __attribute__((noinline)) TARGET void
multiply(int64_t rows, int64_t inner, int64_t columns, const number *left, int64_t left_row,
         const number *right, number *out)
{
    for (int64_t column = 0; column < columns; column += LANES)
        for (int64_t i = 0; i < rows; i += TILE_ROWS) {
            const number *factors[TILE_ROWS];
            vec sum[TILE_ROWS] = {{0}};
            UNROLL for (int m = 0; m < TILE_ROWS; m++) factors[m] = left + least(i + m, rows - 1) * left_row;
            for (int64_t k = 0; k < inner; k++) {
                const vec values = load(right + k * columns + column);
                UNROLL for (int m = 0; m < TILE_ROWS; m++) sum[m] += factors[m][k] * values;
            }
            UNROLL for (int m = 0; m < TILE_ROWS; m++) store(out + least(i + m, rows - 1) * columns + column, sum[m]);
        }
}

/* Sum over k of factors[k] times the vector at table + k stride. */
INLINE vec combined(int64_t count, const number *factors, const number *table, int64_t stride)
{
    vec even = {0}, odd = {0};
    int64_t k = 0;
    for (; k + 1 < count; k += 2) {
        even += factors[k] * load(table + k * stride);
        odd += factors[k + 1] * load(table + (k + 1) * stride);
    }
    return k < count ? even + odd + factors[k] * load(table + k * stride) : even + odd;
}

/* The rows of plane x from the first to the last that has points. */
INLINE extent rows_in_domain(const pair_job *job, int64_t x)
{
    const int32_t *spans = job->spans + 2 * x * job->axes[1].points;
    extent rows = {0, job->axes[1].points};
    while (rows.begin < rows.end && !spans[2 * rows.begin + 1]) rows.begin++;
    while (rows.begin < rows.end && !spans[2 * rows.end - 1]) rows.end--;
    return rows;
}

INLINE void to_waves(const pair_job *job, int64_t parity, const number *charges)
{
    const axis_transform *X = job->axes, *Y = X + 1, *Z = X + 2;
    const int64_t width = job->width, plane = Y->waves * width;
    for (int64_t x = 0; x < X->points; x++) {
        const extent rows = rows_in_domain(job, x);
        for (int64_t y = rows.begin; y < rows.end; y++) {
            const int32_t *span = job->spans + 2 * (x * Y->points + y);
            const int64_t length = span[1] ? span[1] - span[0] : 0;
            const number *table = Z->forward[parity >> 2 & 1] + (length ? span[0] : 0) * width;
            for (int64_t k = 0; k < width; k += LANES)
                store(job->plane + y * width + k, combined(length, charges, table + k, width));
            charges += length;
        }
        multiply(Y->waves, rows.end - rows.begin, width, Y->forward[parity >> 1 & 1] + rows.begin,
                 Y->points, job->plane + rows.begin * width, job->along_x + x * plane);
    }
    multiply(X->waves, X->points, plane, X->forward[parity & 1], X->points, job->along_x, job->spectrum);
}

/* Each row's last vector runs over into the next row, which is written later. */
INLINE void from_waves(const pair_job *job, int64_t parity, number *potential)
{
    const axis_transform *X = job->axes, *Y = X + 1, *Z = X + 2;
    const int64_t width = job->width, plane = Y->waves * width;
    multiply(X->points, X->waves, plane, X->backward[parity & 1], X->waves, job->spectrum, job->along_x);
    for (int64_t x = 0; x < X->points; x++) {
        const extent rows = rows_in_domain(job, x);
        multiply(rows.end - rows.begin, Y->waves, width, Y->backward[parity >> 1 & 1] + rows.begin * Y->waves,
                 Y->waves, job->along_x + x * plane, job->plane + rows.begin * width);
        for (int64_t y = rows.begin; y < rows.end; y++) {
            const int32_t *span = job->spans + 2 * (x * Y->points + y);
            const int64_t length = span[1] ? span[1] - span[0] : 0;
            for (int64_t z = 0; z < length; z += LANES)
                store(potential + z, combined(Z->waves, job->plane + y * width,
                                              Z->backward[parity >> 2 & 1] + span[0] + z, Z->points + 16));
            potential += length;
        }
    }
}

/* In place, on rows that have a vector to spare. */
KERNEL(pair_potentials)(const pair_job *job, int64_t count, const int64_t *parities, number *rows)
{
    FLUSH_DENORMALS;
    const int64_t size = job->axes[0].waves * job->axes[1].waves * job->width;
    for (int64_t n = 0; n < count; n++, rows += job->total + 16) {
        to_waves(job, parities[n], rows);
        for (int64_t k = 0; k < size; k += LANES)
            store(job->spectrum + k, load(job->spectrum + k) * load(job->green + k));
        from_waves(job, parities[n], rows);
    }
}
