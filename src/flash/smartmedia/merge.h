/* Combining several reads of one card into one dump. */
#ifndef SSMFS_FLASH_SMARTMEDIA_MERGE_H
#define SSMFS_FLASH_SMARTMEDIA_MERGE_H

#include "card/export.h"
#include "flash/smartmedia/vote.h"

struct merge_result {
    uint64_t chunks[RESOLUTIONS]; /* in written blocks */
    uint32_t rivals_added;
    bool cut_short; /* in every read */
};

/* Refuses reads of different cards. The output has the container of the longest read. */
bool merge_cards(const struct card *cards, size_t count, struct export_target target,
                 struct merge_result *result, struct error *err);

#endif
