/* A spherical function around one atom, on a mesh of points; see atoms/sampling.py. */
#include <math.h>
#include <simd.h>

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
