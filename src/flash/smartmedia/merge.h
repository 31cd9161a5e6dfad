/* Combining several reads of one card into one dump.
 *
 * A bad contact spoils other bits in each read. The reads are compared page by page, and each
 * 256-byte chunk is settled by its ECC and by a vote (vote.h). What cannot be settled is marked
 * in the output, so that it is never taken for good. */
#pragma once

#include "flash/readback.h"

enum { MAX_READS = 16 };

/* How a chunk was settled. */
enum resolution {
    RESOLVED_AGREED,      /* all reads are the same */
    RESOLVED_CLEAN_COPY,  /* one's ECC holds with no correction */
    RESOLVED_MAJORITY,    /* most reads agree, on the chunk or on each of its bits */
    RESOLVED_COMBINATION, /* the ECC accepts one combination of the differing bits */
    RESOLVED_CORRECTABLE, /* one bit is still wrong, and is left for the ECC to show */
    UNRESOLVED_TWO_WAYS,  /* the ECC accepts exactly two results */
    UNRESOLVED,
    RESOLUTIONS
};

static inline bool resolution_is_doubtful(enum resolution resolution)
{
    return resolution == UNRESOLVED_TWO_WAYS || resolution == UNRESOLVED;
}

struct merge_result {
    uint64_t chunks[RESOLUTIONS]; /* how many were settled in each way, in written blocks */
    uint32_t rivals_added;        /* blocks that keep the second of two results */
    bool cut_short;               /* every read ends before the card does */
    struct dump_checksum written;
};

struct merge_input {
    const char *name;
    const struct flash *flash; /* NULL for a plain image */
};

/* Refuses reads of different cards. Gives the longest, whose format the output gets. */
const struct flash *merge_check_reads(const struct merge_input *reads, size_t count,
                                      struct error *err);

/* LONGEST is what merge_check_reads gave, and RESULT must come zeroed. */
bool merge_dumps(const struct merge_input *reads, size_t count, const struct flash *longest,
                 struct dump_output output, struct merge_result *result, struct error *err);
