/* Isothermal dynamics of a metal cluster: Ju's thesis (1993), Eq. 4.3 to 4.8. */
#include <simd.h>

typedef struct {
    int64_t atoms, padded;                    /* padded is a multiple of 8 */
    double attraction, repulsion, p, q, r0;   /* E = sum_i repulsion sum_j e^-px - attraction sqrt(sum_j e^-2qx) */
    double wall_distance, wall_stiffness;
    double mass, temperature, e0, length;     /* of the thermostat, whose a0, alpha, beta and gamma are 1 */
    double *scratch;                          /* (2 padded + 2) padded values */
} metal;

INLINE vec vector_exp(vec x)
{
    x = choose((mask)(x < splat(-700)), splat(-700), x);
    vec shifted = x * 1.4426950408889634 + 0x1.8p52, n = shifted - 0x1.8p52;
    vec r = x - n * 0.6931471805599453, r2 = r * r, r4 = r2 * r2;
    vec low = 1 + r + r2 * (1.0 / 2 + r * (1.0 / 6));
    vec middle = 1.0 / 24 + r * (1.0 / 120) + r2 * (1.0 / 720 + r * (1.0 / 5040));
    vec high = 1.0 / 40320 + r * (1.0 / 362880) + r2 * (1.0 / 3628800 + r * (1.0 / 39916800));
    return (vec)((bits)(low + r4 * (middle + r4 * high)) + ((bits)shifted << 52));
}

INLINE vec vector_sqrt(vec x)
{
    UNROLL for (int lane = 0; lane < LANES; lane++) x[lane] = __builtin_sqrt(x[lane]);
    return x;
}

/* x and force are [3][padded]. Each pair is visited once, a vector of partners j > i at a time. */
static TARGET double JOIN(forces, VARIANT)(const metal *m, const double *x, double *force)
{
    const int64_t n = m->atoms, pad = m->padded;
    double *density = m->scratch, *embedding = density + pad;
    double *pair_slope = embedding + pad, *density_slope = pair_slope + pad * pad;
    vec lanes, energy = splat(0);
    UNROLL for (int lane = 0; lane < LANES; lane++) lanes[lane] = lane;
    memset(density, 0, 2 * pad * sizeof(double));
    memset(force, 0, 3 * pad * sizeof(double));

#define FOR_EACH_PARTNER(i, j) for (int64_t j = (i + 1) / LANES * LANES; j < n; j += LANES)
#define APART(axis) (x[(axis) * pad + i] - load(x + (axis) * pad + j))
    for (int64_t i = 0; i < n; i++) {
        vec own = splat(0);
        FOR_EACH_PARTNER(i, j) {
            mask real = (mask)(lanes + (double)j > splat(i)) & (mask)(lanes + (double)j < splat(n));
            vec dx = APART(0), dy = APART(1), dz = APART(2);
            vec r = vector_sqrt(choose(real, dx * dx + dy * dy + dz * dz, splat(1)));
            vec inverse = 1 / r, stretch = r * (1 / m->r0) - 1, beyond = r - m->wall_distance;
            beyond = choose(real & (mask)(beyond > splat(0)), beyond, splat(0));
            vec repelled = choose(real, 2 * m->repulsion * vector_exp(-m->p * stretch), splat(0));
            vec shared = choose(real, vector_exp(-2 * m->q * stretch), splat(0));
            energy += repelled + 0.5 * m->wall_stiffness * beyond * beyond;
            own += shared;
            store(density + j, load(density + j) + shared);
            store(pair_slope + i * pad + j, (m->wall_stiffness * beyond - m->p / m->r0 * repelled) * inverse);
            store(density_slope + i * pad + j, m->q / m->r0 * shared * inverse);
        }
        density[i] += sum_lanes(own);
    }
    double total = sum_lanes(energy);
    for (int64_t i = 0; i < n; i++) {
        double root = __builtin_sqrt(density[i] + 1e-300);
        total -= m->attraction * root;
        embedding[i] = m->attraction / root;
    }
    for (int64_t i = 0; i < n; i++) {
        vec own[3] = {{0}};
        FOR_EACH_PARTNER(i, j) {
            vec slope = load(pair_slope + i * pad + j) +
                        (embedding[i] + load(embedding + j)) * load(density_slope + i * pad + j);
            UNROLL for (int axis = 0; axis < 3; axis++) {
                vec pull = slope * APART(axis);
                own[axis] += pull;
                store(force + axis * pad + j, load(force + axis * pad + j) + pull);
            }
        }
        UNROLL for (int axis = 0; axis < 3; axis++) force[axis * pad + i] -= sum_lanes(own[axis]);
    }
    return total;
}

