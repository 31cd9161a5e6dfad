/* Making a copy of a damaged file that viewers and players take. It is never evidence. */
#pragma once

#include "formats/format.h"
#include "image/spans.h"

/* Another file of the format on the same card, which is whole. */
struct donor {
    const struct content *content;
};

/* The copy is HEAD, then the source's bytes FROM up to TO, then TAIL. */
struct mending {
    const struct content *source;
    const struct health_summary *health; /* with the ranges that are known to be wrong */
    const struct donor *donors;          /* the likeliest first */
    size_t donor_count;

    byte_list head, tail; /* HEAD stays empty if nothing can be done */
    uint64_t from, to;
    const char *method;
    float original;  /* the share of the copy that is not made up */
    span_list found; /* damage that the content showed */
};

static inline void mending_free(struct mending *mending)
{
    free(mending->head.items);
    free(mending->tail.items);
    free(mending->found.items);
}

#define MENDED_NOTICE "Mended by ssmfs. This is not the recovered file, and is no evidence: "

static inline bool bytes_append(byte_list *list, const void *bytes, size_t size, struct error *err)
{
    if (!vec_reserve(list, list->count + size + 1, err))
        return false;
    memcpy(list->items + list->count, bytes, size);
    list->count += size;
    return true;
}
