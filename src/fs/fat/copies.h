/* Choosing between copies of the FAT that differ, by the evidence of the folders.
 *
 * Neither copy can be trusted as a whole, since many devices never update the second and damage
 * strikes both. So each chain is followed in each, and the one that agrees with its entry's size
 * and with the other entries' starts is put into the table. */
#pragma once

#include "fs/fat/table.h"

/* One copy as the disk has it. */
struct fat_copy {
    uint8_t *bytes;
    enum health *health; /* of each sector */
    uint64_t *garbage;   /* sectors that can be read, but make no sense */
    uint64_t *joined;    /* clusters that more than one link leads to */
    bool refuted;        /* some file's chain is not as this copy has it */
};

/* What is known while a volume opens. It exists only if the copies differ. */
struct fat_copies {
    struct fat_copy stored[2]; /* by FAT_FIRST_COPY and FAT_SECOND_COPY */
    uint64_t *starts;          /* the first clusters of the files and folders met so far */

    /* The sectors of the first copy that some chosen chain contradicts, and that one bears out. */
    uint64_t *overruled, *upheld;

    number_list overruns; /* last clusters of files whose chains do not end there */
    bool disagree;        /* about some file's chain, even if nothing told which is right */
    uint64_t steps_left;  /* bounds all walks together, since chains may be cross-linked */
};

static inline uint32_t copies_value(const struct fat_table *table, size_t copy, uint32_t cluster)
{
    return fat_table_decode(table->copies->stored[copy].bytes, table->layout->bits, cluster);
}

/* Whether the second copy has the mark of fat_table_announce for CLUSTER. */
bool copies_have_mark(const struct fat_table *table, uint32_t cluster);

enum chain_choice {
    CHOICE_CLEAR,
    CHOICE_TIED,     /* the first copy's, though the second has another that fits as well */
    CHOICE_DOUBTFUL, /* the second copy's, though the first has another that is long enough */
};

/* Puts the best chain from START in the table. WANTED is a file's length, or the most for a folder.
 */
bool copies_choose_chain(struct fat_table *table, uint32_t start, uint32_t wanted, bool is_folder,
                         enum chain_choice *choice, struct error *err);

/* A second copy that other files have shown to be out of date casts no doubt. */
static inline bool copies_break_ties(const struct fat_copies *copies)
{
    return copies->stored[FAT_SECOND_COPY].refuted && !copies->stored[FAT_FIRST_COPY].refuted;
}

/* Once all chains are chosen, settles the clusters that have no owner, and finds our own leftovers.
 */
bool copies_finish(struct fat_table *table, const uint32_t *owners, struct error *err);

void copies_close(struct fat_copies **copies);
