/* Finding the gaps that all plain reads of a card have in common.
 *
 * Where no read has anything but filler, the vote on a sector cannot tell a gap from what the card
 * holds. Its surroundings often can. Such sectors form a bare stretch, which ends where some read
 * has data again. A read's filler in a bare stretch is distrusted in three cases:
 *
 * - the read also has filler just before or after the stretch, where another read has data, so that
 *   a gap of its own may run on into the stretch;
 * - the read has no mapfile, and another read failed throughout the stretch but not on either side
 *   of it, so that the filler covers exactly what could not be read;
 * - another read failed at the sector, and this one has filled a gap somewhere else.
 *
 * A sector is in doubt if every read that has it is distrusted. */
#pragma once

#include "image/image.h"
#include "repair/sector_vote.h"

/* Neighbouring sectors for which the same reads have the same filler. */
struct agreed_filler {
    struct span bytes;
    uint32_t voters;
    enum sector_source source;
    bool some_read_failed;
};

/* Each set of reads has a bit for each read. The caller fills in the first three members. */
struct shared_gaps {
    uint64_t *counts; /* required; a sector found to be a gap is counted as SECTOR_UNREAD instead */
    span_list *doubtful; /* required; gets the gaps, in no order */
    uint32_t without_mapfile;

    VEC(struct agreed_filler) stretch; /* the parts of the bare stretch that has not ended yet */
    bool matches_failure;   /* some read failed at all of it so far, and none just before it */
    uint32_t filler_before; /* the reads that have filler just before that stretch */

    VEC(struct agreed_filler) undecided; /* where some read failed */
    uint32_t gap_fillers;                /* the reads that have filler where another has data */
};

/* Takes each sector of the card, in order. */
bool shared_gaps_add(struct shared_gaps *gaps, uint64_t sector, const struct sector_vote *vote,
                     bool some_read_failed, struct error *err);

/* Comes after the last sector. */
bool shared_gaps_finish(struct shared_gaps *gaps, struct error *err);
void shared_gaps_close(struct shared_gaps *gaps);
