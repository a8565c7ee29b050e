/* Even and odd parts about the middle of an axis, which halve the work of a dense transform.
   whole is [outer][points][stride], of which `inner` columns are used;
   even and odd are [outer][(points + 1) / 2][inner]. */

KERNEL(fold)(int64_t outer, int64_t points, int64_t inner, int64_t stride,
             const double *restrict whole, double *restrict even, double *restrict odd)
{
    const int64_t half = (points + 1) / 2;
    for (int64_t o = 0; o < outer; o++, whole += points * stride) {
        if (stride == 1)
            for (int64_t i = 0; i < half; i++) {
                even[i] = whole[i] + whole[points - 1 - i];
                odd[i] = whole[i] - whole[points - 1 - i];
            }
        else
            for (int64_t i = 0; i < half; i++)
                for (int64_t j = 0; j < inner; j++) {
                    double low = whole[i * stride + j], high = whole[(points - 1 - i) * stride + j];
                    even[i * inner + j] = low + high;
                    odd[i * inner + j] = low - high;
                }
        even += half * inner;
        odd += half * inner;
    }
}

KERNEL(unfold)(int64_t outer, int64_t points, int64_t inner, int64_t stride,
               double *restrict whole, const double *restrict even, const double *restrict odd)
{
    const int64_t half = (points + 1) / 2;
    for (int64_t o = 0; o < outer; o++, whole += points * stride) {
        if (stride == 1) {
            for (int64_t i = 0; i < half; i++) whole[points - 1 - i] = even[i] - odd[i];
            for (int64_t i = 0; i < half; i++) whole[i] = even[i] + odd[i];
        } else
            for (int64_t i = 0; i < half; i++) {
                const double *e = even + i * inner, *d = odd + i * inner;
                double *low = whole + i * stride, *high = whole + (points - 1 - i) * stride;
                for (int64_t j = 0; j < inner; j++) high[j] = e[j] - d[j];
                for (int64_t j = 0; j < inner; j++) low[j] = e[j] + d[j];
            }
        even += half * inner;
        odd += half * inner;
    }
}
