/* The LDA and PBE of two spin densities, neither of which may vanish beside the other. */

/* Rows of a chunk. The sigmas are the products of the gradients: up up, up down, down down. */
enum { UP, DOWN, SIGMAS, GIVEN = SIGMAS + 3, ENERGY = GIVEN };

/* The correlation energy per electron, d(n e)/dn at a fixed zeta, and de/dzeta. */
INLINE void polarised_gas(int wang, int for_pbe, vec root, vec zeta, const vec *thirds, vec *out)
{
    const double scale = 1.9236610509315362; /* 1 / (2^(4/3) - 2) */
    vec f = scale * ((1 + zeta) * thirds[UP] + (1 - zeta) * thirds[DOWN] - 2);
    vec f_slope = 4.0 / 3 * scale * (thirds[UP] - thirds[DOWN]), e[3] = {{0}}, v[3] = {{0}};
    vec shares[2] = {f, splat(0)}, slopes[2] = {f_slope, splat(0)};
    if (wang) {
        const double curvature = for_pbe ? 1.7099209341613657 : 1.709921;
        vec cube = zeta * zeta * zeta;
        for (int k = 0; k < 3; k++) perdew_wang(WANG[k], for_pbe, root * root, root, e + k, v + k);
        shares[0] = f * cube * zeta, slopes[0] = (f_slope * zeta + 4 * f) * cube;
        shares[1] = (shares[0] - f) * (1 / curvature);
        slopes[1] = (slopes[0] - f_slope) * (1 / curvature);
    } else
        for (int k = 0; k < 2; k++) perdew_zunger(ZUNGER[k], root * root, root, e + k, v + k);
    out[0] = e[0] + (e[1] - e[0]) * shares[0] + e[2] * shares[1];
    out[1] = v[0] + (v[1] - v[0]) * shares[0] + v[2] * shares[1];
    out[2] = (e[1] - e[0]) * slopes[0] + e[2] * slopes[1];
}

