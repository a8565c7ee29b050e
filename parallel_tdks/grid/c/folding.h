/* Functions of which one side of a mirror plane is stored; see grid/folding.py. */

typedef struct {
    int64_t kept;       /* points along the axis, or 0 if it is not folded */
    int64_t has_middle; /* whether the last of them lies on the plane */
    number sign;
} mirror_plane;

/* `beyond` is the first of the GHOSTS layers that get the images, each `length` numbers long. */
INLINE void reflect_layers(mirror_plane plane, number *beyond, const int64_t length)
{
    if (plane.has_middle && plane.sign < 0)
        INDEPENDENT for (int64_t i = 0; i < length; i++) beyond[i - length] = 0;
    UNROLL for (int k = 0; k < GHOSTS; k++) {
        const number *from = beyond - (k + 1 + plane.has_middle) * length;
        INDEPENDENT for (int64_t i = 0; i < length; i++) beyond[k * length + i] = plane.sign * from[i];
    }
}

/* The same for layers of one number. */
INLINE void reflect_row(mirror_plane plane, number *beyond)
{
    typedef number four __attribute__((vector_size(4 * sizeof(number)), aligned(sizeof(number))));
    const four kept = *(const four *)(beyond - GHOSTS - plane.has_middle);
    *(four *)beyond = plane.sign * (four){kept[3], kept[2], kept[1], kept[0]};
    if (plane.has_middle && plane.sign < 0) beyond[-1] = 0;
}

INLINE void reflect_across_x(const slab *box, mirror_plane plane, number *function)
{
    if (plane.kept) reflect_layers(plane, function + (GHOSTS + box->nx) * box->plane, box->plane);
}

/* The images across y and z that the stencil of this brick needs, just before it does. */
INLINE void reflect_brick(const slab *box, const mirror_plane planes[3], brick part, number *function)
{
    const mirror_plane across_y = planes[1], across_z = planes[2];
    const int64_t row = box->row, end = least(part.y1, across_y.kept ? across_y.kept : box->ny);
    for (int64_t x = part.x0; x < part.x1; x++) {
        number *plane = function + (GHOSTS + x) * box->plane;
        const int32_t *spans = box->spans + 2 * x * box->ny;
        if (across_z.kept)
            for (int64_t y = part.y0; y < end; y++)
                if (spans[2 * y + 1]) reflect_row(across_z, plane + y * row + across_z.kept);
        if (across_y.kept && part.y1 + GHOSTS > across_y.kept)
            reflect_layers(across_y, plane + across_y.kept * box->row, box->row);
    }
}
