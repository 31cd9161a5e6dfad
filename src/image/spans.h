/* Ranges of an image's bytes. */
#pragma once

#include "base/memory.h"

struct span {
    uint64_t offset, length;
};

typedef VEC(struct span) span_list;

/* Appends SPAN, or lengthens the last one if they touch. */
bool spans_add(span_list *spans, struct span span, struct error *err);

/* Puts them in order, and joins those that touch. */
void spans_sort(span_list *spans);

/* Appends to FOUND the parts of SPANS, which are in order, that lie in RANGE. */
bool spans_within(const span_list *spans, struct span range, span_list *found, struct error *err);
bool spans_touch(const span_list *spans, struct span range);

uint64_t spans_length(const span_list *spans);