/* `found` has the slopes by each of the given rows, and the energy per electron. */
INLINE void spin_chunk(const Pbe *form, int wang, double given[][CHUNK], vec found[][VECTORS])
{
    double sums[3][CHUNK]; /* twice each spin's density, and the total */
    vec n[3][VECTORS], sixth[3][VECTORS], zeta[VECTORS], thirds[VECTORS][2], gas[VECTORS][3];
    vec phi[VECTORS], x[VECTORS], sigma[VECTORS];
    correlation_gain gain[VECTORS];
    for (int s = 0; s < 2; s++)
        for (int i = 0; i < CHUNK; i++) sums[s][i] = given[s][i] > 1e-30 ? 2 * given[s][i] : 2e-30;
    for (int i = 0; i < CHUNK; i++) sums[2][i] = (sums[UP][i] + sums[DOWN][i]) / 2;
    for (int s = 0; s < 3; s++) load_densities(sums[s], 0, n[s], sixth[s]);
    for (int v = 0; v < VECTORS; v++) {
        vec third = sixth[2][v] * sixth[2][v], half_inverse = third * third * third / 2;
        zeta[v] = (n[UP][v] - n[DOWN][v]) * half_inverse;
        found[ENERGY][v] = splat(0);
        UNROLL for (int s = 0; s < 2; s++) { /* exchange is the mean of two unpolarised ones */
            vec own = sixth[s][v] * sixth[s][v], root = n[s][v] * own * own;
            gradient_term more = {0};
            if (form) {
                vec doubled = 4 * load(given[SIGMAS + 2 * s] + v * LANES);
                more = faded(*form, n[s][v], exchange_gain(*form, n[s][v], own, doubled));
            }
            thirds[v][s] = root * third; /* (1 +- zeta)^(1/3) */
            found[s][v] = 4.0 / 3 * EXCHANGE * root + more.by_density;
            found[SIGMAS + 2 * s][v] = 2 * more.by_sigma;
            found[ENERGY][v] += n[s][v] * half_inverse * (EXCHANGE * root + more.energy);
        }
    }
    for (int v = 0; v < VECTORS; v++)
        polarised_gas(wang, !!form, ROOT_RS * sixth[2][v], zeta[v], thirds[v], gas[v]);
    if (form) {
        for (int v = 0; v < VECTORS; v++) {
            phi[v] = (thirds[v][UP] * thirds[v][UP] + thirds[v][DOWN] * thirds[v][DOWN]) / 2;
            vec inverse = 1 / phi[v];
            x[v] = gas[v][0] * (-1 / GAMMA) * inverse * inverse * inverse;
            sigma[v] = load(given[SIGMAS] + v * LANES) + load(given[SIGMAS + 2] + v * LANES)
                       + 2 * load(given[SIGMAS + 1] + v * LANES);
            sigma[v] = choose((mask)(sigma[v] > splat(0)), sigma[v] * inverse * inverse, splat(0));
        }
        for (int v = 0; v < VECTORS; v++) x[v] = vector_expm1(x[v]);
        for (int v = 0; v < VECTORS; v++)
            gain[v] = gain_of(*form, x[v], sixth[2][v] * sixth[2][v], sigma[v]);
        for (int v = 0; v < VECTORS; v++) x[v] = GAMMA * vector_log1p(gain[v].w_g);
        for (int v = 0; v < VECTORS; v++) {
            vec cube = phi[v] * phi[v] * phi[v], h = cube * x[v], p = gain[v].by_uniform;
            vec q = cube * gain[v].by_sigma * sigma[v], up = thirds[v][UP], down = thirds[v][DOWN];
            vec by_zeta = p * gas[v][2]
                          + (3 * h - 3 * p * gas[v][0] - 2 * q) * (down - up) / (3 * up * down * phi[v]);
            gradient_term more = {h, h + p * (gas[v][1] - gas[v][0]) - 7.0 / 3 * q,
                                  n[2][v] * phi[v] * gain[v].by_sigma};
            more = faded(*form, n[2][v], more);
            gas[v][0] += more.energy, gas[v][1] += more.by_density;
            gas[v][2] += faded(*form, n[2][v], (gradient_term){by_zeta}).energy;
            found[SIGMAS][v] += more.by_sigma, found[SIGMAS + 2][v] += more.by_sigma;
            found[SIGMAS + 1][v] = 2 * more.by_sigma;
        }
    }
    for (int v = 0; v < VECTORS; v++) {
        found[ENERGY][v] += gas[v][0];
        found[UP][v] += gas[v][1] + (1 - zeta[v]) * gas[v][2];
        found[DOWN][v] += gas[v][1] - (1 + zeta[v]) * gas[v][2];
    }
}

/* Arrays are [row][point]. Without a `form` it is the LDA, which has no sigmas. */
KERNEL(with_spin)(const Pbe *form, int64_t wang, int64_t points, const double *densities,
                  const double *sigmas, double *energy, double *by_density, double *by_sigma)
{
    double given[GIVEN][CHUNK] = {{0}};
    vec found[GIVEN + 1][VECTORS];
    const int rows = form ? GIVEN : SIGMAS;
    for (int64_t i = 0; i < points; i += CHUNK) {
        const size_t bytes = (points - i < CHUNK ? points - i : CHUNK) * sizeof(double);
        for (int k = 0; k < rows; k++)
            memcpy(given[k], k < SIGMAS ? densities + k * points + i
                                        : sigmas + (k - SIGMAS) * points + i, bytes);
        if (form) spin_chunk(form, 1, given, found);
        else spin_chunk(NULL, wang, given, found);
        for (int k = 0; k < rows; k++)
            memcpy(k < SIGMAS ? by_density + k * points + i : by_sigma + (k - SIGMAS) * points + i,
                   found[k], bytes);
        if (energy) memcpy(energy + i, found[ENERGY], bytes);
    }
}
