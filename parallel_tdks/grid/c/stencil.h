/* target = base + scale * (-laplacian/2 + potential - shift) source, on real functions.
   The potential is NaN outside the domain and in the padding, and there the target becomes zero. */

#define SMALL_FUNCTION (2000000 / (int64_t)sizeof(number))

typedef struct {
    const number *source, *base, *potential;
    number *target;
    number shift, scale;
    const number *needed_soon; /* a further function to fetch while busy with arithmetic, or null */
} stencil_job;

/* An address is one of three pointers into the source plus one of these distances, in bytes.
   Left to itself the compiler keeps twenty pointers, most of them on the stack. */
typedef struct {
    intptr_t base, potential, target, up, down, three_up, three_down;
} distances;

typedef struct {
    int64_t begin, end;
} extent;

INLINE number *moved(const number *at, intptr_t bytes) { return (number *)((intptr_t)at + bytes); }

/* One vector in each of the planes, after which the pointers move on. weight[0] multiplies the
   centre, like scale * potential. */
INLINE void stencil_vectors(const number **p, distances to, vec scale, const vec *weight,
                            const int planes, const int64_t row, const int at_start,
                            const int at_end)
{
    const int last = planes - 1;
    vec sum[BRICK_PLANES], line[BRICK_PLANES + 2 * GHOSTS];
    UNROLL for (int i = 0; i < planes; i++) {
        const vec diagonal = scale * load(moved(p[i], to.potential)) + weight[0];
        line[GHOSTS + i] = load(p[i]);
        sum[i] = load(moved(p[i], to.base)) + diagonal * line[GHOSTS + i];
        IN_ORDER(sum[i]);
    }
    UNROLL for (int d = 1; d <= GHOSTS; d++) {
        line[GHOSTS - d] = load(moved(p[0], d == 3 ? to.three_down : d * to.down));
        line[GHOSTS + last + d] = load(moved(p[last], d == 3 ? to.three_up : d * to.up));
        UNROLL for (int i = 0; i < planes; i++) {
            sum[i] += weight[d] * (row_neighbours(p[i], d, at_start, at_end) + line[GHOSTS + i - d]);
            sum[i] += weight[d] * (load(p[i] - d * row) + load(p[i] + d * row) + line[GHOSTS + i + d]);
            IN_ORDER(sum[i]);
        }
    }
    UNROLL for (int i = 0; i < planes; i++) {
        const vec potential = load(moved(p[i], to.potential));
        store(moved(p[i], to.target), (vec)((mask)sum[i] & (potential == potential)));
        p[i] += LANES;
        OPAQUE(p[i]);
    }
}

/* The processor does not foresee so many streams. Each pair of rows therefore fetches the next
   pair: the first row that of source and potential, the second that of the other two functions.
   Small functions are near enough in L3, so there it pays only for what is needed soon. */
INLINE int aim_fetching(const slab *box, const stencil_job *job, brick part, int64_t y, int64_t z,
                        const int planes, const int64_t row, const number *fetch[2])
{
    const int64_t second = (y - part.y0) & 1, next = y - second + 2;
    const int64_t ahead = (part.x0 + GHOSTS) * box->plane + z +
                          (next < part.y1 ? next * row : planes * box->plane + part.y0 * row);
    fetch[0] = (second ? job->base : job->source + GHOSTS * box->plane) + ahead;
    fetch[1] = (second && job->needed_soon ? job->needed_soon : job->potential) + ahead;
    return box->size > SMALL_FUNCTION || (second && job->needed_soon);
}

INLINE void fetch_on(const number *fetch[2], intptr_t up, const int planes)
{
    UNROLL for (int k = 0; k < 2; k++) {
        UNROLL for (int i = 0; i < planes; i++)
            UNROLL for (int z = 0; z < 2 * LANES; z += CACHE_LINE)
                __builtin_prefetch(moved(fetch[k] + z, i * up));
        fetch[k] += 2 * LANES;
        OPAQUE(fetch[k]);
    }
}

/* The z range that holds the domain's points of row y in these planes; it ends at 0 if none. */
INLINE extent extent_of_rows(const slab *box, int64_t x, int64_t y, const int planes)
{
    if (box->is_full) return (extent){0, box->nz};
    extent all = {box->nz, 0};
    UNROLL for (int i = 0; i < planes; i++) {
        const int32_t *span = box->spans + 2 * ((x + i) * box->ny + y);
        all.begin = least(all.begin, span[0] & -LANES);
        if (span[1] > all.end) all.end = span[1];
    }
    return all;
}

