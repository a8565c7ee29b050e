/* A recipe of sweeps of H, for one batch of orbitals or for two in turns. Stage 0 applies the phase
   and stage k makes sweep k. The last stage adds up the density; every other one prepares the next
   sweep, by projecting its source and packing that source's edges. */

#define MAX_BLOCKS 6

/* target = base + scale * (H - shift) source. They are numbers of blocks, and base -1 is zero. */
typedef struct {
    int64_t source, target, base;
    number scale;
} sweep;

/* What a batch keeps from one stage to the next. */
typedef struct {
    int64_t first, count;
    number *scratch;  /* [scratch blocks][count] functions */
    number *overlaps; /* [count][projectors] */
    parcel_post post;
} batch;

enum { STENCIL, PROJECTORS, PHASE_AND_DENSITY, GHOST_EXCHANGE };

typedef struct {
    const slab *box;
    const projector_set *projectors;
    const number *potential, *zero, *shifts;
    const sweep *recipe;
    batch *batches;
    int64_t sweeps, orbitals, parcel_length;
    int64_t batch_count, turns_taken;
    number *blocks[MAX_BLOCKS]; /* those left null are scratch */
    /* For a time step, with the real and imaginary parts as blocks 0 and 1; otherwise null. */
    const number *angle, *occupations, *ground, *lags;
    number *density;
    int64_t adds_to_density;
    const row_set *rows; /* null, or whence block 0 comes and where the results go */
    mirror_plane mirrors[3];
    number *amounts; /* room for one number per projector */
    stopwatch watch;
} sweep_job;

/* The last sweep of a time step fetches the density, and the two before it the next orbital. */
INLINE const number *needed_soon(const sweep_job *job, int64_t orbital, int64_t stage)
{
    const int64_t left = job->sweeps - stage;
    const int64_t coming = orbital + job->batch_count * job->batches->count;
    if (job->density && left == 0) return job->density;
    if (job->density && left <= 2 && coming < job->orbitals)
        return job->blocks[left - 1] + coming * job->box->size;
    return NULL;
}

static TARGET void run_stage(sweep_job *job, const batch *work, int64_t n, int64_t stage)
{
    const slab *box = job->box;
    const projector_set *set = job->projectors;
    const int64_t orbital = work->first + n;
    number *function[MAX_BLOCKS], *overlaps = work->overlaps + n * set->total;
    for (int64_t i = 0, spare = 0; i < MAX_BLOCKS; i++)
        function[i] = job->blocks[i] ? job->blocks[i] + orbital * box->size
                                     : work->scratch + (spare++ * work->count + n) * box->size;
    number *next_source = stage < job->sweeps ? function[job->recipe[stage].source] : NULL;
    const number *ground = job->ground ? job->ground + orbital * box->size : NULL;

    if (!stage && job->rows) {
        expand_row(job->rows, orbital, function[0]);
        book(&job->watch, PHASE_AND_DENSITY);
    }
    stencil_job local = {0};
    if (stage) {
        const sweep *now = job->recipe + stage - 1;
        const number *base = now->base < 0 ? job->zero : function[now->base];
        local = (stencil_job){function[now->source], base, job->potential, function[now->target],
                              job->shifts[orbital], now->scale, needed_soon(job, orbital, stage)};
        unpack(box, &work->post, job->parcel_length, n, function[now->source], overlaps);
        if (work->post.sent) book(&job->watch, GHOST_EXCHANGE);
        reflect_across_x(box, job->mirrors[0], function[now->source]);
        for (int64_t p = 0; p < set->total; p++)
            job->amounts[p] = now->scale * set->strengths[p] * overlaps[p];
    }
    memset(overlaps, 0, set->total * sizeof(number));

    for (int64_t index = 0; index < count_bricks(box); index++) {
        const brick part = brick_at(box, index);
        if (stage) {
            reflect_brick(box, job->mirrors, part, function[job->recipe[stage - 1].source]);
            stencil(box, &local, part);
            book(&job->watch, STENCIL);
        } else if (job->angle) {
            rotate_part(box, part, function[0], function[1], job->angle, ground,
                        job->lags ? job->lags[orbital] : 0);
            book(&job->watch, PHASE_AND_DENSITY);
        }
        if (set->starts[index] < set->starts[index + 1]) {
            apply_projectors(set, index, local.target, job->amounts, next_source, overlaps);
            book(&job->watch, PROJECTORS);
        }
        if (!next_source && job->density) {
            add_density_part(box, part, function[0], function[1], ground, job->occupations[orbital],
                             job->density, orbital == 0 && !job->adds_to_density);
            book(&job->watch, PHASE_AND_DENSITY);
        }
    }
    if (set->total && set->is_fused && stage && next_source == local.target) {
        add_later_bundles(set, job->amounts, overlaps);
        book(&job->watch, PROJECTORS);
    }
    if (!next_source && job->rows) {
        for (int64_t k = 0; k < job->rows->outputs; k++)
            compress_row(job->rows, orbital, k, function[job->rows->blocks[k]]);
        book(&job->watch, PHASE_AND_DENSITY);
    }
    if (next_source) pack(box, &work->post, job->parcel_length, n, next_source, overlaps);
    if (work->post.sent) book(&job->watch, GHOST_EXCHANGE);
}

/* A turn is one stage of one batch. Go on until `turns` are taken, or a neighbour is very late. */
KERNEL(take_turns)(sweep_job *job, int64_t turns)
{
    FLUSH_DENORMALS;
    for (; job->turns_taken < turns; job->turns_taken++) {
        const batch *work = job->batches + job->turns_taken % job->batch_count;
        const int64_t stage = job->turns_taken / job->batch_count;
        if (stage && !parcels_have_arrived(&work->post)) return;
        book(&job->watch, NOTHING);
        for (int64_t n = 0; n < work->count; n++) run_stage(job, work, n, stage);
        if (stage < job->sweeps) announce_parcels(&work->post);
    }
}
