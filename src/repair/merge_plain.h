/* Combining several plain images of one card, each of which may lack other sectors. */
#pragma once

#include "card/export.h"

enum sector_source {
    SECTOR_AGREED,    /* every read has it, and the same */
    SECTOR_FROM_SOME, /* those that have it agree */
    SECTOR_BY_MAJORITY,
    SECTOR_DISPUTED,
    SECTOR_UNREAD,
    SECTOR_SOURCES
};

/* Counts the sectors by where they came from, and refuses images of different cards. */
bool merge_plain(const struct card *reads, size_t count, struct exporter *exporter,
                 uint64_t sectors[SECTOR_SOURCES], struct error *err);
