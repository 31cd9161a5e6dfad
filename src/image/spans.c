#include "image/spans.h"

static uint64_t end_of(struct span span)
{
    return span.offset + span.length;
}

/* Lengthens LAST to cover SPAN if that starts in it or at its end. Returns whether it does. */
static bool join(struct span *last, struct span span)
{
    if (span.offset < last->offset || span.offset > end_of(*last))
        return false;
    last->length = MAX(end_of(*last), end_of(span)) - last->offset;
    return true;
}

bool spans_add(span_list *spans, struct span span, struct error *err)
{
    if (!span.length)
        return true;
    if (spans->count && join(vec_last(spans), span))
        return true;
    return vec_push(spans, err, span);
}

static int by_offset(const void *a, const void *b)
{
    return COMPARE(((const struct span *)a)->offset, ((const struct span *)b)->offset);
}

void spans_sort(span_list *spans)
{
    size_t kept = 0;
    vec_sort(spans, by_offset);
    vec_each (span, spans)
        if (!kept || !join(&spans->items[kept - 1], *span))
            spans->items[kept++] = *span;
    spans->count = kept;
}

/* The index of the first span that ends after OFFSET. */
static size_t first_reaching(const span_list *spans, uint64_t offset)
{
    return partition_point(i, spans->count, end_of(spans->items[i]) <= offset);
}

bool spans_within(const span_list *spans, struct span range, span_list *found, struct error *err)
{
    for (size_t i = first_reaching(spans, range.offset);
         i < spans->count && spans->items[i].offset < end_of(range); i++) {
        uint64_t start = MAX(spans->items[i].offset, range.offset);
        uint64_t end = MIN(end_of(spans->items[i]), end_of(range));
        if (!spans_add(found, (struct span){.offset = start, .length = end - start}, err))
            return false;
    }
    return true;
}

bool spans_touch(const span_list *spans, struct span range)
{
    size_t first = first_reaching(spans, range.offset);
    return first < spans->count && spans->items[first].offset < end_of(range);
}

uint64_t spans_length(const span_list *spans)
{
    uint64_t length = 0;
    vec_each (span, spans)
        length += span->length;
    return length;
}
