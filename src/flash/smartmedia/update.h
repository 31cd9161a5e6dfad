/* What the files that change a dump share. */
#pragma once

#include "flash/smartmedia/ftl.h"

/* write.c: lays sectors that wait in the write buffer over what was read from the dump. */
void apply_buffered(const struct ftl *ftl, uint32_t logical, uint32_t page, size_t count,
                    uint8_t *data, enum health *health);

/* update.c */
enum { BUFFERED_BLOCKS = 16, PENDING_ERASES = 64 };

struct buffered_block {
    uint32_t logical;
    uint32_t fresh; /* a bit for each sector that holds new data; 0 if the buffer is unused */
    uint64_t last_use;
    struct record records[MAX_BLOCK_SECTORS];
};

struct ftl_writer {
    struct buffered_block buffers[BUFFERED_BLOCKS];
    uint64_t uses;
    uint32_t pending[PENDING_ERASES]; /* replaced blocks, erased once their successors are safe */
    size_t pending_count;
    uint32_t
        *unmapped_in_files; /* by logical block: a bit for each sector; NULL if there are none */
    uint32_t barriers;
    uint32_t herald; /* the new block that keeps its arriving mark, or NO_BLOCK: see announce */
    bool unsynced, marks_unsynced;
};

static inline bool block_can_move(const struct ftl *ftl, uint32_t number)
{
    return !ftl->flash.blocks[number].failed && ftl->zones[number / ZONE_BLOCKS].free;
}

bool writer_start(struct ftl *ftl, struct error *err);

/* Programs a free block with the buffer's fresh sectors and the rest of the old block. */
bool update_block(struct ftl *ftl, struct buffered_block *buffer, struct error *err);
/* Gives a logical block its leaving mark now, if that takes no barrier. */
bool mark_ahead(struct ftl *ftl, uint32_t logical, struct error *err);
/* Waits until all new blocks are on the medium, and then takes the mark off their herald. */
bool dismiss_herald(struct ftl *ftl, struct error *err);
bool erase_pending(struct ftl *ftl, struct error *err);
bool erase_block(struct ftl *ftl, uint32_t block, struct error *err);

/* Erases a block that the map does not use, and makes it free. */
bool release_leftover(struct ftl *ftl, uint32_t number, struct error *err);
bool writer_barrier(struct ftl *ftl, struct error *err);
