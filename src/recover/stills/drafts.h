/* The beginnings of one file that a sweep has in mind.
 *
 * A strand is an entrant while the sweep is among its cells. A draft is one guess at the cells that
 * it has had so far. Drafts never change: offering one a cell makes another. Many of the sweep's
 * readings share a draft, so each cell is weighed only once for it. */
#pragma once

#include "formats/still_follower.h"
#include "recover/stills/entrant.h"

struct draft {
    struct still_follower follower;
    struct layout layout; /* Without the members that only a whole reading knows. */
    uint32_t last_cell;

    /* If it jumped to its last cell and that was too short to judge, this is the score of the seam
     * so far, which the next cell may improve on. Otherwise it is 0. */
    float open_seam;

    uint32_t offered_cell; /* The last that it was offered, or NO_CELL. */
    struct draft *longer;  /* What came of that, or NULL if the cell was refused. */
    float cost;            /* Of its own last cell. */

    bool is_wanted; /* Scratch, for strand_drop_unwanted. */
};

/* It must not move while it is open. */
struct strand {
    struct entrant *entrant; /* NULL while the strand is closed. */
    struct still_map map;
    VEC(struct draft *) drafts;
};

/* A cell that is being offered. */
struct offered_cell {
    uint32_t number;
    struct still_cell content;
};

/* *EMPTY gets the draft that has no cells. STRAND needs closing even on failure. */
bool strand_open(struct strand *strand, struct untangling *untangling, struct entrant *entrant,
                 struct draft **empty, struct error *err);
void strand_close(struct strand *strand);

/* Sets the draft's `offered_cell` and `longer`. */
bool strand_offer(struct strand *strand, struct untangling *untangling, struct draft *draft,
                  const struct offered_cell *cell, struct error *err);

/* Frees the drafts that are not marked as wanted, and clears the marks of the others. */
void strand_drop_unwanted(struct strand *strand);

static inline bool draft_is_complete(const struct draft *draft)
{
    return still_follower_is_complete(&draft->follower);
}

/* Such a draft is costly to keep, and to offer a cell to. */
static inline bool draft_is_decoding(const struct draft *draft)
{
    return draft->follower.picture != NULL;
}
