/* Mirror images in the three middle planes of the box. */

INLINE mask first_lanes(int64_t count)
{
    static const lane_flag ramp[2 * LANES] = {[0 ... LANES - 1] = -1};
    mask lanes;
    memcpy(&lanes, ramp + LANES - least(count, LANES), sizeof lanes);
    return lanes;
}

INLINE vec reversed(vec value)
{
    vec turned;
    UNROLL for (int lane = 0; lane < LANES; lane++) turned[lane] = value[LANES - 1 - lane];
    return turned;
}

/* target += sum_g weights[g] (image g of source). The bits of g mirror x, y and z, from the lowest.
   `opposite` holds those planes of the source whose mirror images this slab has. */
KERNEL(add_images)(const slab *box, const number *weights, const number *source,
                   const number *opposite, number *target)
{
    FLUSH_DENORMALS;
    const int64_t nz = box->nz;
    for (int64_t x = 0; x < box->nx; x++)
        for (int64_t y = 0; y < box->ny; y++) {
            const number *rows[4];
            UNROLL for (int g = 0; g < 4; g++)
                rows[g] = (g & 1 ? opposite + (box->nx - 1 - x) * box->plane : source + x * box->plane) +
                          GHOSTS * box->plane + (g & 2 ? box->ny - 1 - y : y) * box->row;
            number *row = target + (x + GHOSTS) * box->plane + y * box->row;
            for (int64_t z = 0; z < nz; z += LANES) {
                vec along = load(row + z), against = {0};
                UNROLL for (int g = 0; g < 4; g++) {
                    if (weights[g]) along += weights[g] * load(rows[g] + z);
                    if (weights[g + 4]) against += weights[g + 4] * load(rows[g] + nz - LANES - z);
                }
                store(row + z, along + (vec)((mask)reversed(against) & first_lanes(nz - z)));
            }
        }
}
