/* Local operations on complex orbitals, held as separate real and imaginary functions. */

#define FOR_EACH_VECTOR(box, at)                                                          \
    for (int64_t x = 0; x < (box)->nx; x++)                                               \
        for (int64_t y = 0; y < (box)->ny; y++)                                           \
            for (int64_t start = (x + GHOSTS) * (box)->plane + y * (box)->row,            \
                         line = 2 * (x * (box)->ny + y),                                  \
                         end = start + (box)->spans[line + 1],                            \
                         at = start + (box)->spans[line] / LANES * LANES;                 \
                 at < end; at += LANES)

/* orbital *= damping * (1 - i t) / (1 + i t), which is exp(-i angle) for t = tan(angle / 2).
   The tangent's series may be cut short: the factor has modulus one for any t. */
KERNEL(rotate)(const slab *box, int64_t count, double *real, double *imaginary,
               const double *angle, const double *damping)
{
    for (int64_t n = 0; n < count; n++, real += box->size, imaginary += box->size)
        FOR_EACH_VECTOR(box, at) {
            vec a = load(angle + at), a2 = a * a;
            vec t = a * (0.5 + a2 * (1.0 / 24 + a2 * (1.0 / 240))), t2 = t * t;
            vec factor = (damping ? load(damping + at) : splat(1)) / (1 + t2);
            vec cosine = (1 - t2) * factor, sine = (t + t) * factor;
            vec re = load(real + at), im = load(imaginary + at);
            store(real + at, cosine * re + sine * im);
            store(imaginary + at, cosine * im - sine * re);
        }
}

/* density += sum_n occupations[n] |orbital_n|^2; a real orbital has no imaginary part. */
KERNEL(add_density)(const slab *box, int64_t count, const double *real, const double *imaginary,
                    const double *occupations, double *density)
{
    for (int64_t n = 0; n < count; n++) {
        const vec occupation = splat(occupations[n]);
        FOR_EACH_VECTOR(box, at) {
            vec re = load(real + n * box->size + at);
            vec im = imaginary ? load(imaginary + n * box->size + at) : splat(0);
            store(density + at, load(density + at) + occupation * (re * re + im * im));
        }
    }
}
