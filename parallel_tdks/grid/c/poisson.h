/* The transforms of grid/poisson.py. Every axis is folded about its middle into an even and an odd
   half, which halves the work. The matrices are so small that BLAS would spend as long packing. */

#define WIDTH 8 /* columns that are treated together */
#define VECTORS (WIDTH / LANES)
#define PRODUCT_ROWS (12 / VECTORS) /* twelve sums fill the registers */
#define PENCIL (4 * WIDTH)          /* one y wave and WIDTH z waves, as cosine or sine of each */

typedef struct {
    double *values;
    int64_t row, group; /* strides to the next row, and to the next WIDTH columns */
} matrix;

INLINE void product_rows(const int rows, int64_t inner, const double *left, int64_t left_row,
                         const double *right, int64_t right_row, double *out, int64_t out_row)
{
    vec sum[PRODUCT_ROWS][VECTORS] = {{{0}}};
    for (int64_t k = 0; k < inner; k++, left++, right += right_row) {
        UNROLL for (int i = 0; i < rows; i++)
            UNROLL for (int v = 0; v < VECTORS; v++)
                sum[i][v] += left[i * left_row] * load(right + v * LANES);
    }
    UNROLL for (int i = 0; i < rows; i++)
        UNROLL for (int v = 0; v < VECTORS; v++) store(out + i * out_row + v * LANES, sum[i][v]);
}

/* out = left right. `left` has plain rows, and `columns` is a multiple of WIDTH. */
static __attribute__((noinline)) TARGET void product(int64_t rows, int64_t inner, int64_t columns,
                                                     matrix left, matrix right, matrix out)
{
    for (int64_t group = 0; group < columns / WIDTH; group++)
        for (int64_t i = 0; i < rows; i += PRODUCT_ROWS)
            UNROLL for (int size = PRODUCT_ROWS; size > 0; size--)
                if (least(rows - i, PRODUCT_ROWS) == size)
                    product_rows(size, inner, left.values + i * left.row, left.row,
                                 right.values + group * right.group, right.row,
                                 out.values + i * out.row + group * out.group, out.row);
}

/* Number `index` of a stack of plain matrices. */
INLINE matrix stacked(double *values, int64_t index, int64_t rows, int64_t columns)
{
    return (matrix){values + index * rows * columns, columns, WIDTH};
}

typedef struct {
    int64_t planes, ny, nz, y_waves, z_waves; /* z_waves is a multiple of WIDTH */
    int64_t half_y, half_z, padded_half_z;
    double *z_forward, *y_forward;   /* [2][half_z][z_waves], [2][y_waves][half_y] */
    double *z_backward, *y_backward; /* [2][z_waves][padded_half_z], [2][half_y][y_waves] */
    double *quarters, *along_z;      /* room: [4][half_y][padded_half_z], [half_y][z_waves] */
    double *spectrum;                /* room for one plane: [pencils][PENCIL] */
    int64_t ranks;
    const int64_t *edges;  /* each rank's first pencil, and then the end */
    double *const *pieces; /* for each rank: [planes][its pencils][PENCIL] */
} plane_transform;

INLINE matrix quarter_spectrum(const plane_transform *t, int quarter)
{
    return (matrix){t->spectrum + quarter * WIDTH, 4 * t->z_waves, PENCIL};
}

static TARGET void plane_forward(const plane_transform *t, int64_t x, const double *field,
                                 int64_t row)
{
    const int64_t nz = t->nz, hy = t->half_y, hz = t->half_z, quarter = hy * t->padded_half_z;
    for (int64_t y = 0; y < hy; y++) {
        const double *low = field + y * row, *high = field + (t->ny - 1 - y) * row;
        double *q = t->quarters + y * t->padded_half_z;
        INDEPENDENT for (int64_t z = 0; z < hz; z++) {
            const double even = low[z] + high[z], far_even = low[nz - 1 - z] + high[nz - 1 - z];
            const double odd = low[z] - high[z], far_odd = low[nz - 1 - z] - high[nz - 1 - z];
            q[z] = even + far_even, q[quarter + z] = even - far_even;
            q[2 * quarter + z] = odd + far_odd, q[3 * quarter + z] = odd - far_odd;
        }
    }
    const matrix along_z = stacked(t->along_z, 0, hy, t->z_waves);
    for (int q = 0; q < 4; q++) {
        product(hy, hz, t->z_waves, stacked(t->quarters, q, hy, t->padded_half_z),
                stacked(t->z_forward, q % 2, hz, t->z_waves), along_z);
        product(t->y_waves, hy, t->z_waves, stacked(t->y_forward, q / 2, t->y_waves, hy),
                along_z, quarter_spectrum(t, q));
    }
    for (int64_t rank = 0; rank < t->ranks; rank++) {
        const int64_t size = (t->edges[rank + 1] - t->edges[rank]) * PENCIL;
        memcpy(t->pieces[rank] + x * size, t->spectrum + t->edges[rank] * PENCIL,
               size * sizeof(double));
    }
}

KERNEL(planes_forward)(const plane_transform *t, const double *field)
{
    for (int64_t x = 0; x < t->planes; x++)
        plane_forward(t, x, field + x * t->ny * t->nz, t->nz);
}

