/* out = the sums of field * weight times 1, x, y, z, xx, yy, zz, xy, xz and yz over [nx][ny][nz].
   A null weight is one. */
KERNEL(moments)(int64_t nx, int64_t ny, int64_t nz, const double *xs, const double *ys,
                const double *zs, const double *field, const double *weight, double *out)
{
    /* Over a plane, the sums of 1, y and yy are kept for each z. */
    double plain[nz], by_y[nz], by_yy[nz];
    memset(out, 0, 10 * sizeof(double));
    for (int64_t i = 0; i < nx; i++) {
        for (int64_t k = 0; k < nz; k++) plain[k] = by_y[k] = by_yy[k] = 0;
        for (int64_t j = 0; j < ny; j++) {
            const int64_t row = (i * ny + j) * nz;
            const double y = ys[j];
            INDEPENDENT for (int64_t k = 0; k < nz; k++) {
                const double value = weight ? field[row + k] * weight[row + k] : field[row + k];
                plain[k] += value, by_y[k] += y * value, by_yy[k] += y * y * value;
            }
        }
        double one = 0, y = 0, z = 0, yy = 0, zz = 0, yz = 0;
        for (int64_t k = 0; k < nz; k++) {
            one += plain[k], y += by_y[k], yy += by_yy[k];
            z += zs[k] * plain[k], zz += zs[k] * zs[k] * plain[k], yz += zs[k] * by_y[k];
        }
        const double x = xs[i];
        const double sums[10] = {one, x * one, y, z, x * x * one, yy, zz, x * y, x * z, yz};
        for (int m = 0; m < 10; m++) out[m] += sums[m];
    }
}
