/* Making one page of a dump out of the reads of it so far.
 *
 * A page that all reads give alike is what the card holds, and is kept byte for byte, even if its
 * ECC fails. Otherwise the reads vote as in `merge` (flash/smartmedia/vote.h). Unlike `merge`, a
 * dump can ask for another read, so the outcome also says whether one could still help. */
#pragma once

#include "reader/pages.h"

enum page_source {
    PAGE_UNREAD,   /* no read has it, or none gave more than noise */
    PAGE_AS_READ,  /* all reads agree */
    PAGE_COMBINED, /* they differ, and the ECC or a majority decides */
    PAGE_DOUBTFUL, /* they differ, and the best result is marked as invalid or suspect */
};

struct page_outcome {
    enum page_source source;
    bool is_final; /* another read is not worth its time */
};

/* Puts the page in RESULT, unless it is unread. Reads of it that prove to be noise lose it from
 * their `held`. */
struct page_outcome combine_page(struct block_read *reads, size_t count, uint32_t page,
                                 enum ecc_mode mode, struct record *result);
