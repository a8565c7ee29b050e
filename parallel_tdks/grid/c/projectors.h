/* Separable potentials. A bundle is up to four projectors of one atom within one brick. They share
   a list of aligned vectors of grid points, so that the function is read once for all of them. */

typedef struct {
    int64_t vectors, size, first;  /* `size` projectors, from number `first` on */
    int64_t offsets_at, values_at; /* where its entries start in the set's lists */
} bundle;

typedef struct {
    int64_t total;          /* projectors of all atoms, on any slab */
    const double *strengths;
    const int64_t *starts;  /* the first bundle of each brick, and then the end */
    const bundle *bundles;
    const int32_t *offsets; /* of every vector in the padded slab */
    const float *values;    /* per bundle: [vectors][size][LANES] */
} projector_set;

/* The tables are in single precision, far finer than their filtering, as they are streamed in
   every sweep. All arithmetic is double, and the operator stays exactly symmetric. */
INLINE vec widen(const float *from)
{
    vec wide;
    UNROLL for (int lane = 0; lane < LANES; lane++) wide[lane] = from[lane];
    return wide;
}

INLINE void gather(const int32_t *offsets, const float *values, int64_t vectors, const int size,
                   const double *function, double *overlaps)
{
    vec sum[4] = {{0}};
    for (int64_t v = 0; v < vectors; v++) {
        vec here = load(function + offsets[v]);
        UNROLL for (int p = 0; p < size; p++)
            sum[p] += here * widen(values + (v * size + p) * LANES);
    }
    UNROLL for (int p = 0; p < size; p++) overlaps[p] += sum_lanes(sum[p]);
}

INLINE void scatter(const int32_t *offsets, const float *values, int64_t vectors, const int size,
                    double *function, const double *amounts)
{
    vec amount[4];
    UNROLL for (int p = 0; p < size; p++) amount[p] = splat(amounts[p]);
    for (int64_t v = 0; v < vectors; v++) {
        vec sum = load(function + offsets[v]);
        UNROLL for (int p = 0; p < size; p++)
            sum += amount[p] * widen(values + (v * size + p) * LANES);
        store(function + offsets[v], sum);
    }
}

/* Calls the action with a size that is known when compiling. */
#define FOR_EACH_BUNDLE(set, brick_index, action, function, numbers)                            \
    for (int64_t i = (set)->starts[brick_index]; i < (set)->starts[(brick_index) + 1]; i++) {   \
        const bundle *b = (set)->bundles + i;                                                   \
        UNROLL for (int size = 1; size <= 4; size++)                                            \
            if (b->size == size)                                                                \
                action((set)->offsets + b->offsets_at, (set)->values + b->values_at, b->vectors, \
                       size, function, (numbers) + b->first);                                   \
    }

/* overlaps[p] += one brick's part of sum_r projector_p(r) function(r) */
INLINE void project(const projector_set *set, int64_t index, const double *function,
                    double *overlaps)
{
    FOR_EACH_BUNDLE(set, index, gather, function, overlaps)
}

/* function += sum_p amounts[p] projector_p, within one brick */
INLINE void expand(const projector_set *set, int64_t index, double *function, const double *amounts)
{
    FOR_EACH_BUNDLE(set, index, scatter, function, amounts)
}
