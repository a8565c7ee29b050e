/* How a slab of one real function is stored, and the order in which the kernels walk it. */

#define GHOSTS 4
#define SHORT_ROW 6
#define BRICK_PLANES 3 /* these share their x neighbours in registers */

/* GHOSTS planes on either side, and at least GHOSTS zeros after each row and GHOSTS zero rows
   after each plane, which serve as the wall on both sides. With sixteen lanes, a row of up to
   SHORT_ROW vectors may do without its zeros. */
typedef struct {
    int64_t nx, ny, nz;   /* points that this rank owns */
    int64_t row, plane;   /* strides, in numbers */
    int64_t size;         /* from one function to the next */
    int64_t brick_rows;
    int64_t is_full;      /* whether the domain is the whole box */
    const int32_t *spans; /* [nx][ny][2]: the z range of each row inside the domain */
    number weights[5];    /* of -laplacian/2: the centre, then distances 1 to 4 */
} slab;

/* Planes [x0, x1) and rows [y0, y1): so few that they stay in L2 for all that is done to them. */
typedef struct {
    int64_t x0, x1, y0, y1;
} brick;

INLINE int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }

INLINE int64_t count_bricks(const slab *box)
{
    return ((box->nx - 1) / BRICK_PLANES + 1) * ((box->ny - 1) / box->brick_rows + 1);
}

/* Bricks follow each other along x, so that the planes under the stencil are still in cache. */
INLINE brick brick_at(const slab *box, int64_t index)
{
    const int64_t along_x = (box->nx - 1) / BRICK_PLANES + 1;
    const int64_t x = index % along_x * BRICK_PLANES, y = index / along_x * box->brick_rows;
    return (brick){x, least(x + BRICK_PLANES, box->nx), y, least(y + box->brick_rows, box->ny)};
}

INLINE brick whole_slab(const slab *box) { return (brick){0, box->nx, 0, box->ny}; }

#define FOR_EACH_VECTOR(box, part, at)                                         \
    for (int64_t x = (part).x0; x < (part).x1; x++)                            \
        for (int64_t y = (part).y0; y < (part).y1; y++)                        \
            for (int64_t start = (x + GHOSTS) * (box)->plane + y * (box)->row, \
                         line = 2 * (x * (box)->ny + y),                       \
                         end = start + (box)->spans[line + 1],                 \
                         at = start + ((box)->spans[line] & -LANES);           \
                 at < end; at += LANES)
