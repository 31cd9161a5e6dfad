/* The PCMCIA flash translation layer ("FTL100"), as on linear flash cards.
 *
 * A partition is a row of erase blocks, which the standard and our messages call erase units. Each
 * starts with a header and a table. The table has a word for each sector of the erase block, which
 * says whether that is free, deleted, or holds a given logical sector. A few erase blocks are
 * spares: to reclaim deleted sectors, the driver copies an erase block into one and erases the old.
 *
 * Sectors are mapped one by one, so a block of `struct flash` is a single sector here. Only Linux's
 * dialect has been tried. */
#pragma once

#include "flash/flash.h"

enum {
    PCMCIA_HEADER_SIZE = 52,
    HEADER_SIGNATURE = 8, /* the offset of "FTL100" */
    TABLE_WORD_BYTES = 4,
    TABLE_OWN = 0x30, /* the word for a sector that the header or the table takes up */
};

/* What all the headers of a partition share. */
struct pcmcia_layout {
    uint64_t start; /* in the image */
    uint32_t erase_blocks, spares, erase_block_sectors;
    uint32_t logical_sectors;
    uint32_t table_offset; /* in bytes from the start of each erase block */
    uint8_t flags;
};

enum erase_block_state {
    ERASE_BLOCK_IN_USE,
    ERASE_BLOCK_SPARE,
    ERASE_BLOCK_FILLING,    /* a spare that another erase block was being copied to */
    ERASE_BLOCK_HEADERLESS, /* its table looks sound, but nothing says whether it is current */
    ERASE_BLOCK_ERASED,
    ERASE_BLOCK_LOST, /* unread, cut off, or overwritten */
    ERASE_BLOCK_STATES
};

struct erase_block {
    enum erase_block_state state;
    uint32_t number; /* logical */
};

/* Whether its header or its table shows it to be part of a partition. */
static inline bool erase_block_is_recognised(const struct erase_block *erase_block)
{
    return erase_block->state != ERASE_BLOCK_ERASED && erase_block->state != ERASE_BLOCK_LOST;
}

/* Fills in LAYOUT, except for `start`. Returns false if HEADER is none. */
bool pcmcia_header_decode(const uint8_t *header, struct pcmcia_layout *layout);

/* LAYOUT comes with the start of the first header that was found. Moves that back over the erase
 * blocks before it that have lost theirs. */
bool pcmcia_find_start(const struct image *image, struct pcmcia_layout *layout, struct error *err);

/* Where the partition would start if the erase blocks that its end lacks lay, ruined, before it. */
bool pcmcia_earliest_start(const struct image *image, const struct pcmcia_layout *layout,
                           uint64_t *start, struct error *err);

/* Reads the header and the first word of the partition's erase block number INDEX. */
bool erase_block_examine(const struct image *image, const struct pcmcia_layout *layout,
                         uint32_t index, struct erase_block *erase_block, struct error *err);

static inline uint64_t erase_block_offset(const struct pcmcia_layout *layout, uint32_t index)
{
    return layout->start + (uint64_t)index * layout->erase_block_sectors * SECTOR_SIZE;
}
