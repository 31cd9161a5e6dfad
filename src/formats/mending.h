/* Making a copy of a damaged file that viewers and players accept.
 *
 * The caller fills in the first part of a `struct mending`, and the format's `mend` hook describes
 * the copy in the second part. The copy is a new head, then ranges of the damaged file's own bytes,
 * and then a new tail, so a long film need not be held in memory. Part of a copy is made up, so it
 * is never evidence, and it must say so in a comment that begins with MENDED_NOTICE. */
#pragma once

#include "formats/format.h"
#include "image/spans.h"

#define MENDED_NOTICE "Mended by ssmfs. This is not the recovered file, and is no evidence: "

/* Another file of the format, which may lend its header or its settings. */
struct donor {
    const struct content *content;
    const struct format *format; /* For whoever chooses the donors. A hook need not look at it. */
    const char *name;            /* Required: what the report calls it. */
    bool is_offered;             /* The user has named it. */
};

/* A range of the damaged file, or so many equal bytes in place of one that is lost. */
struct copy_part {
    uint64_t offset, length;
    bool is_filler;
    uint8_t filler;
};

enum { MENDING_WORDS_SIZE = 512 };

struct mending {
    /* What the hook is given. */
    const struct content *source;        /* Required: the damaged file. */
    const struct health_summary *health; /* Required: its ranges that are known to be wrong. */
    const struct donor *donors;          /* The likeliest come first. There may be none. */
    size_t donor_count;
    uint64_t guessed_bytes; /* So many at the source's end may be no part of the file. */

    /* What the hook gives back, all of which starts as zeros. */
    byte_list head;    /* The copy's first bytes. If it stays empty, there is no copy. */
    uint64_t from, to; /* The source's bytes from the first offset up to the second come next. */
    VEC(struct copy_part) parts; /* Or these do, in a copy that needs more than one range. */
    byte_list tail;
    const char *method; /* Required with a copy: what was done, as a clause for the report. */
    char words[MENDING_WORDS_SIZE]; /* Room for a method that is not always the same. */
    float original;       /* Required with a copy: the share of it that is not made up, 0 to 1. */
    double seconds;       /* How long the copy plays, if that is known. */
    span_list found;      /* Damage in the source that its content showed. */
    const char *obstacle; /* Without a copy: what the user could do about that, or NULL. */
};

void mending_free(struct mending *mending);

/* Appends PART, or lengthens the last one if it continues that. */
bool mending_add_part(struct mending *mending, struct copy_part part, struct error *err);

/* Calls the hook of FORMAT. Afterwards `parts` has all that lies between the head and the tail. */
bool mending_run(struct mending *mending, const struct format *format, struct error *err);
