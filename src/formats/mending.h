/* Making a copy of a damaged file that viewers and players accept.
 *
 * Recovery fills in the first part of a `struct mending`, and the format's `mend` hook describes
 * the copy in the second part. The copy is a new head, then a range of the damaged file's own
 * bytes, and then a new tail, so a long film need not be held in memory. Part of a copy is made up,
 * so it is never evidence, and it must say so in a comment that begins with MENDED_NOTICE. */
#pragma once

#include "formats/format.h"
#include "image/spans.h"

#define MENDED_NOTICE "Mended by ssmfs. This is not the recovered file, and is no evidence: "

/* Another file of the format on the same card, which is whole and may lend its header. */
struct donor {
    const struct content *content;
    const struct format *format; /* For whoever chooses the donors. A hook need not look at it. */
};

struct mending {
    /* What the hook is given. */
    const struct content *source;        /* Required: the damaged file. */
    const struct health_summary *health; /* Required: its ranges that are known to be wrong. */
    const struct donor *donors;          /* The likeliest come first. There may be none. */
    size_t donor_count;

    /* What the hook gives back, all of which starts as zeros. */
    byte_list head;    /* The copy's first bytes. If it stays empty, there is no copy. */
    uint64_t from, to; /* The source's bytes from the first offset up to the second come next. */
    byte_list tail;
    const char *method; /* Required with a copy: what was done, as a clause for the report. */
    float original;     /* Required with a copy: the share of it that is not made up, 0 to 1. */
    span_list found;    /* Damage in the source that its content showed. */
};

static inline void mending_free(struct mending *mending)
{
    free(mending->head.items);
    free(mending->tail.items);
    free(mending->found.items);
}
