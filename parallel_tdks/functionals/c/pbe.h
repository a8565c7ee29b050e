/* Perdew, Burke and Ernzerhof, Phys. Rev. Lett. 77, 3865 (1996), without spin. */

typedef struct {
    double mu, beta;
    double fade; /* the gradient terms have the weight n^2 / (n^2 + fade^2) */
} Pbe;

#define GAMMA 0.031090690869654895 /* (1 - ln 2) / pi^2 */
#define KAPPA 0.804
#define S_SQUARED 0.026121172985233605 /* s^2 n^(8/3) / sigma = 1 / 4 (3 pi^2)^(2/3) */
#define T_SQUARED 0.06346820609770369  /* t^2 n^(7/3) / sigma = pi / 16 (3 pi^2)^(1/3) */

/* An energy e per electron, d(n e)/dn and d(n e)/dsigma. */
typedef struct gradient_term { /* tagged, which keeps it from cffi */
    vec energy, by_density, by_sigma;
} gradient_term;

INLINE gradient_term faded(Pbe form, vec n, gradient_term term)
{
    vec weight = n * n / (n * n + form.fade * form.fade);
    return (gradient_term){weight * term.energy,
                           weight * (term.by_density + 2 * (1 - weight) * term.energy),
                           weight * term.by_sigma};
}

/* What Eq. 14 adds to the uniform gas's exchange. `third` is n^(-1/3). */
INLINE gradient_term exchange_gain(Pbe form, vec n, vec third, vec sigma)
{
    vec square = third * third, fourth = square * square, exchange = EXCHANGE * n * square;
    vec by = form.mu * S_SQUARED * fourth * fourth, x = by * sigma;
    vec damping = 1 / (1 + x * (1 / KAPPA)), gain = exchange * x * damping;
    return (gradient_term){gain, gain * (4.0 / 3 - 8.0 / 3 * damping),
                           n * exchange * by * damping * damping};
}

/* Eq. 7 as H = gamma phi^3 ln(1 + w G), with y = A t^2 and G = 1 - 1 / (1 + y + y^2).
   The slopes are those of H by the uniform gas's energy, and of H / phi^3 by sigma / phi^2. */
typedef struct correlation_gain {
    vec w_g, by_uniform, by_sigma;
} correlation_gain;

INLINE correlation_gain gain_of(Pbe form, vec w, vec third, vec sigma)
{
    vec cube = third * third * third;
    vec y_w_by_sigma = form.beta / GAMMA * T_SQUARED * cube * cube * third;
    vec y = y_w_by_sigma * sigma / w, top = y + y * y;
    vec inverse = 1 / (1 + top), g = top * inverse, slope = (1 + 2 * y) * inverse * inverse;
    vec front = 1 / (1 + w * g);
    return (correlation_gain){w * g, front * (y * slope - g) * (1 + w),
                              GAMMA * front * slope * y_w_by_sigma};
}

INLINE void pbe_chunk(Pbe form, const double *density, const double *sigma, double *energy,
                      double *by_density, double *by_sigma)
{
    vec n[VECTORS], sixth[VECTORS], uniform[VECTORS], uniform_potential[VECTORS], w[VECTORS];
    vec h[VECTORS];
    correlation_gain gain[VECTORS];
    load_densities(density, 1e-30, n, sixth);
    for (int v = 0; v < VECTORS; v++) {
        vec root = ROOT_RS * sixth[v];
        perdew_wang(WANG[0], 1, root * root, root, uniform + v, uniform_potential + v);
    }
    for (int v = 0; v < VECTORS; v++) w[v] = vector_expm1(uniform[v] * (-1 / GAMMA));
    for (int v = 0; v < VECTORS; v++)
        gain[v] = gain_of(form, w[v], sixth[v] * sixth[v], load(sigma + v * LANES));
    for (int v = 0; v < VECTORS; v++) h[v] = GAMMA * vector_log1p(gain[v].w_g);
    for (int v = 0; v < VECTORS; v++) {
        vec third = sixth[v] * sixth[v], exchange = EXCHANGE * n[v] * third * third;
        vec here = load(sigma + v * LANES);
        gradient_term extra = exchange_gain(form, n[v], third, here);
        extra.energy += h[v];
        extra.by_density += h[v] + gain[v].by_uniform * (uniform_potential[v] - uniform[v])
                            - 7.0 / 3 * gain[v].by_sigma * here;
        extra.by_sigma += n[v] * gain[v].by_sigma;
        extra = faded(form, n[v], extra);
        store(by_density + v * LANES, 4.0 / 3 * exchange + uniform_potential[v] + extra.by_density);
        store(by_sigma + v * LANES, extra.by_sigma);
        if (energy) store(energy + v * LANES, exchange + uniform[v] + extra.energy);
    }
}

/* The energy per electron, unless null, and the derivatives of the energy per volume. */
KERNEL(pbe)(const Pbe *form, int64_t points, const double *density, const double *sigma,
            double *energy, double *by_density, double *by_sigma)
{
    int64_t i = 0;
    for (; i + CHUNK <= points; i += CHUNK)
        pbe_chunk(*form, density + i, sigma + i, energy ? energy + i : 0, by_density + i,
                  by_sigma + i);
    double rest[5][CHUNK] = {{0}};
    size_t bytes = (points - i) * sizeof(double);
    memcpy(rest[0], density + i, bytes);
    memcpy(rest[1], sigma + i, bytes);
    pbe_chunk(*form, rest[0], rest[1], rest[2], rest[3], rest[4]);
    if (energy) memcpy(energy + i, rest[2], bytes);
    memcpy(by_density + i, rest[3], bytes);
    memcpy(by_sigma + i, rest[4], bytes);
}
