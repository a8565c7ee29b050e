/* All that a time step does to fields, one plane at a time while it is in cache. The equations are
   in kohn_sham/step_fields.py. Rows are padded with zeros, like those of an orbital. */

#define MOMENTS 10
#define PER_PROFILE 7
#define MAX_PROFILES 2
#define MEASURED (MOMENTS + MAX_PROFILES * PER_PROFILE)

enum { POISSON, EXCHANGE_CORRELATION, OBSERVABLES };

typedef struct {
    const slab *box;
    const plane_transform *poisson;
    const double *ys, *zs; /* from the centre */
    double *room;          /* for three planes */
    int64_t groups, wang, profiles, measured_profiles;
    /* A plane's record starts with its MEASURED sums. These are the places of its fields, or 0.
       A profile is the potential and the three components of the field. */
    int64_t record_length, ground_density, ground_xc, core, first_profile;
    double duration, signals[MAX_PROFILES];
    stopwatch watch;
} field_job;

/* One rank's planes. */
typedef struct {
    int64_t first; /* counted from the first plane of the rank that does the work */
    const double *xs;
    double *records, *angle;
    const double *const *densities; /* one for each orbital group */
} field_planes;

INLINE void add_densities(const field_job *job, const field_planes *planes, int64_t n,
                          const double *record, double *induced, double *with_core)
{
    const int64_t area = job->box->ny * job->box->row, start = n * job->box->plane;
    const double *sum = planes->densities[0] + start;
    for (int64_t group = 1; group < job->groups; group++, sum = induced) {
        const double *part = planes->densities[group] + start;
        for (int64_t at = 0; at < area; at += LANES)
            store(induced + at, load(sum + at) + load(part + at));
    }
    const double *core = record + job->core;
    const double *ground = record + job->ground_density;
    for (int64_t at = 0; at < area; at += LANES) {
        const vec density = load(sum + at);
        store(with_core + at, core > record ? density + load(core + at) : density);
        store(induced + at, density - load(ground + at));
    }
}

INLINE void measure_moments(const field_job *job, double x, const double *induced, double *out)
{
    const int64_t row = job->box->row;
    vec sum[6] = {{0}}; /* by 1, y, z, yy, zz, yz */
    for (int64_t j = 0; j < job->box->ny; j++, induced += row) {
        vec plain = {0}, by_z = {0}, by_zz = {0};
        for (int64_t k = 0; k < row; k += LANES) {
            const vec charge = load(induced + k), z = load(job->zs + k);
            plain += charge, by_z += charge * z, by_zz += charge * z * z;
        }
        const double y = job->ys[j];
        sum[0] += plain, sum[1] += y * plain, sum[2] += by_z;
        sum[3] += y * y * plain, sum[4] += by_zz, sum[5] += y * by_z;
    }
    double by[6];
    UNROLL for (int m = 0; m < 6; m++) by[m] = -sum_lanes(sum[m]);
    const double moments[MOMENTS] = {by[0], x * by[0], by[1],     by[2],     x * x * by[0],
                                     by[3], by[4],     x * by[1], x * by[2], by[5]};
    memcpy(out, moments, sizeof moments);
}

/* The force, the torque and the coupling energy. */
INLINE void measure_profile(const field_job *job, double x, const double *induced,
                            const double *profile, double *out)
{
    const int64_t row = job->box->row, area = job->box->ny * row;
    vec sum[PER_PROFILE] = {{0}};
    for (int64_t j = 0; j < job->box->ny; j++, induced += row, profile += row)
        for (int64_t k = 0; k < row; k += LANES) {
            const vec charge = -load(induced + k), y = splat(job->ys[j]), z = load(job->zs + k);
            vec f[3];
            UNROLL for (int i = 0; i < 3; i++)
                sum[i] += f[i] = charge * load(profile + (i + 1) * area + k);
            sum[3] += y * f[2] - z * f[1];
            sum[4] += z * f[0] - x * f[2];
            sum[5] += x * f[1] - y * f[0];
            sum[6] -= charge * load(profile + k);
        }
    UNROLL for (int m = 0; m < PER_PROFILE; m++) out[m] = sum_lanes(sum[m]);
}

/* The angle without its Hartree part. */
INLINE void start_angle(const field_job *job, const double *record, const double *xc, double *angle)
{
    const int64_t area = job->box->ny * job->box->row, profiles = job->profiles;
    const double *ground = record + job->ground_xc, *light = record + job->first_profile;
    const double duration = job->duration, signals[] = {job->signals[0], job->signals[1]};
    for (int64_t at = 0; at < area; at += LANES) {
        vec change = load(xc + at) - load(ground + at);
        UNROLL for (int p = 0; p < MAX_PROFILES; p++)
            if (p < profiles) change += signals[p] * load(light + 4 * p * area + at);
        store(angle + at, duration * change);
    }
}

INLINE void wish_for_inputs(wishes *soon, const field_job *job, const field_planes *planes,
                            int64_t n)
{
    const int64_t area = job->box->ny * job->box->row, start = n * job->box->plane;
    wish_for(soon, planes->angle + start, area);
    wish_for(soon, planes->records + n * job->record_length, job->record_length);
    for (int64_t group = 0; group < job->groups; group++)
        wish_for(soon, planes->densities[group] + start, area);
}

KERNEL(fields_forward)(field_job *job, const field_planes *planes, const claims *list)
{
    const int64_t area = job->box->ny * job->box->row;
    double *induced = job->room, *with_core = induced + area, *xc = with_core + area;
    book(&job->watch, NOTHING);
    for (int64_t n; (n = claim_next(list)) >= 0;) {
        double *record = planes->records + n * job->record_length;
        add_densities(job, planes, n, record, induced, with_core);
        measure_moments(job, planes->xs[n], induced, record);
        for (int64_t p = 0; p < job->measured_profiles; p++)
            measure_profile(job, planes->xs[n], induced, record + job->first_profile + 4 * p * area,
                            record + MOMENTS + p * PER_PROFILE);
        book(&job->watch, OBSERVABLES);
        JOIN(lda, VARIANT)(area, with_core, job->wang, xc, NULL);
        start_angle(job, record, xc, planes->angle + n * job->box->plane);
        book(&job->watch, EXCHANGE_CORRELATION);
        wishes soon = {0};
        if (n + 1 < list->count) wish_for_inputs(&soon, job, planes, n + 1);
        wish_for_pieces(&soon, job->poisson, planes->first + n);
        plane_forward(job->poisson, planes->first + n, induced, job->box->row, &soon);
        book(&job->watch, POISSON);
    }
}

KERNEL(fields_backward)(field_job *job, const field_planes *planes, const claims *list)
{
    const int64_t area = job->box->ny * job->box->row;
    double *hartree = job->room, duration = job->duration;
    book(&job->watch, NOTHING);
    for (int64_t n; (n = claim_next(list)) >= 0;) {
        double *angle = planes->angle + n * job->box->plane;
        wishes soon = {0};
        if (n + 1 < list->count) wish_for_pieces(&soon, job->poisson, planes->first + n + 1);
        wish_for(&soon, angle, area);
        plane_backward(job->poisson, planes->first + n, hartree, job->box->row, &soon);
        for (int64_t at = 0; at < area; at += LANES)
            store(angle + at, load(angle + at) + duration * load(hartree + at));
    }
    book(&job->watch, POISSON);
}