INLINE void stencil_planes(const slab *box, const stencil_job *job, brick part, const int planes,
                           const int64_t row)
{
    const number *const source = job->source;
    const intptr_t from = (intptr_t)source, up = box->plane * sizeof(number);
    distances to = {(intptr_t)job->base - from, (intptr_t)job->potential - from,
                    (intptr_t)job->target - from, up, -up, 3 * up, -3 * up};
    const vec scale = splat(job->scale);
    vec weight[GHOSTS + 1];
    UNROLL for (int d = 0; d <= GHOSTS; d++)
        weight[d] = scale * (box->weights[d] - (d ? 0 : job->shift));
    const int64_t first = (part.x0 + GHOSTS) * box->plane;
    const number *p[BRICK_PLANES];

    if (LANES == 16 && row <= SHORT_ROW * LANES) {
        for (int64_t y = part.y0; y < part.y1; y++) {
            const extent along = extent_of_rows(box, part.x0, y, planes);
            const number *const start = source + first + y * row;
            if (!along.end) continue;
            UNROLL for (int i = 0; i < planes; i++) p[i] = moved(start + along.begin, i * up);
            OPAQUE(to.up);
            OPAQUE(to.down);
            if (!along.begin) stencil_vectors(p, to, scale, weight, planes, row, 1, row == LANES);
            while (p[0] < start + least(along.end, row - LANES)) {
                OPAQUE(to.up);
                OPAQUE(to.down);
                stencil_vectors(p, to, scale, weight, planes, row, 0, 0);
            }
            if (p[0] < start + along.end) stencil_vectors(p, to, scale, weight, planes, row, 0, 1);
        }
        return;
    }
    /* Short rows are walked as one, since each start of the loop costs as much as a vector. */
    if (row <= 4 * LANES && box->size <= SMALL_FUNCTION) {
        int64_t low = part.y0, high = part.y1;
        while (low < high && !extent_of_rows(box, part.x0, low, planes).end) low++;
        while (low < high && !extent_of_rows(box, part.x0, high - 1, planes).end) high--;
        UNROLL for (int i = 0; i < planes; i++) p[i] = moved(source + first + low * row, i * up);
        while (p[0] < source + first + high * row) {
            OPAQUE(to.up);
            OPAQUE(to.down);
            if (job->needed_soon)
                UNROLL for (int i = 0; i < planes; i++)
                    __builtin_prefetch(job->needed_soon + (p[i] - source), 0, 2);
            stencil_vectors(p, to, scale, weight, planes, row, 0, 0);
        }
        return;
    }
    for (int64_t y = part.y0; y < part.y1; y++) {
        const extent along = extent_of_rows(box, part.x0, y, planes);
        const number *const start = source + first + y * row, *fetch[2];
        UNROLL for (int i = 0; i < planes; i++) p[i] = moved(start + along.begin, i * up);
        const int fetches = aim_fetching(box, job, part, y, along.begin, planes, row, fetch);
        while (p[0] < start + along.end) {
            OPAQUE(to.up);
            OPAQUE(to.down);
            if (fetches) fetch_on(fetch, to.up, planes);
            stencil_vectors(p, to, scale, weight, planes, row, 0, 0);
        }
    }
}

/* A row length that is known when compiling turns 24 pointers into constant offsets, which
   is a fifth faster. So there is one copy of the loop for each length up to some 140 points or more. */
#define ROW_CASE(n)                                                \
    case (n) * LANES:                                              \
        stencil_planes(box, job, part, BRICK_PLANES, (n) * LANES); \
        break;
#define FOUR_CASES(n) ROW_CASE(n) ROW_CASE(n + 1) ROW_CASE(n + 2) ROW_CASE(n + 3)

/* The target may be the base, but not the source. */
static __attribute__((noinline)) TARGET void stencil(const slab *box, const stencil_job *job,
                                                     brick part)
{
    if (part.x1 - part.x0 < BRICK_PLANES) {
        for (; part.x0 < part.x1; part.x0++) stencil_planes(box, job, part, 1, box->row);
        return;
    }
    switch (box->row) {
        ROW_CASE(1) FOUR_CASES(2) FOUR_CASES(6) FOUR_CASES(10) FOUR_CASES(14)
#ifndef SINGLE
        FOUR_CASES(18) FOUR_CASES(22) FOUR_CASES(26) FOUR_CASES(30) FOUR_CASES(34)
#endif
    default:
        stencil_planes(box, job, part, BRICK_PLANES, box->row);
    }
}
