/* Making one sector out of several plain reads of it.
 *
 * A plain image has no ECC, so the reads can only be compared. But they are not all equal
 * witnesses. A tool that cannot read a sector puts filler in its place: zeros, FF, or a short
 * marker over and over. Two reads fail at the same sectors and fill them alike, so their agreement
 * proves nothing. Filler therefore never outvotes data. It may still be what the card holds, so
 * data prevails over it for certain only if a second read has the same. */
#pragma once

#include "disk/disk.h"

/* How the result came by a sector. */
enum sector_source {
    SECTOR_AGREED,    /* every read has it, and the same */
    SECTOR_FROM_SOME, /* those that have it agree */
    SECTOR_BY_MAJORITY,
    SECTOR_OVER_FILLER, /* nothing bears it out against the filler of other reads */
    SECTOR_DISPUTED,
    SECTOR_UNREAD,
    SECTOR_SOURCES
};

static inline bool sector_source_is_doubtful(enum sector_source source)
{
    return source == SECTOR_OVER_FILLER || source == SECTOR_DISPUTED || source == SECTOR_UNREAD;
}

enum { MOST_VOTERS = 32 };

/* The sets have a bit for each read. */
struct sector_vote {
    enum sector_source source;
    size_t winner;      /* the read whose bytes are taken */
    uint32_t voters;    /* the reads that have the sector */
    uint32_t with_data; /* those of them in which it is not filler */
    bool data_differs;  /* among those reads */
};

/* A copy is NULL if that read lacks the sector. */
struct sector_vote vote_on_sector(const uint8_t *const *copies, size_t count);
