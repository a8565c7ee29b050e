/* The vector operations of response/liouvillian.py, each in one pass over a row of points. */

#define BUCKETS 32768
#define SIGNS 32749 /* a prime, so that points which share a bucket have unrelated signs */

typedef struct {
    int64_t length, first_point;
    const number *signs; /* SIGNS at random, and then the first vector of them again */
    number *sketches[2]; /* of r - y and of z: BUCKETS, and a vector that wraps around */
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

/* density += weight orbital z, and kept = w. Each point also falls, with a random sign, into a
   bucket of the sketches. That depends on its number among all points alone, and keeps inner
   products. `swept` has the rows y, z and w. */
KERNEL(add_to_tally)(tally *sums, int64_t label, number weight, const number *orbital,
                     const number *r, const number *swept, number *kept)
{
    FLUSH_DENORMALS;
    const int64_t length = sums->length;
    const number *y = swept, *z = y + length, *w = z + length;
    const uint64_t key = scramble(label + 1);
    int64_t bucket = (16 * (key & 0xffff) + sums->first_point) % BUCKETS;
    int64_t place = ((key >> 16) + sums->first_point) % SIGNS;
    for (int64_t from = 0; from < length; from += 64 * LANES) {
        vec first = {0}, second = {0};
        for (int64_t at = from; at < least(from + 64 * LANES, length); at += LANES) {
            const vec here = load(z + at), given = load(r + at), sign = load(sums->signs + place);
            number *lost = sums->sketches[0] + bucket, *held = sums->sketches[1] + bucket;
            first += given * here, second += here * load(w + at);
            store(kept + at, load(w + at));
            store(sums->density + at, load(sums->density + at) + weight * load(orbital + at) * here);
            store(lost, load(lost) + sign * (given - load(y + at)));
            store(held, load(held) + sign * here);
            bucket = (bucket + LANES) % BUCKETS;
            place += place + LANES < SIGNS ? LANES : LANES - SIGNS;
        }
        sums->products[0] += sum_lanes(first), sums->products[1] += sum_lanes(second);
    }
}

/* before = a (w + weight potential orbital) + b r + c before */
KERNEL(recur)(int64_t length, int64_t count, number a, number b, number c, const number *weights,
              const number *potential, const number *orbitals, const number *w, const number *r,
              number *before)
{
    FLUSH_DENORMALS;
    for (int64_t n = 0; n < count; n++)
        for (int64_t at = 0, i = n * length; at < length; at += LANES, i += LANES) {
            const vec coupled = weights[n] * load(potential + at) * load(orbitals + i);
            store(before + i, a * (load(w + i) + coupled) + b * load(r + i) + c * load(before + i));
        }
}
