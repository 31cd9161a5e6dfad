/* Reading a block as often as it needs.
 *
 * A block is read in two steps, so that the reader's witness can be asked in between. A card that
 * drops out for a while then cannot spoil both. The first step reads the block once. If that shows
 * no flaw, the second only reads its first page again, to see that it came from the right address.
 * Otherwise the second reads it until every page is settled (combine.h), or a limit is reached.
 *
 * Once a transfer has failed, the block is read page by page, so that one page does not cost the
 * others. */
#pragma once

#include "reader/combine.h"
#include "reader/reader.h"

/* It starts with `reader` and `most_reads` set, and zeros otherwise. */
struct rereader {
    struct reader *reader;
    uint32_t most_reads; /* of one block: from 2 to MAX_READS */
    struct ecc_tally ecc;
    struct block_read reads[MAX_READS]; /* of the block in hand */
};

/* It starts with `number` and `wanted` set, and zeros otherwise. */
struct block_job {
    uint32_t number;
    uint32_t wanted; /* a bit for each page that the dump lacks */

    /* The first read, and at last the result. Wanted pages that it does not hold stay unread. */
    struct block_read content;
    bool is_flawless;  /* one read was enough */
    uint32_t combined; /* how many pages are PAGE_COMBINED */
    uint32_t doubtful; /* how many are PAGE_DOUBTFUL */

    bool goes_by_page;
    uint8_t failures[MAX_BLOCK_SECTORS]; /* of each page, when read alone */
};

/* These fail as reader_try does. */
bool block_read_first(struct rereader *rereader, struct block_job *job, struct error *err);
bool block_settle(struct rereader *rereader, struct block_job *job, struct error *err);
