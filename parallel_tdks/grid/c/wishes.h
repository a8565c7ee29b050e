/* Stretches of memory that will be needed next. Loops that are busy with arithmetic fetch them on
   the side, since the processor's own fetching stops at each page and is slow between cores. */

#define MAX_WISHES 16
#define FETCH_PACE 5 /* doubles for each twelve multiplications: about what memory delivers */

typedef struct {
    const double *from[MAX_WISHES];
    int64_t length[MAX_WISHES], count;
} wishes;

/* A full list takes no more. */
INLINE void wish_for(wishes *list, const double *from, int64_t length)
{
    if (list->count == MAX_WISHES) return;
    list->from[list->count] = from;
    list->length[list->count++] = length;
}

/* Where to fetch `length` doubles: in the latest wish, or at `otherwise` if all are met. */
INLINE const double *grant(wishes *list, int64_t length, const double *otherwise)
{
    if (!list->count) return otherwise;
    const int64_t last = list->count - 1;
    list->from[last] += length;
    if ((list->length[last] -= length) <= 0) list->count--;
    return list->from[last] - length;
}
