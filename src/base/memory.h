/* Allocating memory, releasing it at the end of a scope, and growable arrays.
 *
 * An allocation that fails fills in a `struct error` like any other failure. A variable that is
 * declared with AUTO is released on every way out of its scope, so a function can simply return
 * when something fails. For that to be safe, whatever owns a resource must be valid and empty when
 * it is all zeros, and must be initialised where it is declared. */
#pragma once

#include "base/error.h"

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define COUNT_OF(array) (sizeof(array) / sizeof(array)[0])

/* These evaluate their arguments more than once. COMPARE gives -1, 0 or 1, as qsort wants. */
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#define COMPARE(a, b) (((a) > (b)) - ((a) < (b)))

#define SWAP(a, b)                                                                                 \
    do {                                                                                           \
        __typeof__(a) swapped_ = (a);                                                              \
        (a) = (b);                                                                                 \
        (b) = swapped_;                                                                            \
    } while (0)

/* Calls RELEASE with the variable's address when it leaves scope. Every such function accepts a
 * zeroed object. */
#define AUTO(release) __attribute__((cleanup(release)))
#define AUTO_FREE AUTO(free_pointer)

/* Frees the pointer at ADDRESS, which may also be a VEC, since that begins with its pointer. */
void free_pointer(void *address);

/* Zeroed memory for COUNT items, or NULL. A count of 0 is no failure. */
void *allocate(size_t count, size_t size, struct error *err);
char *copy_string(const char *string, struct error *err);

/* The quotient, rounded up. It cannot overflow. */
static inline uint64_t divide_up(uint64_t value, uint64_t divisor)
{
    return value / divisor + (value % divisor != 0);
}

/* A growable array. It starts as zeros, and is released by freeing `items`. */
#define VEC(type)                                                                                  \
    struct {                                                                                       \
        type *items;                                                                               \
        size_t count, capacity;                                                                    \
    }

/* What vec_reserve calls. */
bool vec_make_room(void *items_address, size_t *capacity, size_t wanted, size_t item_size,
                   struct error *err);

/* Makes room for WANTED items in all, and leaves the count alone. The new room is not zeroed. */
#define vec_reserve(vec, wanted, err)                                                              \
    vec_make_room(&(vec)->items, &(vec)->capacity, wanted, sizeof(__typeof__(*(vec)->items)), err)

/* Appends an item, and gives false if there is no memory. The item is the last argument so that it
 * may be a compound literal, whose commas would otherwise split it. */
#define vec_push(vec, err, ...)                                                                    \
    (vec_reserve(vec, (vec)->count + 1, err) &&                                                    \
     ((vec)->items[(vec)->count] = (__VA_ARGS__), ++(vec)->count))

/* A pointer to the last item, which must exist. */
#define vec_last(vec) (&(vec)->items[(vec)->count - 1])

/* A loop in which ITEM points at each item in turn. Its body must not push, which may move them. */
#define vec_each(item, vec)                                                                        \
    for (__typeof__ (&*(vec)->items)(item) = (vec)->items;                                         \
         (item) && (item) < (vec)->items + (vec)->count; (item)++)

#define vec_sort(vec, compare)                                                                     \
    ((vec)->count > 1                                                                              \
         ? qsort((vec)->items, (vec)->count, sizeof(__typeof__(*(vec)->items)), compare)           \
         : (void)0)

typedef VEC(uint32_t) number_list;
typedef VEC(char *) string_list;

/* Appends STRING and takes it over, even on failure. STRING may be the NULL of a call that failed,
 * and ERR is then left as that call set it. */
bool string_list_take(string_list *list, char *string, struct error *err);
void string_list_free(string_list *list);

/* A binary search. IS_BEFORE is an expression of the variable INDEX, and must be true for all the
 * indexes up to some point and false from there on. This gives that point, which may be COUNT. For
 * example, partition_point(i, count, sorted[i] < key) is where the key belongs. */
#define partition_point(index, count, is_before)                                                   \
    __extension__({                                                                                \
        size_t low_ = 0, high_ = (count);                                                          \
        while (low_ < high_) {                                                                     \
            size_t(index) = low_ + (high_ - low_) / 2;                                             \
            if (is_before)                                                                         \
                low_ = (index) + 1;                                                                \
            else                                                                                   \
                high_ = (index);                                                                   \
        }                                                                                          \
        low_;                                                                                      \
    })
