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

/* Without a branch, so that loops over it are vectorised. */
INLINE double radial_value(const radial_job *job, double r, double *slope)
{
    const double place = r * (1 / job->step), last = job->intervals - 1, inverse = 1 / (r + 1e-300);
    const int interval = place < last ? place : last, is_far = place >= job->intervals;
    const double *c = job->spline, t = r - interval * job->step, far = job->tail * inverse;
    const double cubic = c[4 * interval], square = c[4 * interval + 1], linear = c[4 * interval + 2];
    const double value = ((cubic * t + square) * t + linear) * t + c[4 * interval + 3];
    const double near_slope = value < job->least ? 0 : (3 * cubic * t + 2 * square) * t + linear;
    const double near = value < job->least ? job->least : value;
    *slope = is_far ? -far * inverse : near_slope;
    return is_far ? far : near;
}

/* The points [begin, end) of a row that the spline reaches. */
INLINE void reach_in_row(const radial_job *job, double across, int64_t *begin, int64_t *end)
{
    const double reach = job->intervals * job->step, left = reach * reach - across;
    *begin = *end = job->nz;
    if (left <= 0) return;
    for (*begin = 0; *begin < *end && job->zs[*begin] * job->zs[*begin] >= left;) ++*begin;
    while (*begin < *end && job->zs[*end - 1] * job->zs[*end - 1] >= left) --*end;
}

/* values[k] += the function, or else its slope over r, along a row. */
INLINE void add_row(const radial_job *given, double across, const int is_slope, double *values)
{
    const radial_job job = *given;
    int64_t begin, end;
    reach_in_row(&job, across, &begin, &end);
    INDEPENDENT for (int64_t k = begin; k < end; k++) {
        double slope;
        const double r = sqrt(across + job.zs[k] * job.zs[k]), value = radial_value(&job, r, &slope);
        values[k] += is_slope ? slope / (r + 1e-9) : value;
    }
    for (int side = 0; job.tail && side < 2; side++) {
        const int64_t first = side ? end : 0, last = side ? job.nz : begin;
        INDEPENDENT for (int64_t k = first; k < last; k++) {
            const double square = across + job.zs[k] * job.zs[k];
            values[k] += job.tail / (sqrt(square) * (is_slope ? -square : 1));
        }
    }
}

KERNEL(add_radial)(const radial_job *job, double *field)
{
    for (int64_t row = 0; row < job->nx * job->ny; row++, field += job->nz) {
        const double x = job->xs[row / job->ny], y = job->ys[row % job->ny];
        add_row(job, x * x + y * y, 0, field);
    }
}

/* sums += the field times the function's gradient, over all points. */
KERNEL(add_radial_gradient)(const radial_job *job, const double *field, double *sums)
{
    double slopes[job->nz + 1], by_x[job->nz + 1], by_y[job->nz + 1], plain[job->nz + 1];
    for (int64_t k = 0; k < job->nz; k++) by_x[k] = by_y[k] = plain[k] = 0;
    for (int64_t row = 0; row < job->nx * job->ny; row++, field += job->nz) {
        const double x = job->xs[row / job->ny], y = job->ys[row % job->ny];
        memset(slopes, 0, sizeof slopes);
        add_row(job, x * x + y * y, 1, slopes);
        for (int64_t k = 0; k < job->nz; k++) {
            const double part = field[k] * slopes[k];
            by_x[k] += part * x, by_y[k] += part * y, plain[k] += part;
        }
    }
    for (int64_t k = 0; k < job->nz; k++)
        sums[0] += by_x[k], sums[1] += by_y[k], sums[2] += plain[k] * job->zs[k];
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
