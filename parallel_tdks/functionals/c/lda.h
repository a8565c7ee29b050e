/* The uniform gas, and the LDA without spin. */

/* Perdew and Zunger, Phys. Rev. B 23, 5048 (1981), appendix C: unpolarised, and polarised. */
static const double ZUNGER[2][7] = {{-0.1423, 1.0529, 0.3334, 0.0311, -0.048, 0.0020, -0.0116},
                                    {-0.0843, 1.3981, 0.2611, 0.01555, -0.0269, 0.0007, -0.0048}};

INLINE void perdew_zunger(const double *fit, vec rs, vec root, vec *energy, vec *potential)
{
    const double gamma = fit[0], beta1 = fit[1], beta2 = fit[2];
    const double a = fit[3], b = fit[4], c = fit[5], d = fit[6];
    vec inverse = 1 / (1 + beta1 * root + beta2 * rs);
    *energy = gamma * inverse;
    *potential = *energy * inverse * (1 + 7.0 / 6 * beta1 * root + 4.0 / 3 * beta2 * rs);
    mask dense = (mask)(rs < splat(1));
    int64_t any = 0;
    UNROLL for (int lane = 0; lane < LANES; lane++) any |= dense[lane];
    if (!any) return;
    vec log = vector_log(rs);
    *energy = choose(dense, (a + c * rs) * log + b + d * rs, *energy);
    *potential = choose(dense, (a + 2.0 / 3 * c * rs) * log + b - a / 3 + (2 * d - c) / 3 * rs,
                        *potential);
}

/* Perdew and Wang, Phys. Rev. B 45, 13244 (1992), Eq. 10: unpolarised, polarised, and minus the
   spin stiffness. Each has its A as printed, then with PBE's further digits. */
static const double WANG[3][7] = {
    {0.031091, 0.0310907, 0.21370, 7.5957, 3.5876, 1.6382, 0.49294},
    {0.015545, 0.01554535, 0.20548, 14.1189, 6.1977, 3.3662, 0.62517},
    {0.016887, 0.0168869, 0.11125, 10.357, 3.6231, 0.88026, 0.49671}};

INLINE void perdew_wang(const double *fit, int for_pbe, vec rs, vec root, vec *energy,
                        vec *potential)
{
    const double a = fit[for_pbe], alpha = fit[2];
    const double b1 = fit[3], b2 = fit[4], b3 = fit[5], b4 = fit[6];
    vec q = 2 * a * root * (b1 + root * (b2 + root * (b3 + root * b4)));
    vec rs_dq = a * root * (b1 + root * (2 * b2 + root * (3 * b3 + root * 4 * b4)));
    vec inverse = 1 / (q * (q + 1)), small = (q + 1) * inverse, sum = 1 + small;
    vec log = vector_log(sum) + (small - (sum - 1)) * q * q * inverse; /* log1p */
    vec front = -2 * a * (1 + alpha * rs);
    *energy = front * log;
    *potential = *energy + (2 * a * alpha * rs * log + front * rs_dq * inverse) / 3;
}

#define ROOT_RS 0.7876233178997432    /* sqrt(rs) n^(1/6) = (3 / 4 pi)^(1/6) */
#define EXCHANGE -0.7385587663820224 /* per electron and n^(1/3): -(3/4) (3 / pi)^(1/3) */

INLINE void lda_chunk(const double *density, int wang, double *potential, double *energy)
{
    vec n[VECTORS], sixth[VECTORS];
    load_densities(density, 1e-60, n, sixth);
    for (int v = 0; v < VECTORS; v++) {
        vec root = ROOT_RS * sixth[v], square = sixth[v] * sixth[v];
        vec exchange = EXCHANGE * n[v] * square * square;
        vec correlation, correlation_potential;
        if (wang) perdew_wang(WANG[0], 0, root * root, root, &correlation, &correlation_potential);
        else perdew_zunger(ZUNGER[0], root * root, root, &correlation, &correlation_potential);
        store(potential + v * LANES, 4.0 / 3 * exchange + correlation_potential);
        if (energy) store(energy + v * LANES, exchange + correlation);
    }
}

/* The potential, and the energy per electron unless `energy` is null. */
KERNEL(lda)(int64_t points, const double *density, int64_t wang, double *potential, double *energy)
{
    int64_t i = 0;
    for (; i + CHUNK <= points; i += CHUNK)
        lda_chunk(density + i, wang, potential + i, energy ? energy + i : 0);
    double rest[3][CHUNK] = {{0}};
    memcpy(rest[0], density + i, (points - i) * sizeof(double));
    lda_chunk(rest[0], wang, rest[1], rest[2]);
    memcpy(potential + i, rest[1], (points - i) * sizeof(double));
    if (energy) memcpy(energy + i, rest[2], (points - i) * sizeof(double));
}
