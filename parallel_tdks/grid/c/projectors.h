/* Separable potentials. An atom's projectors share a list of aligned vectors of grid points,
   and are taken up to four at a time, so that the function is read once for all of them. */

typedef struct {
    int64_t bundles, total; /* bundles on this slab; projectors of all atoms */
    const int64_t *table;   /* [bundles][3]: vectors, projectors (1 to 4), the first one's index */
    const int32_t *offsets; /* of every vector in the padded slab, bundle after bundle */
    const float *values;    /* per bundle: [vectors][projectors][LANES] */
} projector_set;

/* The tables are in single precision, far finer than their filtering, as they are streamed twice
   in every sweep. All arithmetic is double, and the operator stays exactly symmetric. */
INLINE vec widen(const float *from)
{
    vec wide;
    UNROLL for (int lane = 0; lane < LANES; lane++) wide[lane] = from[lane];
    return wide;
}

/* Calls action(function, offsets, values, vectors, first, projectors, ...) with a constant count. */
#define FOR_EACH_BUNDLE(set, action, function, ...)                                          \
    const int32_t *offsets = (set)->offsets;                                                 \
    const float *values = (set)->values;                                                    \
    for (const int64_t *e = (set)->table; e < (set)->table + 3 * (set)->bundles; e += 3) {   \
        UNROLL for (int size = 1; size <= 4; size++)                                         \
            if (e[1] == size) action(function, offsets, values, e[0], e[2], size, __VA_ARGS__); \
        offsets += e[0];                                                                     \
        values += e[0] * e[1] * LANES;                                                       \
    }

INLINE void gather(const double *function, const int32_t *offsets, const float *values,
                   int64_t vectors, int64_t first, const int size, double *overlaps)
{
    vec sum[4] = {{0}};
    for (int64_t v = 0; v < vectors; v++) {
        vec here = load(function + offsets[v]);
        UNROLL for (int p = 0; p < size; p++) sum[p] += here * widen(values + (v * size + p) * LANES);
    }
    UNROLL for (int p = 0; p < size; p++) overlaps[first + p] = sum_lanes(sum[p]);
}

INLINE void scatter(double *function, const int32_t *offsets, const float *values, int64_t vectors,
                    int64_t first, const int size, const double *overlaps, const double *strengths,
                    double scale)
{
    vec amount[4];
    UNROLL for (int p = 0; p < size; p++)
        amount[p] = splat(scale * strengths[first + p] * overlaps[first + p]);
    for (int64_t v = 0; v < vectors; v++) {
        vec sum = load(function + offsets[v]);
        UNROLL for (int p = 0; p < size; p++) sum += amount[p] * widen(values + (v * size + p) * LANES);
        store(function + offsets[v], sum);
    }
}

/* overlaps[n][p] = this slab's part of sum_r projector_p(r) function_n(r) */
KERNEL(project)(const slab *box, const projector_set *set, int64_t count, const double *functions,
                double *overlaps)
{
    memset(overlaps, 0, count * set->total * sizeof(double));
    for (int64_t n = 0; n < count; n++, functions += box->size, overlaps += set->total) {
        FOR_EACH_BUNDLE(set, gather, functions, overlaps)
    }
}

/* function_n += scale * sum_p strengths[p] overlaps[n][p] projector_p */
KERNEL(expand)(const slab *box, const projector_set *set, int64_t count, double *functions,
               const double *overlaps, const double *strengths, double scale)
{
    for (int64_t n = 0; n < count; n++, functions += box->size, overlaps += set->total) {
        FOR_EACH_BUNDLE(set, scatter, functions, overlaps, strengths, scale)
    }
}
