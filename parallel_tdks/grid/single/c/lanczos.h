/* The vector operations of response/lanczos.py, each in one pass over an orbital. */

#define BUCKETS 32768

typedef struct {
    const slab *box;
    int64_t first_plane;
    const number *signs; /* BUCKETS and a row of them, at random */
    number *sketches[2]; /* likewise long: of r - y, and of z */
    number *density;
    double products[2]; /* r . z and z . w */
} tally;

/* SplitMix64's finaliser (Steele, Lea and Flood, 2014). */
INLINE uint64_t scramble(uint64_t key)
{
    key = (key ^ key >> 30) * 0xbf58476d1ce4e5b9ULL;
    key = (key ^ key >> 27) * 0x94d049bb133111ebULL;
    return key ^ key >> 31;
}

/* density += weight orbital z. Each row also falls, with random signs, on a random stretch of the
   sketches. That depends on its place in the whole box alone, and keeps inner products. */
KERNEL(add_to_tally)(tally *sums, int64_t label, number weight, const number *orbital,
                     const number *r, const number *y, const number *z, const number *w)
{
    FLUSH_DENORMALS;
    const slab *box = sums->box;
    number *density = sums->density;
    for (int64_t x = 0; x < box->nx; x++) {
        vec first = {0}, second = {0};
        for (int64_t line = 0; line < box->ny; line++) {
            const uint64_t key = scramble(label << 32 | (sums->first_plane + x) << 16 | line);
            const int64_t bucket = key & (BUCKETS - 16), start = (x + GHOSTS) * box->plane + line * box->row;
            const number *signs = sums->signs + (key >> 24 & (BUCKETS - 16)), flip = key >> 63 ? 1 : -1;
            number *lost = sums->sketches[0] + bucket, *kept = sums->sketches[1] + bucket;
            const int32_t *span = box->spans + 2 * (x * box->ny + line);
            for (int64_t k = span[0] & -LANES, at = start + k; k < span[1]; k += LANES, at += LANES) {
                const vec here = load(z + at), given = load(r + at), sign = flip * load(signs + k);
                first += given * here, second += here * load(w + at);
                store(density + at, load(density + at) + weight * load(orbital + at) * here);
                store(lost + k, load(lost + k) + sign * (given - load(y + at)));
                store(kept + k, load(kept + k) + sign * here);
            }
        }
        sums->products[0] += sum_lanes(first), sums->products[1] += sum_lanes(second);
    }
}

/* before = a (w + weight potential orbital) + b r + c before */
KERNEL(recur)(const slab *box, int64_t count, number a, number b, number c, const number *weights,
              const number *potential, const number *orbitals, const number *w, const number *r,
              number *before)
{
    FLUSH_DENORMALS;
    for (int64_t n = 0; n < count; n++)
        FOR_EACH_VECTOR(box, whole_slab(box), at) {
            const int64_t i = n * box->size + at;
            const vec coupled = weights[n] * load(potential + at) * load(orbitals + i);
            store(before + i, a * (load(w + i) + coupled) + b * load(r + i) + c * load(before + i));
        }
}
