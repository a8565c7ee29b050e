/* Between padded functions and the rows of grid/folded/points.py, which hold the domain's points
   alone. A row comes in pieces, one from each orbital group. Every array has a vector to spare. */

typedef struct {
    int64_t count, stride;   /* the points of a piece, and the length of its rows */
    int64_t segments;
    const int32_t *places;   /* [segments][offset in the padded function, length] */
    const number *roots, *inverse_roots; /* of the points' weights */
    const number *given;     /* [function][stride] */
    number *returned;        /* [function][outputs][stride] */
} piece;

typedef struct {
    int64_t pieces, outputs;
    const piece *piece;
    const int64_t *blocks; /* those that are returned */
    int64_t first;         /* the row of the job's first function */
} row_set;

INLINE mask first_lanes(int64_t count)
{
    static const lane_flag ramp[2 * LANES] = {[0 ... LANES - 1] = -1};
    mask lanes;
    memcpy(&lanes, ramp + LANES - least(count, LANES), sizeof lanes);
    return lanes;
}

/* A vector that passes the end of its segment writes zeros, which later segments overwrite. */
static __attribute__((noinline)) TARGET void expand_row(const row_set *rows, int64_t n,
                                                        number *function)
{
    for (const piece *part = rows->piece; part < rows->piece + rows->pieces; part++) {
        const number *row = part->given + (rows->first + n) * part->stride;
        for (int64_t s = 0, at = 0; s < part->segments; at += part->places[2 * s++ + 1]) {
            const int64_t length = part->places[2 * s + 1];
            for (int64_t k = 0; k < length; k += LANES) {
                const vec value = load(row + at + k) * load(part->inverse_roots + at + k);
                store(function + part->places[2 * s] + k, (vec)((mask)value & first_lanes(length - k)));
            }
        }
    }
}

static __attribute__((noinline)) TARGET void compress_row(const row_set *rows, int64_t n,
                                                          int64_t output, const number *function)
{
    for (const piece *part = rows->piece; part < rows->piece + rows->pieces; part++) {
        number *row = part->returned + ((rows->first + n) * rows->outputs + output) * part->stride;
        for (int64_t s = 0, at = 0; s < part->segments; at += part->places[2 * s++ + 1]) {
            const number *from = function + part->places[2 * s];
            const int64_t length = part->places[2 * s + 1];
            if (at + length + LANES <= part->count)
                for (int64_t k = 0; k < length; k += LANES)
                    store(row + at + k, load(from + k) * load(part->roots + at + k));
            else
                for (int64_t k = 0; k < length; k++) row[at + k] = from[k] * part->roots[at + k];
        }
        for (int64_t k = part->count; k < part->stride; k++) row[k] = 0;
    }
}
