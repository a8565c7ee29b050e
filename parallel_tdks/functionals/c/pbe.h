/* Perdew, Burke and Ernzerhof, Phys. Rev. Lett. 77, 3865 (1996), without spin. */

typedef struct {
    double mu, beta;
    double fade; /* the gradient terms have the weight n^2 / (n^2 + fade^2) */
} Pbe;

#define GAMMA 0.031090690869654895 /* (1 - ln 2) / pi^2 */
#define KAPPA 0.804
#define S_SQUARED 0.026121172985233605 /* s^2 n^(8/3) / sigma = 1 / 4 (3 pi^2)^(2/3) */
#define T_SQUARED 0.06346820609770369  /* t^2 n^(7/3) / sigma = pi / 16 (3 pi^2)^(1/3) */

INLINE void pbe_chunk(Pbe form, const double *density, const double *sigma, double *energy,
                      double *by_density, double *by_sigma)
{
    vec n[VECTORS], sixth[VECTORS], uniform[VECTORS], uniform_potential[VECTORS], w[VECTORS];
    vec h[VECTORS], h_by_n[VECTORS], h_by_sigma[VECTORS];
    load_densities(density, 1e-30, n, sixth);
    for (int v = 0; v < VECTORS; v++) {
        vec root = ROOT_RS * sixth[v];
        perdew_wang(0.0310907, root * root, root, uniform + v, uniform_potential + v);
    }
    for (int v = 0; v < VECTORS; v++) w[v] = vector_expm1(uniform[v] * (-1 / GAMMA));
    /* Eq. 7 as H = gamma ln(1 + w G), with y = A t^2 and G = 1 - 1 / (1 + y + y^2) */
    for (int v = 0; v < VECTORS; v++) {
        vec third = sixth[v] * sixth[v], cube = third * third * third;
        vec y_w_by_sigma = form.beta / GAMMA * T_SQUARED * cube * cube * third;
        vec y = y_w_by_sigma * load(sigma + v * LANES) / w[v], top = y + y * y;
        vec inverse = 1 / (1 + top), g = top * inverse, slope = (1 + 2 * y) * inverse * inverse;
        vec front = 1 / (1 + w[v] * g);
        h[v] = w[v] * g;
        h_by_sigma[v] = GAMMA * front * slope * y_w_by_sigma;
        h_by_n[v] = front * ((y * slope - g) * (1 + w[v]) * (uniform_potential[v] - uniform[v])
                             - 7.0 / 3 * GAMMA * slope * y * w[v]); /* times n */
    }
    for (int v = 0; v < VECTORS; v++) h[v] = GAMMA * vector_log1p(h[v]);
    for (int v = 0; v < VECTORS; v++) {
        vec third = sixth[v] * sixth[v], square = third * third, fourth = square * square;
        vec exchange = EXCHANGE * n[v] * square;
        vec by = form.mu * S_SQUARED * fourth * fourth, x = by * load(sigma + v * LANES);
        vec damping = 1 / (1 + x * (1 / KAPPA)), gain = exchange * x * damping; /* Eq. 14 */
        vec weight = n[v] * n[v] / (n[v] * n[v] + form.fade * form.fade), extra = gain + h[v];
        vec extra_by_n = gain * (4.0 / 3 - 8.0 / 3 * damping) + h[v] + h_by_n[v];
        store(by_density + v * LANES, 4.0 / 3 * exchange + uniform_potential[v]
                                          + weight * (extra_by_n + 2 * (1 - weight) * extra));
        store(by_sigma + v * LANES,
              weight * n[v] * (exchange * by * damping * damping + h_by_sigma[v]));
        if (energy) store(energy + v * LANES, exchange + uniform[v] + weight * extra);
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
