/* Choosing between copies of the FAT that differ, by the evidence of the folders.
 *
 * Neither copy can be trusted as a whole, since many devices never update the second and damage
 * strikes both. So each chain is followed in each, and the one that agrees with its entry's size
 * and with the other entries' starts is put into the table. */
#pragma once

#include "fs/fat/table.h"

struct fat_copy {
    uint8_t *bytes;
    enum health *health;
    uint64_t *garbage; /* sectors that can be read, but make no sense */
    uint64_t *joined;  /* clusters that more than one link leads to */
    bool refuted;      /* some file's chain is not as this copy has it */
};

struct fat_copies {
    struct fat_copy stored[2];
    uint64_t *starts;             /* of the files and folders met so far */
    uint64_t *overruled, *upheld; /* sectors of the first copy, by the files in them */
    number_list overruns;         /* last clusters of files whose chains do not end there */
    bool disagree;                /* about some file's chain, even if nothing told which is right */
    uint64_t steps_left;
};

static inline uint32_t stored_value(const struct fat_table *table, size_t copy, uint32_t cluster)
{
    return table_decode(table->copies->stored[copy].bytes, table->layout->bits, cluster);
}

/* Whether the second copy has the mark of table_announce for CLUSTER. */
bool copies_have_mark(const struct fat_table *table, uint32_t cluster);

enum chain_choice {
    CHOICE_CLEAR,
    CHOICE_TIED, /* the first copy's, though the second has another that fits as well */
    CHOICE_DOUBTFUL,
};

/* Puts the best chain from START in the table. WANTED is a file's length, or the most for a folder.
 */
bool copies_choose_chain(struct fat_table *table, uint32_t start, uint32_t wanted, bool is_folder,
                         enum chain_choice *choice, struct error *err);

/* A second copy that other files have shown to be out of date casts no doubt. */
static inline bool copies_break_ties(const struct fat_copies *copies)
{
    return copies->stored[1].refuted && !copies->stored[0].refuted;
}

/* Once all chains are chosen, settles the clusters that have no owner, and finds our own leftovers.
 */
bool copies_finish(struct fat_table *table, const uint32_t *owners, struct error *err);

void copies_close(struct fat_copies **copies);
