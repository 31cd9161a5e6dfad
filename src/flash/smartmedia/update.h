/* Writing to a dump in place, so that a crash at any moment loses nothing that was flushed.
 *
 * Written sectors wait in buffers, one for each logical block (write.c). An update then marks the
 * old block as leaving, programs a free block, and erases the old one later (update.c). The host
 * may reorder writes, so a barrier stands between those steps, and many updates share each barrier.
 *
 * A newly mapped block has no old one to mark. The first of a series, the herald, keeps an arriving
 * mark until all are safe. After a crash, the marks show what to finish or erase (tidy.c). */
#pragma once

#include "flash/smartmedia/ftl.h"

/* Lays sectors that wait in the write buffer over what was read from the dump. */
void writer_apply_buffered(const struct ftl *ftl, uint32_t logical, uint32_t page, size_t count,
                           uint8_t *data, enum health *health);

enum { BUFFERED_BLOCKS = 16, PENDING_ERASES = 64 };

struct buffered_block {
    uint32_t logical;
    uint32_t fresh;    /* a bit for each sector that holds new data; 0 if the buffer is unused */
    uint64_t last_use; /* the writer's `uses` when it was last written to */
    struct record records[MAX_BLOCK_SECTORS];
};

struct ftl_writer {
    struct buffered_block buffers[BUFFERED_BLOCKS];
    uint64_t uses;                    /* counts writes to the buffers */
    uint32_t pending[PENDING_ERASES]; /* replaced blocks, erased once their successors are safe */
    size_t pending_count;
    /* By logical block, a bit for each unmapped sector that a file has. NULL if there are none. */
    uint32_t *unmapped_in_files;
    uint32_t barriers;   /* counts them from 1, to tell which writes are on the medium */
    uint32_t herald;     /* the new block that keeps its arriving mark, or NO_BLOCK */
    bool unsynced;       /* something was written since the last barrier */
    bool marks_unsynced; /* and it must be on the medium before a replacement is written */
};

/* Whether an update would free the block, and its zone has another to move it to. */
static inline bool block_can_move(const struct ftl *ftl, uint32_t number)
{
    return !ftl->flash.blocks[number].failed && ftl->zones[number / ZONE_BLOCKS].free;
}

/* Gives FTL its writer, unless it has one. */
bool writer_start(struct ftl *ftl, struct error *err);

/* Programs a free block with the buffer's fresh sectors and the rest of the old block. */
bool writer_update_block(struct ftl *ftl, struct buffered_block *buffer, struct error *err);
/* Gives a logical block its leaving mark now, if that takes no barrier. */
bool writer_mark_ahead(struct ftl *ftl, uint32_t logical, struct error *err);
/* Waits until all new blocks are on the medium, and then takes the mark off their herald. */
bool writer_dismiss_herald(struct ftl *ftl, struct error *err);
/* Erases the replaced blocks, after a barrier that makes their successors safe. */
bool writer_erase_pending(struct ftl *ftl, struct error *err);
bool writer_erase_block(struct ftl *ftl, uint32_t block, struct error *err);

/* Erases a block that the map does not use, and makes it free. */
bool writer_release_leftover(struct ftl *ftl, uint32_t number, struct error *err);

/* Orders all writes so far before all later ones. It does nothing if there were none. */
bool writer_barrier(struct ftl *ftl, struct error *err);
