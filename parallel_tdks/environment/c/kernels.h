/* Functions f(rho, z) {cos, sin}(m phi) from their splines; see environment/axial.py. */
#include <math.h>
#include <simd.h>

#define DEGREE 5

typedef struct {
    const double *knots;
    int64_t count; /* of the coefficients */
} axis;

typedef struct {
    axis along[2];              /* rho and z */
    const double *coefficients; /* [rho][z][function]; for m > 0 they are those of f / rho */
    int64_t functions, orders;
    const int64_t *starts;      /* the first function of each m, and then the end */
    double *room;               /* for three numbers per function */
} axial_set;

/* De Boor's recurrence. Gives the first B-spline that does not vanish; x is held within the mesh. */
INLINE int64_t b_splines(axis mesh, double x, double *values, double *slopes)
{
    const double *t = mesh.knots;
    int64_t low = DEGREE, high = mesh.count;
    x = fmin(fmax(x, t[low]), t[high]);
    while (high - low > 1) *(x < t[(low + high) / 2] ? &high : &low) = (low + high) / 2;
    values[0] = 1;
    UNROLL for (int k = 1; k <= DEGREE; k++) {
        double carried = 0, before = 0;
        UNROLL for (int j = 0; j < k; j++) {
            const double right = t[low + j + 1], left = t[low + j + 1 - k];
            const double share = values[j] / (right - left);
            values[j] = carried + (right - x) * share, carried = (x - left) * share;
            slopes[j] = k * (before - share), before = share;
        }
        values[k] = carried, slopes[k] = k * before;
    }
    return low - DEGREE;
}

INLINE void interpolate(const axial_set *set, double rho, double z, const int with_slopes)
{
    double a[DEGREE + 1], da[DEGREE + 1], b[DEGREE + 1], db[DEGREE + 1];
    const int64_t count = set->functions, row = set->along[1].count * count;
    const double *first = set->coefficients + b_splines(set->along[0], rho, a, da) * row +
                          b_splines(set->along[1], z, b, db) * count;
    double *f = set->room;
    memset(f, 0, (with_slopes ? 3 : 1) * count * sizeof *f);
    for (int i = 0; i <= DEGREE; i++, first += row)
        INDEPENDENT for (int64_t k = 0; k < count; k++) {
            double value = 0, slope = 0;
            UNROLL for (int j = 0; j <= DEGREE; j++)
                value += b[j] * first[j * count + k], slope += db[j] * first[j * count + k];
            f[k] += a[i] * value;
            if (with_slopes) f[count + k] += da[i] * value, f[2 * count + k] += a[i] * slope;
        }
}

INLINE void fill_point(const axial_set *set, const double *offset, int64_t stride, double *out,
                       const int with_slopes)
{
    const double rho = sqrt(offset[0] * offset[0] + offset[1] * offset[1]);
    const double x = rho ? offset[0] / rho : 1, y = rho ? offset[1] / rho : 0;
    const int64_t count = set->functions;
    const double *f = set->room;
    interpolate(set, rho, offset[2], with_slopes);
    double turn[2] = {1, 0};
    for (int64_t m = 0; m < set->orders; m++) {
        const double scale = m ? rho : 1, own = m > 0;
        UNROLL for (int part = 0; part < 2; part++) {
            const double here = turn[part], around = m * (part ? turn[0] : -turn[1]);
            double *to = out + part * count;
            INDEPENDENT for (int64_t k = set->starts[m]; k < set->starts[m + 1]; k++) {
                to[k] = scale * here * f[k];
                if (with_slopes) {
                    const double outward = here * (own * f[k] + scale * f[count + k]);
                    to[k + stride] = x * outward - y * around * f[k];
                    to[k + 2 * stride] = y * outward + x * around * f[k];
                    to[k + 3 * stride] = scale * here * f[2 * count + k];
                }
            }
        }
        const double cosine = turn[0] * x - turn[1] * y;
        turn[1] = turn[1] * x + turn[0] * y, turn[0] = cosine;
    }
}

/* out is [the value, then the gradient if asked for][point][cosine or sine][function]. */
KERNEL(sample_axial)(const axial_set *set, int64_t points, const double *offsets,
                     int64_t with_slopes, double *out)
{
    const int64_t length = 2 * set->functions;
    for (int64_t p = 0; p < points; p++) {
        if (with_slopes) fill_point(set, offsets + 3 * p, points * length, out + p * length, 1);
        else fill_point(set, offsets + 3 * p, 0, out + p * length, 0);
    }
}
