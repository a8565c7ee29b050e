/* Two orbital groups that share memory finish a time step together: the one that is ahead takes
   turns off the end of the other's orbitals. Only the owner adds to its density, in its usual
   order, so that no bit of the result depends on who did what. See grid/partners.py. */

#define BUSY -1
#define MARKS_PER_STEP 1024

/* One group's work, in memory that both can write. */
typedef struct {
    int64_t orbitals;
    const double *shifts;
    double *blocks[2];
    int64_t *turns_left; /* as if nobody helped */
    int64_t *marks;      /* per orbital: BUSY, or step * MARKS_PER_STEP + the turns it has had */
    double *scratch, *overlaps; /* of the one orbital that may be handed back half done */
} desk;

INLINE int64_t peek(const int64_t *count) { return __atomic_load_n(count, __ATOMIC_RELAXED); }

INLINE int claim(int64_t *mark, int64_t expected)
{
    if (expected == BUSY) return 0;
    return __atomic_compare_exchange_n(mark, &expected, BUSY, 0, __ATOMIC_ACQUIRE,
                                       __ATOMIC_RELAXED);
}

/* The time that the partner still needs, in turns of mine, if both keep their pace of this step.
   That has half of the turn at hand, and one turn to add up each orbital that I finish. */
INLINE double time_left(const desk *theirs, int64_t turns, int64_t own_turns_done, int64_t given)
{
    const int64_t left = peek(theirs->turns_left), done = theirs->orbitals * turns - left;
    if (left <= given) return 0;
    const double slowness = (own_turns_done + given + turns) / (done + 0.5 + turns);
    return slowness * (left - given + given / turns - 0.5);
}

/* Take the partner's turns until it would finish with me, who has `own_turns` to go.
   `given` counts them. */
static TARGET void help(sweep_job *job, const desk *theirs, int64_t fresh, int64_t own_turns,
                        int64_t *given)
{
    const int64_t turns = job->sweeps + 1, done = job->orbitals * turns - own_turns;
    sweep_job guest = *job;
    guest.shifts = theirs->shifts, guest.density = NULL;
    memcpy(guest.blocks, theirs->blocks, sizeof theirs->blocks);
    for (;;) {
        int64_t stage = *given % turns;
        const batch work = {theirs->orbitals - 1 - *given / turns, 1, theirs->scratch,
                            theirs->overlaps};
        /* Moving an orbital between cores costs too, so a lead of one turn is not worth it. */
        const double lead =
            time_left(theirs, turns, done, *given) - (own_turns ? own_turns : turns - stage);
        if (lead <= 1 || !claim(theirs->marks + work.first, fresh + stage)) break;
        book(&guest.watch, NOTHING);
        do run_stage(&guest, &work, 0, stage++), ++*given;
        while (stage < turns && time_left(theirs, turns, done, *given) > own_turns + 0.5);
        __atomic_store_n(theirs->marks + work.first, fresh + stage, __ATOMIC_RELEASE);
    }
    job->watch = guest.watch;
}

/* All of time step number `step`, from 1. `given` gets the turns that I took for the partner. */
KERNEL(step_with_partner)(sweep_job *job, const desk *mine, const desk *theirs, int64_t step,
                          int64_t *given)
{
    const int64_t turns = job->sweeps + 1, fresh = step * MARKS_PER_STEP;
    *given = 0;
    for (int64_t n = 0; n < mine->orbitals; n++)
        __atomic_store_n(mine->marks + n, fresh, __ATOMIC_RELEASE);

    for (int64_t n = 0, mark; n < mine->orbitals; n++) {
        const int64_t all_turns = (mine->orbitals - n) * turns;
        __atomic_store_n(mine->turns_left, all_turns, __ATOMIC_RELAXED);
        while (!claim(mine->marks + n, mark = peek(mine->marks + n))) sched_yield();
        int64_t stage = mark - fresh;
        const batch work = {n, 1, stage ? mine->scratch : job->batches->scratch,
                            stage ? mine->overlaps : job->batches->overlaps};
        if (n == mine->orbitals - 1 && !stage) help(job, theirs, fresh, turns, given);
        book(&job->watch, NOTHING);
        if (stage == turns) {
            const int64_t at = n * job->box->size;
            add_density_part(job->box, whole_slab(job->box), job->blocks[0] + at,
                             job->blocks[1] + at, NULL, job->occupations[n], job->density, n == 0);
            book(&job->watch, PHASE_AND_DENSITY);
        }
        for (; stage < turns; stage++) {
            __atomic_store_n(mine->turns_left, all_turns - stage, __ATOMIC_RELAXED);
            run_stage(job, &work, 0, stage);
        }
    }
    __atomic_store_n(mine->turns_left, 0, __ATOMIC_RELAXED);
    help(job, theirs, fresh, 0, given);
}
