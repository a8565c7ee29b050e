/* Separable potentials. A bundle is a few projectors of one atom within one brick. They share a
   list of vectors of grid points, so that the function is read once for all of them. Sixteen lanes
   would mostly miss an atom's sphere, so such a vector is put together from four parts. */

#define PARTS (LANES == 16 ? 4 : 1)
#define MOST_IN_BUNDLE (LANES == 16 ? 9 : 4)

typedef struct {
    int64_t vectors, size, first;  /* `size` projectors, from number `first` on */
    int64_t offsets_at, values_at; /* where its entries start in the set's lists */
} bundle;

typedef struct {
    int64_t total;          /* projectors of all atoms, on any slab */
    const number *strengths;
    const int64_t *starts;  /* the first bundle of each brick, and then the end */
    const bundle *bundles;
    const int32_t *offsets; /* of every part in the padded slab */
    const float *values;    /* per bundle: [vectors][size + has_shares][LANES] */
    int64_t has_shares;     /* whether the last of those weighs the points in an overlap */
    int64_t is_fused;       /* whether one pass both expands and projects */
    /* As compressed rows: each projector's overlaps, on this slab, with those of later bundles. */
    const int32_t *later_starts, *later;
    const number *later_overlaps;
} projector_set;

/* The tables are in single precision, far finer than their filtering, as they are streamed in
   every sweep. The arithmetic is that of the function, and the operator stays exactly symmetric. */
INLINE vec widen(const float *from)
{
#ifdef SINGLE
    return load(from);
#else
    vec wide;
    UNROLL for (int lane = 0; lane < LANES; lane++) wide[lane] = from[lane];
    return wide;
#endif
}

#if VECTOR_BYTES == 64 && defined(SINGLE)
INLINE vec load_parts(const number *function, const int32_t *at)
{
    __m512 whole = _mm512_broadcast_f32x4(_mm_loadu_ps(function + at[0]));
    UNROLL for (int k = 1; k < 4; k++)
        whole = _mm512_mask_broadcast_f32x4(whole, 15 << 4 * k, _mm_loadu_ps(function + at[k]));
    return (vec)whole;
}

INLINE void store_parts(number *function, const int32_t *at, vec whole)
{
    _mm_storeu_ps(function + at[0], _mm512_castps512_ps128((__m512)whole));
    _mm_storeu_ps(function + at[1], _mm512_extractf32x4_ps((__m512)whole, 1));
    _mm_storeu_ps(function + at[2], _mm512_extractf32x4_ps((__m512)whole, 2));
    _mm_storeu_ps(function + at[3], _mm512_extractf32x4_ps((__m512)whole, 3));
}
#else
INLINE vec load_parts(const number *function, const int32_t *at) { return load(function + *at); }
INLINE void store_parts(number *function, const int32_t *at, vec whole) { store(function + *at, whole); }
#endif

INLINE void pass_bundle(const projector_set *set, const bundle *b, const int size, number *function,
                        const int expands, const number *amounts, const int projects,
                        number *overlaps)
{
    const int32_t *offsets = set->offsets + b->offsets_at, *end = offsets + PARTS * b->vectors;
    const float *values = set->values + b->values_at;
    const int64_t has_shares = set->has_shares;
    vec amount[MOST_IN_BUNDLE], sum[MOST_IN_BUNDLE] = {{0}};
    UNROLL for (int p = 0; p < size; p++) amount[p] = splat(expands ? amounts[b->first + p] : 0);
    for (; offsets < end; offsets += PARTS, values += (size + has_shares) * LANES) {
        vec here = load_parts(function, offsets), projector[MOST_IN_BUNDLE];
        UNROLL for (int p = 0; p < size; p++) projector[p] = widen(values + p * LANES);
        if (expands) {
            UNROLL for (int p = 0; p < size; p++) here += amount[p] * projector[p];
            store_parts(function, offsets, here);
        }
        if (projects && has_shares) here *= widen(values + size * LANES);
        if (projects) UNROLL for (int p = 0; p < size; p++) sum[p] += here * projector[p];
    }
    if (projects) UNROLL for (int p = 0; p < size; p++) overlaps[b->first + p] += sum_lanes(sum[p]);
}

/* Within one brick, and bundle by bundle. If it expands: function += sum_p amounts[p] projector_p.
   Then, if it projects: overlaps[p] += sum_r projector_p(r) function(r). */
INLINE void pass_brick(const projector_set *set, int64_t index, number *function, const int expands,
                       const number *amounts, const int projects, number *overlaps)
{
    for (int64_t i = set->starts[index]; i < set->starts[index + 1]; i++)
        UNROLL for (int size = 1; size <= MOST_IN_BUNDLE; size++)
            if (set->bundles[i].size == size)
                pass_bundle(set, set->bundles + i, size, function, expands, amounts, projects,
                            overlaps);
}

/* Expand onto `target` and project `next`, where either may be null. */
static __attribute__((noinline)) TARGET void apply_projectors(const projector_set *set,
    int64_t index, number *target, const number *amounts, number *next, number *overlaps)
{
    if (target && target == next && set->is_fused) {
        pass_brick(set, index, target, 1, amounts, 1, overlaps);
        return;
    }
    if (target) pass_brick(set, index, target, 1, amounts, 0, NULL);
    if (next) pass_brick(set, index, next, 0, NULL, 1, overlaps);
}

/* A pass that does both projects before later bundles are expanded; this adds what they give. */
INLINE void add_later_bundles(const projector_set *set, const number *amounts, number *overlaps)
{
    for (int64_t p = 0; p < set->total; p++) {
        number sum = 0;
        for (int32_t i = set->later_starts[p]; i < set->later_starts[p + 1]; i++)
            sum += set->later_overlaps[i] * amounts[set->later[i]];
        overlaps[p] += sum;
    }
}
