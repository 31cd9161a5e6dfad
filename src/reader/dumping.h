/* Reading a card into a dump.
 *
 * Blocks are read in batches. A batch is kept only if the reader's witness answers both between the
 * two steps of reading it (reread.h) and afterwards. If it does not, the batch is read anew.
 *
 * Some block may stop the reader whenever it is read. So a run begins just after the block at which
 * the last one stopped, and comes round to that block at its very end. */
#pragma once

#include "reader/dump_file.h"
#include "reader/reader.h"

enum { DEFAULT_READS = 7 };

struct dump_result {
    /* Of this run. */
    uint64_t pages_combined, pages_doubtful;

    /* Of the whole dump. */
    uint64_t pages_unread;
    uint64_t pages_damaged; /* they hold a sector that is unreadable or suspect */
    bool has_addresses;     /* some block says which logical block it holds */
};

/* Settles the reader's addressing, and leaves FILE with a dump of this card to fill. That is the
 * unfinished one that it came with, or else a new one. */
bool dumping_prepare(struct reader *reader, struct dump_file *file, struct progress *progress,
                     struct error *err);

/* Reads what FILE lacks, each block at most MOST_READS times. After a failure too, FILE keeps what
 * was read. RESULT must come zeroed. */
bool dumping_run(struct reader *reader, struct dump_file *file, uint32_t most_reads,
                 struct dump_result *result, struct progress *progress, struct error *err);