static TARGET void plane_backward(const plane_transform *t, int64_t x, double *field, int64_t row)
{
    const int64_t nz = t->nz, hy = t->half_y, padded = t->padded_half_z, quarter = hy * padded;
    for (int64_t rank = 0; rank < t->ranks; rank++) {
        const int64_t size = (t->edges[rank + 1] - t->edges[rank]) * PENCIL;
        memcpy(t->spectrum + t->edges[rank] * PENCIL, t->pieces[rank] + x * size,
               size * sizeof(double));
    }
    const matrix along_z = stacked(t->along_z, 0, hy, t->z_waves);
    for (int q = 0; q < 4; q++) {
        product(hy, t->y_waves, t->z_waves, stacked(t->y_backward, q / 2, hy, t->y_waves),
                quarter_spectrum(t, q), along_z);
        product(hy, t->z_waves, padded, along_z,
                stacked(t->z_backward, q % 2, t->z_waves, padded),
                stacked(t->quarters, q, hy, padded));
    }
    /* Odd parts vanish on a middle row or column, so writing it twice does no harm. */
    for (int64_t y = 0; y < hy; y++) {
        double *low = field + y * row, *high = field + (t->ny - 1 - y) * row;
        const double *q = t->quarters + y * padded;
        INDEPENDENT for (int64_t z = 0; z < t->half_z; z++) {
            const double even = q[z] + q[quarter + z], far_even = q[z] - q[quarter + z];
            const double odd = q[2 * quarter + z] + q[3 * quarter + z];
            const double far_odd = q[2 * quarter + z] - q[3 * quarter + z];
            low[z] = even + odd, low[nz - 1 - z] = far_even + far_odd;
            high[z] = even - odd, high[nz - 1 - z] = far_even - far_odd;
        }
    }
}

KERNEL(planes_backward)(const plane_transform *t, double *field)
{
    for (int64_t x = 0; x < t->planes; x++)
        plane_backward(t, x, field + x * t->ny * t->nz, t->nz);
}

/* Rows i and i + 1 of sum_j (g[|i - j|] ± g[n - 1 - i - j]) half[j], for LANES columns. */
INLINE void convolve_rows(int64_t n, int64_t i, const int sign, const double *green,
                          const double *half, vec sum[2][4])
{
    UNROLL for (int k = 0; k < 8; k++) sum[k / 4][k % 4] = splat(0);
    for (int64_t j = 0; j < (n + 1) / 2; j++)
        UNROLL for (int r = 0; r < 2; r++) {
            const vec direct = load(green + (j - i - r) * LANES);
            const vec mirrored = load(green + (n - 1 - i - r - j) * LANES);
            const vec tap = sign > 0 ? direct + mirrored : direct - mirrored;
            UNROLL for (int q = 0; q < 4; q++) sum[r][q] += tap * load(half + (4 * j + q) * LANES);
        }
}

/* LANES columns of one pencil. `room` holds 7 (n + 1) vectors. */
INLINE void convolve_columns(int64_t n, double *pencil, int64_t stride, const double *distances,
                             double *room)
{
    const int64_t half = (n + 1) / 2;
    double *even = room, *odd = even + 4 * half * LANES, *green = odd + (4 * half + n) * LANES;
    for (int64_t d = 0; d < n; d++) {
        store(green + d * LANES, load(distances + d * WIDTH));
        store(green - d * LANES, load(distances + d * WIDTH));
    }
    for (int64_t x = 0; x < half; x++)
        UNROLL for (int q = 0; q < 4; q++) {
            const vec low = load(pencil + x * stride + q * WIDTH);
            const vec high = load(pencil + (n - 1 - x) * stride + q * WIDTH);
            store(even + (4 * x + q) * LANES, 2 * x == n - 1 ? low : low + high);
            store(odd + (4 * x + q) * LANES, low - high);
        }
    for (int64_t next = 0; next < half; next += 2) {
        const int64_t i = least(next, half - 2);
        vec e[2][4], o[2][4];
        convolve_rows(n, i, 1, green, even, e);
        convolve_rows(n, i, -1, green, odd, o);
        UNROLL for (int r = 0; r < 2; r++)
            UNROLL for (int q = 0; q < 4; q++) {
                double *low = pencil + (i + r) * stride + q * WIDTH;
                double *high = pencil + (n - 1 - i - r) * stride + q * WIDTH;
                store(low, e[r][q] + o[r][q]);
                store(high, e[r][q] - o[r][q]);
                __builtin_prefetch(low + PENCIL);
                __builtin_prefetch(high + PENCIL);
            }
    }
}

/* Convolve pencils [n][count][PENCIL] along x, in place, with greens [count][n][WIDTH], which hold
   half of the Green's function at each distance. */
KERNEL(convolve)(int64_t n, int64_t count, double *pencils, const double *greens, double *room)
{
    for (int64_t index = 0; index < count; index++)
        for (int column = 0; column < WIDTH; column += LANES)
            convolve_columns(n, pencils + index * PENCIL + column, count * PENCIL,
                             greens + index * n * WIDTH + column, room);
}
