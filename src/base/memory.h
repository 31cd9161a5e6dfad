/* Checked allocation, scope-bound cleanup and growable arrays. */
#pragma once

#include "base/error.h"

#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define COUNT_OF(array) (sizeof(array) / sizeof(array)[0])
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

/* Zeroed memory, or NULL. */
void *allocate(size_t count, size_t size, struct error *err);
char *copy_string(const char *string, struct error *err);

static inline uint64_t divide_up(uint64_t value, uint64_t divisor)
{
    return value / divisor + (value % divisor != 0);
}

#define VEC(type)                                                                                  \
    struct {                                                                                       \
        type *items;                                                                               \
        size_t count, capacity;                                                                    \
    }

bool vec_make_room(void *items_address, size_t *capacity, size_t wanted, size_t item_size,
                   struct error *err);

#define vec_reserve(vec, wanted, err)                                                              \
    vec_make_room(&(vec)->items, &(vec)->capacity, wanted, sizeof(__typeof__(*(vec)->items)), err)

/* The item comes last so that it may be a compound literal. */
#define vec_push(vec, err, ...)                                                                    \
    (vec_reserve(vec, (vec)->count + 1, err) &&                                                    \
     ((vec)->items[(vec)->count] = (__VA_ARGS__), ++(vec)->count))

#define vec_last(vec) (&(vec)->items[(vec)->count - 1])

/* The loop's body must not push, which may move the items. */
#define vec_each(item, vec)                                                                        \
    for (__typeof__ (&*(vec)->items)(item) = (vec)->items;                                         \
         (item) && (item) < (vec)->items + (vec)->count; (item)++)

#define vec_sort(vec, compare)                                                                     \
    ((vec)->count > 1                                                                              \
         ? qsort((vec)->items, (vec)->count, sizeof(__typeof__(*(vec)->items)), compare)           \
         : (void)0)

typedef VEC(uint32_t) number_list;
typedef VEC(char *) string_list;

/* Takes over STRING, even on failure. NULL stands for an error that is already in ERR. */
bool string_list_take(string_list *list, char *string, struct error *err);
void string_list_free(string_list *list);

/* The first index below COUNT for which IS_BEFORE, an expression of INDEX, is false. It must be
 * true for all indexes before that one. */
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
