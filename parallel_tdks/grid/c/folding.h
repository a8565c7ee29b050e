/* Functions of which one side of a mirror plane is stored; see grid/folding.py. */

typedef struct {
    int64_t kept;       /* points along the axis, or 0 if it is not folded */
    int64_t has_middle; /* whether the last of them lies on the plane */
    number sign;
} mirror_plane;

/* `beyond` is the first of the GHOSTS layers that get the images, each `length` numbers long. */
INLINE void reflect_layers(mirror_plane plane, number *beyond, const int64_t length)
{
    if (plane.has_middle && plane.sign < 0) memset(beyond - length, 0, length * sizeof(number));
    UNROLL for (int k = 0; k < GHOSTS; k++) {
        const number *from = beyond - (k + 1 + plane.has_middle) * length;
        INDEPENDENT for (int64_t i = 0; i < length; i++) beyond[k * length + i] = plane.sign * from[i];
    }
}

INLINE void reflect(const slab *box, const mirror_plane planes[3], number *function)
{
    const mirror_plane across_y = planes[1], across_z = planes[2];
    const int64_t rows = across_y.kept ? across_y.kept : box->ny;
    number *const first = function + GHOSTS * box->plane;
    for (number *plane = first; plane < first + box->nx * box->plane; plane += box->plane) {
        if (across_z.kept)
            for (int64_t y = 0; y < rows; y++)
                reflect_layers(across_z, plane + y * box->row + across_z.kept, 1);
        if (across_y.kept) reflect_layers(across_y, plane + rows * box->row, box->row);
    }
    if (planes[0].kept) reflect_layers(planes[0], first + box->nx * box->plane, box->plane);
}
