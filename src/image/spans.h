/* A span is a range of an image's bytes, and a list of them usually says what was never read.
 *
 * A list is in no particular order unless it was filled in order or has been through spans_sort.
 * The functions that search a list need it in order, with no two spans overlapping. */
#pragma once

#include "base/memory.h"

struct span {
    uint64_t offset;
    uint64_t length;
};

typedef VEC(struct span) span_list;

/* Appends SPAN, or lengthens the last one if they touch. An empty span is left out. */
bool spans_add(span_list *spans, struct span span, struct error *err);

/* Puts them in order, and joins those that touch. */
void spans_sort(span_list *spans);

/* Appends to FOUND the parts of SPANS, which are in order, that lie in RANGE. */
bool spans_within(const span_list *spans, struct span range, span_list *found, struct error *err);

/* Whether any of SPANS, which are in order, overlaps RANGE. */
bool spans_touch(const span_list *spans, struct span range);

/* The sum of their lengths. */
uint64_t spans_length(const span_list *spans);
