#include "base/memory.h"

void free_pointer(void *address)
{
    void *pointer;
    memcpy(&pointer, address, sizeof pointer);
    free(pointer);
}

void *allocate(size_t count, size_t size, struct error *err)
{
    void *memory = calloc(MAX(count, 1), size);
    if (!memory)
        error_set(err, ENOMEM, "out of memory");
    return memory;
}

char *copy_string(const char *string, struct error *err)
{
    size_t size = strlen(string) + 1;
    char *copy = allocate(size, 1, err);
    return copy ? memcpy(copy, string, size) : NULL;
}

bool vec_make_room(void *items_address, size_t *capacity, size_t wanted, size_t item_size,
                   struct error *err)
{
    if (wanted <= *capacity)
        return true;

    /* The pointer is copied out and back, since it may be of any type. */
    size_t larger = MAX(wanted, *capacity * 2);
    void *items;
    memcpy(&items, items_address, sizeof items);
    items = reallocarray(items, larger, item_size);
    if (!items)
        return fail(err, ENOMEM, "out of memory");
    memcpy(items_address, &items, sizeof items);
    *capacity = larger;
    return true;
}

bool string_list_take(string_list *list, char *string, struct error *err)
{
    if (string && vec_push(list, err, string))
        return true;
    free(string);
    return false;
}

void string_list_free(string_list *list)
{
    vec_each (string, list)
        free(*string);
    free(list->items);
    *list = (string_list){0};
}
