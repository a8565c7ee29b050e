/* First derivatives of 8th order, of fields [x, y, z] that vanish outside the box. The matrix is
   antisymmetric, so the divergence is exactly minus the transpose of the gradient. */

#define REACH 4

typedef struct {
    int64_t nx, ny, nz;
    double spacing;
    double *room; /* 3 nz + 2 REACH zeros */
} Planes;

typedef const double *Neighbours[2 * REACH + 1];

INLINE vec stencil(const Neighbours p, int64_t z)
{
#define DIFFERENCE(d) (load(p[REACH + d] + z) - load(p[REACH - d] + z))
    return 0.8 * DIFFERENCE(1) - 0.2 * DIFFERENCE(2) + 4.0 / 105 * DIFFERENCE(3)
           - 1.0 / 280 * DIFFERENCE(4);
}

/* The rows around each of three rows, along x, y and z. That along x has ghost planes. */
INLINE void find_neighbours(const Planes *s, int64_t y, const double *along_x,
                            const double *along_y, const double *along_z, Neighbours *rows)
{
    double *copy = s->room + s->nz + REACH;
    memcpy(copy, along_z, s->nz * sizeof(double));
    UNROLL for (int d = -REACH; d <= REACH; d++) {
        rows[0][REACH + d] = along_x + d * s->ny * s->nz;
        rows[1][REACH + d] = y + d >= 0 && y + d < s->ny ? along_y + d * s->nz : s->room;
        rows[2][REACH + d] = copy + d;
    }
}

/* A row's last vector overlaps the one before it, so nz must be at least LANES. */
#define ALONG_ROW(z, nz) \
    for (int64_t next = 0, z = 0; next < nz; next += LANES, z = next + LANES > nz ? nz - LANES : next)

/* The gradient and its square. `field` points at its first own plane. */
KERNEL(gradient)(const Planes *s, const double *field, double *x, double *y, double *z,
                 double *square)
{
    const double scale = 1 / s->spacing;
    for (int64_t row = 0, at = 0; row < s->nx * s->ny; row++, at += s->nz) {
        Neighbours rows[3];
        find_neighbours(s, row % s->ny, field + at, field + at, field + at, rows);
        ALONG_ROW(k, s->nz) {
            vec gx = scale * stencil(rows[0], k), gy = scale * stencil(rows[1], k);
            vec gz = scale * stencil(rows[2], k);
            store(x + at + k, gx), store(y + at + k, gy), store(z + at + k, gz);
            store(square + at + k, gx * gx + gy * gy + gz * gz);
        }
    }
}

/* result = local - 2 div (x, y, z), into another array. */
KERNEL(less_divergence)(const Planes *s, const double *x, const double *y, const double *z,
                        const double *local, double *result)
{
    const double scale = 2 / s->spacing;
    for (int64_t row = 0, at = 0; row < s->nx * s->ny; row++, at += s->nz) {
        Neighbours rows[3];
        find_neighbours(s, row % s->ny, x + at, y + at, z + at, rows);
        ALONG_ROW(k, s->nz) {
            vec sum = stencil(rows[0], k) + stencil(rows[1], k) + stencil(rows[2], k);
            store(result + at + k, load(local + at + k) - scale * sum);
        }
    }
}

/* From the gradients [spin][axis][point] to half of de / d gradient, in place. */
KERNEL(spin_fluxes)(int64_t points, const double *by_sigma, double *gradients)
{
    const double *mixed = by_sigma + points, *of_down = mixed + points;
    for (double *up = gradients; up < gradients + 3 * points; up += points)
        INDEPENDENT for (int64_t i = 0; i < points; i++) {
            const double a = up[i], b = up[3 * points + i];
            up[i] = by_sigma[i] * a + mixed[i] / 2 * b;
            up[3 * points + i] = of_down[i] * b + mixed[i] / 2 * a;
        }
}

/* result = sum_d weights[d] field(r + d along the axis). Only along x are there ghost planes. */
KERNEL(correlate)(const Planes *s, int64_t axis, const double *weights, const double *field,
                  double *result)
{
    for (int64_t row = 0, at = 0; row < s->nx * s->ny; row++, at += s->nz) {
        Neighbours rows[3];
        find_neighbours(s, row % s->ny, field + at, field + at, field + at, rows);
        ALONG_ROW(k, s->nz) {
            vec sum = {0};
            UNROLL for (int d = 0; d <= 2 * REACH; d++) sum += weights[d] * load(rows[axis][d] + k);
            store(result + at + k, sum);
        }
    }
}
