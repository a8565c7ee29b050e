/* What one core can do: multiply-adds from registers, and reads from memory. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#ifdef __AVX512F__
#define LANES 8
#else
#define LANES 4
#endif
typedef double vec __attribute__((vector_size(8 * LANES)));

static double now(void)
{
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

static volatile double sink = 0.5;

static double gigaflops(void)
{
    vec sums[12], factor = sink - (vec){0};
    for (int i = 0; i < 12; i++) sums[i] = factor * (double)i;
    double began = now();
    for (long round = 0; round < 100000000; round++)
#pragma GCC unroll 12
        for (int i = 0; i < 12; i++) sums[i] = sums[i] * factor + factor;
    double seconds = now() - began;
    for (int i = 0; i < 12; i++) sink += sums[i][0];
    return 0.1 * 12 * 2 * LANES / seconds;
}

static double gigabytes_per_second(long bytes)
{
    vec *data = aligned_alloc(64, bytes), sums[8] = {{0}};
    long count = bytes / sizeof(vec), rounds = (8L << 30) / bytes;
    for (long i = 0; i < count; i++) data[i] = 1 - (vec){0};
    double began = now();
    for (long round = 0; round < rounds; round++)
        for (long i = 0; i < count; i += 8)
            for (int j = 0; j < 8; j++) sums[j] += data[i + j];
    double seconds = now() - began;
    for (int j = 0; j < 8; j++) sink += sums[j][0];
    free(data);
    return 1e-9 * bytes * rounds / seconds;
}

int main(void)
{
    printf("%g %g %g %g\n", gigaflops(), gigabytes_per_second(16L << 10),
           gigabytes_per_second(4L << 20), gigabytes_per_second(512L << 20));
}
