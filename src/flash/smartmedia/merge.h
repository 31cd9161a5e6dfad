/* Combining several reads of one card into one dump. */
#pragma once

#include "flash/readback.h"

enum { MAX_READS = 16 };

/* From best to worst. */
enum resolution {
    RESOLVED_AGREED,     /* all reads are the same */
    RESOLVED_CLEAN_COPY, /* one's ECC holds with no correction */
    RESOLVED_MAJORITY,
    RESOLVED_COMBINATION, /* of the differing bits */
    RESOLVED_CORRECTABLE, /* one bit is still wrong, and is left for the ECC to show */
    UNRESOLVED_TWO_WAYS,  /* the ECC accepts exactly two results */
    UNRESOLVED,
    RESOLUTIONS
};

struct merge_result {
    uint64_t chunks[RESOLUTIONS]; /* in written blocks */
    uint32_t rivals_added;
    bool cut_short; /* in every read */
    struct dump_checksum written;
};

struct merge_input {
    const char *name;
    const struct flash *flash; /* NULL for a plain image */
};

/* Refuses reads of different cards. Gives the longest, whose format the output gets. */
const struct flash *merge_check_reads(const struct merge_input *reads, size_t count,
                                      struct error *err);

bool merge_dumps(const struct merge_input *reads, size_t count, const struct flash *longest,
                 struct dump_output output, struct merge_result *result, struct error *err);
