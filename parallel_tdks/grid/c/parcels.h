/* What neighbouring slabs give each other before a sweep: for each orbital GHOSTS planes, followed
   by its overlaps with the projectors or by nothing. See parallel/ghosts.py. */
#include <sched.h>
#ifdef __x86_64__
#include <emmintrin.h>
#endif

#define PATIENCE 1000 /* looks at a neighbour's count before the caller gets control back */

/* Sides are below and above, and their pointers are null towards a wall. */
typedef struct {
    int64_t *sent;                /* how many parcels I have packed */
    const int64_t *arrived[2];    /* the neighbours' counts; null where MPI brings the parcels */
    number *to_send[2][2];        /* [parcel number mod 2][side] */
    const number *received[2][2];
} parcel_post;

INLINE int parcels_have_arrived(const parcel_post *post)
{
    for (int side = 0, looks = 0; side < 2; side++)
        while (post->arrived[side] &&
               __atomic_load_n(post->arrived[side], __ATOMIC_ACQUIRE) < *post->sent) {
            if (++looks == PATIENCE) return 0;
            sched_yield(); /* the neighbour may need this core */
        }
    return 1;
}

/* Past the caches on AMD, where taking lines back from the core that read them last costs twice
   as much. On Skylake the way through memory is the slower one, by a quarter. */
INLINE void copy_for_another_core(number *to, const number *from, int64_t count)
{
#ifdef __x86_64__
    if (__builtin_cpu_is("amd")) {
        for (int64_t i = 0; i < count; i += 16 / sizeof(number))
            _mm_stream_si128((__m128i *)(to + i), _mm_loadu_si128((const __m128i *)(from + i)));
        _mm_sfence();
        return;
    }
#endif
    memcpy(to, from, count * sizeof(number));
}

/* `length` is that of one orbital's part, in whole cache lines, and `n` its place in the parcel. */
INLINE void unpack(const slab *box, const parcel_post *post, int64_t length, int64_t n,
                   number *function, number *overlaps)
{
    const int64_t edge = GHOSTS * box->plane;
    for (int side = 0; side < 2; side++) {
        if (!post->received[0][side]) continue;
        const number *part = post->received[(*post->sent - 1) & 1][side] + n * length;
        memcpy(function + side * (box->size - edge), part, edge * sizeof(number));
        for (int64_t p = 0; p < length - edge; p++) overlaps[p] += part[edge + p];
    }
}

INLINE void pack(const slab *box, const parcel_post *post, int64_t length, int64_t n,
                 const number *function, const number *overlaps)
{
    const int64_t edge = GHOSTS * box->plane;
    for (int side = 0; side < 2; side++) {
        if (!post->to_send[0][side]) continue;
        number *part = post->to_send[*post->sent & 1][side] + n * length;
        copy_for_another_core(part, function + (side ? box->size - 2 * edge : edge), edge);
        memcpy(part + edge, overlaps, (length - edge) * sizeof(number));
    }
}

INLINE void announce_parcels(const parcel_post *post)
{
    if (post->sent) __atomic_store_n(post->sent, *post->sent + 1, __ATOMIC_RELEASE);
}
