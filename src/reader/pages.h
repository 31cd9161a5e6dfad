/* Judging and comparing pages as they come from a reader, before anything is known of the card. */
#pragma once

#include "flash/smartmedia/vote.h"

static inline bool pages_are_equal(const struct record *a, const struct record *b)
{
    return memcmp(a, b, sizeof *a) == 0;
}

static inline bool page_is_erased(const struct record *page)
{
    return is_filled(page, sizeof *page, 0xFF);
}

/* Whether they differ by no more than noise would explain. */
bool pages_resemble(const struct record *a, const struct record *b);

/* Whether its data is far from all zeros and all ones, which a reader may give for any page. */
bool page_is_distinctive(const struct record *page);

/* Whether it has an address and a right ECC, in either order of the code's bytes. */
bool page_is_finished(const struct record *page);

/* Nearly all cards store their ECC in the standard way, but some writers swap its bytes or leave
 * it out. A tally of the pages so far says which this card does. It starts as zeros. */
struct ecc_tally {
    uint32_t plain, swapped, absent;
};

void ecc_tally_add(struct ecc_tally *tally, const struct block_read *read);
enum ecc_mode ecc_tally_mode(const struct ecc_tally *tally);

/* The health that the page would have in a dump. */
enum health page_health(const struct record *page, enum ecc_mode mode);