KERNEL(metal_forces)(const metal *m, const double *x, double *force, double *energy)
{
    *energy = JOIN(forces, VARIANT)(m, x, force);
}

/* A state is x[3][padded], p[3][padded], then xi[3], zeta[3], epsilon[3], the heat that the
   bath has taken, and the potential energy. Returns the potential energy. */
#define STATE_SIZE(m) (6 * (m)->padded + 11)

static TARGET double JOIN(rates, VARIANT)(const metal *m, const double *state, double *rate)
{
    const int64_t n = m->atoms, pad = m->padded;
    const double p0 = __builtin_sqrt(2 * m->mass * m->temperature), *friction = state + 6 * pad;
    const double drag = m->e0 / (n * m->length), speed = m->temperature / (p0 * m->length * n);
    const double energy = JOIN(forces, VARIANT)(m, state, rate + 3 * pad);
    double *friction_rate = rate + 6 * pad, heat = 0;
    for (int axis = 0; axis < 3; axis++) {
        const double xi = friction[axis], xi3 = xi * xi * xi;
        const double zeta = friction[3 + axis], epsilon = friction[6 + axis];
        const double *p = state + (3 + axis) * pad;
        double *velocity = rate + axis * pad, *push = rate + (3 + axis) * pad;
        vec sums[4] = {{0}};
        for (int64_t i = 0; i < pad; i += LANES) {
            vec u = load(p + i) * (1 / p0), u2 = u * u;
            sums[0] += u, sums[1] += u2, sums[2] += u * u2, sums[3] += u2 * u2;
            store(velocity + i, u * (p0 / m->mass));
            store(push + i, load(push + i) - drag * (xi3 * u + zeta * (u2 - 1) + epsilon * u * u2));
        }
        for (int64_t i = n; i < pad; i++) push[i] = 0;
        const double s1 = sum_lanes(sums[0]), s2 = sum_lanes(sums[1]);
        friction_rate[axis] = speed * (2 * s2 - n);
        friction_rate[3 + axis] = speed * (2 * sum_lanes(sums[2]) - 4 * s1);
        friction_rate[6 + axis] = speed * (2 * sum_lanes(sums[3]) - 3 * s2);
        heat += n * xi3 + 2 * zeta * s1 + 3 * epsilon * s2;
    }
    friction_rate[9] = speed * m->e0 * heat;
    friction_rate[10] = 0;
    return energy;
}

/* Fourth-order Runge-Kutta. Writes the state after every `stride` steps; work holds 3 states. */
KERNEL(metal_dynamics)(const metal *m, double *restrict state, double dt, int64_t stride,
                       int64_t count, double *frames, double *work)
{
    const int64_t size = STATE_SIZE(m);
    double *restrict rate = work, *restrict trial = work + size, *restrict next = work + 2 * size;
    static const double weights[4] = {1.0 / 6, 1.0 / 3, 1.0 / 3, 1.0 / 6}, ahead[4] = {0.5, 0.5, 1, 0};
    for (int64_t frame = 0; frame < count; frame++) {
        for (int64_t step = 0; step < stride; step++) {
            memcpy(next, state, size * sizeof(double));
            for (int stage = 0; stage < 4; stage++) {
                JOIN(rates, VARIANT)(m, stage ? trial : state, rate);
                for (int64_t i = 0; i < size; i++) {
                    next[i] += dt * weights[stage] * rate[i];
                    trial[i] = state[i] + dt * ahead[stage] * rate[i];
                }
            }
            memcpy(state, next, size * sizeof(double));
        }
        state[size - 1] = JOIN(forces, VARIANT)(m, state, rate);
        memcpy(frames + frame * size, state, size * sizeof(double));
    }
}
