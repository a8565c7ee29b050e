/* Between functions in single precision, and those in double, whose rows have another length. */

#define FOR_EACH_ROW(box, count)                                                 \
    for (int64_t n = 0; n < count; n++)                                          \
        for (int64_t x = GHOSTS; x < box->nx + GHOSTS; x++)                      \
            for (int64_t y = 0, line = (n * box->size + x * box->plane) / box->row; \
                 y < box->ny; y++, line++)

KERNEL(narrow)(const slab *box, int64_t count, int64_t wide_row, const double *wide, number *single)
{
    FLUSH_DENORMALS;
    FOR_EACH_ROW(box, count)
        for (int64_t z = 0; z < wide_row; z += LANES / 2)
            UNROLL for (int k = 0; k < LANES / 2; k++)
                single[line * box->row + z + k] = wide[line * wide_row + z + k];
}

KERNEL(add_widened)(const slab *box, int64_t count, int64_t wide_row, const number *single, double *wide)
{
    FOR_EACH_ROW(box, count)
        for (int64_t z = 0; z < wide_row; z += LANES / 2)
            UNROLL for (int k = 0; k < LANES / 2; k++)
                wide[line * wide_row + z + k] += single[line * box->row + z + k];
}
