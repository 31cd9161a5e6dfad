/* What other files say against the cells that an entry asks for.
 *
 * When all inferences are done, a hearing notes who has each cell, and on what evidence. A bid is
 * the simple explanation of one entry (simple.h), and is weighed against those notes. */
#pragma once

#include "recover/search.h"

enum contest {
    CONTEST_NONE,
    CONTEST_WEAK,   /* Something lies there that may be another file, or a part of this one. */
    CONTEST_OLDER,  /* An older entry has some of the cells, but its content proves nothing. */
    CONTEST_STRONG, /* A file with better evidence has some of the cells. */
};

/* The arrays are indexed by cell. They hold a file's index plus 1, or 0 for no file. */
struct hearing {
    struct search *search;
    uint32_t *holders;  /* the complete file that has the cell, on more than a guess */
    uint32_t *guessers; /* the entry that has the cell where its own record puts it, unconfirmed */
    uint32_t *enders;   /* the entry whose guessed extent ends there, with its padding in place */
    uint64_t cells_weighed; /* for all bids so far */
};

struct bid {
    const struct recovered *file;
    struct content content; /* It borrows its runs, which have no holes. */
    bool is_misnamed;       /* It does not start as the file's extension promises. */
};

/* HEARING needs closing even on failure. Files may be added afterwards, but none removed. */
bool hearing_open(struct hearing *hearing, struct search *search, struct error *err);
void hearing_close(struct hearing *hearing);

bool hearing_weigh(struct hearing *hearing, const struct bid *bid, enum contest *contest,
                   struct error *err);

/* Notes that the nameless files within a bid that stands may be mere parts of its file. */
void hearing_mark_parts(const struct hearing *hearing, const struct bid *bid);

/* Whether valid content would have shown a wrong join. Bare samples or pixels fit anything. */
bool measurement_checks_joins(const struct measurement *found);
