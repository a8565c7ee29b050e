/* A spherical function around one atom, on a mesh of points; see atoms/sampling.py. */
#include <math.h>
#include <simd.h>

#define BLOCK 128 /* points */

typedef struct {
    const double *spline; /* [interval][power, from the third down] */
    int64_t intervals;    /* beyond them the function is tail / r */
    double step, tail, least;
    int64_t nx, ny, nz;
    const double *xs, *ys, *zs; /* from the atom */
} radial_job;

INLINE double radial_value(const radial_job *job, double r, double *slope)
{
    const int64_t interval = r * (1 / job->step);
    if (interval >= job->intervals) {
        const double inverse = 1 / r, value = job->tail * inverse;
        *slope = -value * inverse;
        return value;
    }
    const double *c = job->spline + 4 * interval, t = r - interval * job->step;
    const double value = ((c[0] * t + c[1]) * t + c[2]) * t + c[3];
    *slope = value < job->least ? 0 : (3 * c[0] * t + 2 * c[1]) * t + c[2];
    return value < job->least ? job->least : value;
}

INLINE int is_out_of_reach(const radial_job *job, double square)
{
    return !job->tail && square >= job->intervals * job->step * job->intervals * job->step;
}

KERNEL(add_radial)(const radial_job *job, double *field)
{
    for (int64_t row = 0; row < job->nx * job->ny; row++, field += job->nz) {
        const double x = job->xs[row / job->ny], y = job->ys[row % job->ny], across = x * x + y * y;
        double slope;
        if (is_out_of_reach(job, across)) continue;
        for (int64_t k = 0; k < job->nz; k++)
            field[k] += radial_value(job, sqrt(across + job->zs[k] * job->zs[k]), &slope);
    }
}

/* sums += the field times the function's gradient, over all points. */
KERNEL(add_radial_gradient)(const radial_job *job, const double *field, double *sums)
{
    for (int64_t row = 0; row < job->nx * job->ny; row++, field += job->nz) {
        const double x = job->xs[row / job->ny], y = job->ys[row % job->ny], across = x * x + y * y;
        double slope, plain = 0, by_z = 0;
        if (is_out_of_reach(job, across)) continue;
        for (int64_t k = 0; k < job->nz; k++) {
            const double r = sqrt(across + job->zs[k] * job->zs[k]);
            radial_value(job, r, &slope);
            const double part = field[k] * slope / (r + 1e-9);
            plain += part, by_z += part * job->zs[k];
        }
        sums[0] += plain * x, sums[1] += plain * y, sums[2] += by_z;
    }
}

/* The 2l + 1 projectors of one radial function, whose spline is that of r times it. */
typedef struct {
    const double *spline;
    int64_t intervals, l, first; /* `first` is the row of its first projector */
    const double *harmonics;     /* [m][term]: for the powers x^i y^j z^k, descending in i, then j */
} channel;

INLINE void sample_channel(const channel *c, const int l, int64_t count, const double *room,
                           int64_t stride, double *values)
{
    const double *radial = room, *unit = room + 2 * BLOCK;
    for (int m = 0; m < 2 * l + 1; m++) {
        const double *weights = c->harmonics + m * (l + 1) * (l + 2) / 2;
        INDEPENDENT for (int64_t p = 0; p < count; p++) {
            double sum = 0;
            int term = 0;
            UNROLL for (int i = l; i >= 0; i--)
                UNROLL for (int j = l - i; j >= 0; j--) {
                    double product = weights[term++];
                    UNROLL for (int k = 0; k < l; k++)
                        product *= unit[(k < i ? 0 : k < i + j ? 1 : 2) * BLOCK + p];
                    sum += product;
                }
            values[(c->first + m) * stride + p] = radial[p] * sum;
        }
    }
}

/* values[projector][point] at offsets[point][axis] from the atom, for l up to 4. */
KERNEL(sample_projectors)(int64_t channels, const channel *each, double step, int64_t points,
                          const double *offsets, double *values)
{
    double room[5 * BLOCK], *const distance = room + BLOCK, *const unit = room + 2 * BLOCK;
    for (int64_t first = 0; first < points; first += BLOCK) {
        const int64_t count = points - first < BLOCK ? points - first : BLOCK;
        for (int64_t p = 0; p < count; p++) {
            const double *at = offsets + 3 * (first + p);
            const double r = sqrt(at[0] * at[0] + at[1] * at[1] + at[2] * at[2]);
            const double inverse = r > 0 ? 1 / r : 0;
            distance[p] = r < 1e-6 ? 1e-6 : r;
            UNROLL for (int a = 0; a < 3; a++) unit[a * BLOCK + p] = r > 0 ? at[a] * inverse : a == 2;
        }
        for (const channel *c = each; c < each + channels; c++) {
            const radial_job job = {c->spline, c->intervals, step, 0, -INFINITY};
            double slope;
            for (int64_t p = 0; p < count; p++)
                room[p] = radial_value(&job, distance[p], &slope) / distance[p];
            UNROLL for (int l = 0; l <= 4; l++)
                if (c->l == l) sample_channel(c, l, count, room, points, values + first);
        }
    }
}
