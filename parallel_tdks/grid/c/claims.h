/* A list of planes or pencils that two ranks may work off together. See grid/partners.py. */

typedef struct {
    int64_t *taken; /* in all rounds so far, so that nobody has to reset it */
    int64_t count, rounds;
} claims;

INLINE int64_t peek(const int64_t *count) { return __atomic_load_n(count, __ATOMIC_RELAXED); }

/* An item that nobody has had in this round, or -1. A barrier must part one round from the next. */
INLINE int64_t claim_next(const claims *list)
{
    for (int64_t n = peek(list->taken); n < list->rounds * list->count;)
        if (__atomic_compare_exchange_n(list->taken, &n, n + 1, 0, __ATOMIC_RELAXED,
                                        __ATOMIC_RELAXED))
            return n % list->count;
    return -1;
}
