/* A recipe of sweeps of H, for a batch of orbitals. Stage 0 applies the phase, and stage k makes
   sweep k; the last one also adds up the density. Every other stage prepares the next sweep: it
   projects that sweep's source and packs its edges. Slabs exchange parcels between two stages. */
#include <time.h>

#define MAX_BLOCKS 6

/* target = base + scale * (H - shift) source. They are numbers of blocks, and base -1 is zero. */
typedef struct {
    int64_t source, target, base;
    double scale;
} sweep;

enum { STENCIL, PROJECTORS, PHASE_AND_DENSITY, PARCELS, CAUSES };

typedef struct {
    const slab *box;
    const projector_set *projectors;
    const double *potential, *zero, *shifts;
    const sweep *recipe;
    int64_t sweeps, orbitals;
    int64_t in_flight; /* orbitals that are worked on in turns */
    int64_t parcel;    /* doubles per orbital: GHOSTS planes, and then the overlaps or nothing */
    double *blocks[MAX_BLOCKS]; /* those left null are scratch */
    /* For a time step, with the real and imaginary parts as blocks 0 and 1; otherwise null. */
    const double *angle, *damping, *occupations;
    double *density;
    double *amounts; /* room for one number per projector */
    double seconds[CAUSES], clock;
} sweep_job;

/* What a batch keeps from one stage to the next. Its parcels are null towards a wall. */
typedef struct {
    int64_t first, count;
    double *scratch;  /* [count][scratch blocks] functions */
    double *overlaps; /* [count][projectors] */
    const double *received[2]; /* from the slab below, and from above */
    double *to_send[2];
} batch;

/* Book the time since the last call to `cause`. */
INLINE void book(sweep_job *job, int cause)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    const double now = time.tv_sec + 1e-9 * time.tv_nsec;
    if (cause < CAUSES) job->seconds[cause] += now - job->clock;
    job->clock = now;
}

INLINE void unpack(const sweep_job *job, const batch *work, int64_t n, double *source, double *overlaps)
{
    const int64_t edge = GHOSTS * job->box->plane;
    for (int side = 0; side < 2; side++) {
        if (!work->received[side]) continue;
        const double *parcel = work->received[side] + n * job->parcel;
        memcpy(source + side * (job->box->size - edge), parcel, edge * sizeof(double));
        for (int64_t p = 0; p < job->parcel - edge; p++) overlaps[p] += parcel[edge + p];
    }
}

INLINE void pack(const sweep_job *job, const batch *work, int64_t n, const double *source,
                 const double *overlaps)
{
    const int64_t edge = GHOSTS * job->box->plane;
    for (int side = 0; side < 2; side++) {
        if (!work->to_send[side]) continue;
        double *parcel = work->to_send[side] + n * job->parcel;
        memcpy(parcel, source + (side ? job->box->size - 2 * edge : edge), edge * sizeof(double));
        memcpy(parcel + edge, overlaps, (job->parcel - edge) * sizeof(double));
    }
}

/* The last sweep of a time step fetches the density, and those before it the next orbital. */
INLINE const double *needed_soon(const sweep_job *job, int64_t orbital, int64_t stage)
{
    const int64_t left = job->sweeps - stage, coming = orbital + job->in_flight;
    if (!job->density) return job->potential;
    if (left == 0) return job->density;
    if (left > 2 || coming >= job->orbitals) return job->potential;
    return job->blocks[left - 1] + coming * job->box->size;
}

static TARGET void run_stage(sweep_job *job, const batch *work, int64_t n, int64_t stage)
{
    const slab *box = job->box;
    const projector_set *set = job->projectors;
    const int64_t orbital = work->first + n;
    double *function[MAX_BLOCKS], *overlaps = work->overlaps + n * set->total;
    for (int64_t i = 0, spare = n; i < MAX_BLOCKS; i++) {
        function[i] = job->blocks[i] ? job->blocks[i] + orbital * box->size : work->scratch + spare * box->size;
        spare += job->blocks[i] ? 0 : work->count;
    }
    const double *next_source = stage < job->sweeps ? function[job->recipe[stage].source] : NULL;

    stencil_job local = {0};
    if (stage) {
        const sweep *now = job->recipe + stage - 1;
        local = (stencil_job){function[now->source], now->base < 0 ? job->zero : function[now->base], job->potential,
                              function[now->target], job->shifts[orbital], now->scale,
                              needed_soon(job, orbital, stage)};
        unpack(job, work, n, function[now->source], overlaps);
        book(job, PARCELS);
        for (int64_t p = 0; p < set->total; p++) job->amounts[p] = now->scale * set->strengths[p] * overlaps[p];
    }
    memset(overlaps, 0, set->total * sizeof(double));

    for (int64_t index = 0; index < count_bricks(box); index++) {
        const brick part = brick_at(box, index);
        if (stage) {
            stencil(box, &local, part);
            book(job, STENCIL);
        } else if (job->angle) {
            rotate_part(box, part, function[0], function[1], job->angle, job->damping);
            book(job, PHASE_AND_DENSITY);
        }
        if (set->starts[index] < set->starts[index + 1]) {
            if (stage) expand(set, index, local.target, job->amounts);
            if (next_source) project(set, index, next_source, overlaps);
            book(job, PROJECTORS);
        }
        if (!next_source && job->density) {
            add_density_part(box, part, function[0], function[1], job->occupations[orbital], job->density);
            book(job, PHASE_AND_DENSITY);
        }
    }
    if (next_source) pack(job, work, n, next_source, overlaps);
    book(job, PARCELS);
}

/* Stages [first, last] for each orbital of the batch. */
KERNEL(run_stages)(sweep_job *job, const batch *work, int64_t first, int64_t last)
{
    book(job, CAUSES);
    for (int64_t n = 0; n < work->count; n++)
        for (int64_t stage = first; stage <= last; stage++) run_stage(job, work, n, stage);
}
