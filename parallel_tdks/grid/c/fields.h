/* Between fields and the padded functions of a time step; see kohn_sham/step_fields.py. */

#define MOMENTS 10
#define PER_PROFILE 7

/* Fields have no padding. A vector may reach past a row's end, where the charge is zero. */
typedef struct {
    const slab *box;
    int64_t planes, groups, profiles;
    const double *const *parts; /* each orbital group's density, padded */
    const double *xs, *ys, *zs; /* from the centre */
    const double *ground;
    const double *light; /* [profiles][potential, field along x, y, z], and a vector more */
    double *density;
    double *charge; /* room for a padded plane */
} measure_job;

INLINE void add_moments(const measure_job *job, double x, double *out)
{
    const double *charge = job->charge;
    vec sum[6] = {{0}}; /* by 1, y, z, yy, zz, yz */
    for (int64_t j = 0; j < job->box->ny; j++, charge += job->box->row) {
        vec plain = {0}, by_z = {0}, by_zz = {0};
        for (int64_t k = 0; k < job->box->nz; k += LANES) {
            const vec here = load(charge + k), z = load(job->zs + k);
            plain += here, by_z += here * z, by_zz += here * z * z;
        }
        const double y = job->ys[j];
        sum[0] += plain, sum[1] += y * plain, sum[2] += by_z;
        sum[3] += y * y * plain, sum[4] += by_zz, sum[5] += y * by_z;
    }
    double by[6];
    UNROLL for (int m = 0; m < 6; m++) by[m] = sum_lanes(sum[m]);
    const double moments[MOMENTS] = {by[0], x * by[0], by[1],     by[2],     x * x * by[0],
                                     by[3], by[4],     x * by[1], x * by[2], by[5]};
    for (int m = 0; m < MOMENTS; m++) out[m] += moments[m];
}

/* The force, the torque and the coupling energy. */
INLINE void add_profile(const measure_job *job, double x, const double *profile, double *out)
{
    const int64_t nz = job->box->nz, points = job->planes * job->box->ny * nz;
    const double *charge = job->charge;
    vec sum[PER_PROFILE] = {{0}};
    for (int64_t j = 0; j < job->box->ny; j++, charge += job->box->row, profile += nz)
        for (int64_t k = 0; k < nz; k += LANES) {
            const vec here = load(charge + k), y = splat(job->ys[j]), z = load(job->zs + k);
            vec f[3];
            UNROLL for (int i = 0; i < 3; i++)
                sum[i] += f[i] = here * load(profile + (i + 1) * points + k);
            sum[3] += y * f[2] - z * f[1];
            sum[4] += z * f[0] - x * f[2];
            sum[5] += x * f[1] - y * f[0];
            sum[6] -= here * load(profile + k);
        }
    UNROLL for (int m = 0; m < PER_PROFILE; m++) out[m] += sum_lanes(sum[m]);
}

/* Add up the groups' densities, and add the induced charge's measurements to `sums`. */
KERNEL(measure)(const measure_job *job, double *sums)
{
    const int64_t ny = job->box->ny, nz = job->box->nz, row = job->box->row;
    for (int64_t x = 0; x < job->planes; x++) {
        for (int64_t y = 0; y < ny; y++) {
            double *density = job->density + (x * ny + y) * nz, *charge = job->charge + y * row;
            const double *ground = job->ground + (x * ny + y) * nz;
            for (int64_t group = 0; group < job->groups; group++) {
                const double *part = job->parts[group] + x * job->box->plane + y * row;
                INDEPENDENT for (int64_t z = 0; z < nz; z++)
                    density[z] = group ? density[z] + part[z] : part[z];
            }
            INDEPENDENT for (int64_t z = 0; z < nz; z++) charge[z] = ground[z] - density[z];
        }
        add_moments(job, job->xs[x], sums);
        for (int64_t p = 0; p < job->profiles; p++)
            add_profile(job, job->xs[x], job->light + (4 * p * job->planes + x) * ny * nz,
                        sums + MOMENTS + p * PER_PROFILE);
    }
}

/* padded = sum_k weights[k] fields[k], on `planes` planes. */
KERNEL(combine)(const slab *box, int64_t planes, int64_t count, const double *const *fields,
                const double *weights, double *padded)
{
    const int64_t nz = box->nz;
    for (int64_t line = 0; line < planes * box->ny; line++) {
        double *out = padded + line / box->ny * box->plane + line % box->ny * box->row;
        for (int64_t next = 0; next < nz; next += LANES) {
            const int64_t z = least(next, nz - LANES);
            vec sum = {0};
            for (int64_t k = 0; k < count; k++) sum += weights[k] * load(fields[k] + line * nz + z);
            store(out + z, sum);
        }
    }
}
