/* Where a kernel's time goes, for the log. */
#include <time.h>

#define CAUSES 4
#define NOTHING CAUSES

typedef struct {
    double seconds[CAUSES], clock;
} stopwatch;

/* Book the time since the last call to `cause`. */
INLINE void book(stopwatch *watch, int cause)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    const double now = time.tv_sec + 1e-9 * time.tv_nsec;
    if (cause != NOTHING) watch->seconds[cause] += now - watch->clock;
    watch->clock = now;
}
