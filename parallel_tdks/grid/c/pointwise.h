/* Local operations on complex orbitals, held as separate real and imaginary functions.
   Unless `ground` is null, the real part is that function plus the one that is held. */

#define FETCH_AHEAD 256 /* numbers; the processor stops fetching at the end of each page */

/* orbital *= (1 - i t) / (1 + i t), which is exp(-i angle) for t = tan(angle / 2).
   The tangent's series may be cut short: the factor has modulus one for any t.
   A change from `ground` is also turned by the tiny angle `lag`. */
INLINE void rotate_part(const slab *box, brick part, number *real, number *imaginary,
                        const number *angle, const number *ground, number lag)
{
    FOR_EACH_VECTOR(box, part, at) {
        __builtin_prefetch(angle + at + FETCH_AHEAD);
        __builtin_prefetch(real + at + FETCH_AHEAD);
        __builtin_prefetch(imaginary + at + FETCH_AHEAD);
        vec a = load(angle + at), a2 = a * a;
        vec t = a * (splat(0.5) + a2 * (splat(1.0 / 24) + a2 * splat(1.0 / 240))), t2 = t * t;
        vec factor = 1 / (1 + t2);
        vec sine = (t + t) * factor, less = -t * sine; /* cosine - 1 keeps its digits */
        vec re = load(real + at), im = load(imaginary + at), whole = re;
        vec to_real = sine * im, to_imaginary = less * im;
        if (ground) whole += load(ground + at), to_real += lag * im, to_imaginary -= lag * re;
        store(real + at, re + (less * whole + to_real));
        store(imaginary + at, im + (to_imaginary - sine * whole));
    }
}

/* density += occupation (|orbital|^2 - ground^2), where the first orbital starts from zero and a
   real one has no imaginary part. Not inlined, so that every caller gets the same rounding. */
static __attribute__((noinline)) TARGET void
add_density_part(const slab *box, brick part, const number *real, const number *imaginary,
                 const number *ground, number occupation, number *density, int is_first)
{
    FOR_EACH_VECTOR(box, part, at) {
        vec re = load(real + at), im = imaginary ? load(imaginary + at) : splat(0);
        vec before = is_first ? splat(0) : load(density + at);
        vec factor = ground ? re + 2 * load(ground + at) : re;
        store(density + at, before + occupation * (re * factor + im * im));
    }
}

KERNEL(rotate)(const slab *box, int64_t count, number *real, number *imaginary, const number *angle,
               const number *ground)
{
    FLUSH_DENORMALS;
    for (int64_t at = 0; at < count * box->size; at += box->size)
        rotate_part(box, whole_slab(box), real + at, imaginary + at, angle, ground ? ground + at : NULL, 0);
}

KERNEL(add_density)(const slab *box, int64_t count, const number *real, const number *imaginary,
                    const number *ground, const number *occupations, number *density)
{
    FLUSH_DENORMALS;
    for (int64_t n = 0; n < count; n++)
        add_density_part(box, whole_slab(box), real + n * box->size,
                         imaginary ? imaginary + n * box->size : NULL,
                         ground ? ground + n * box->size : NULL, occupations[n], density, 0);
}
