/* Everything that a dump holds, as one disk: the logical sectors, and after them the stale ones:
 * the physical blocks that the map leaves out. A recovered file is a list of runs in this space. */
#ifndef SSMFS_RECOVER_SPACE_H
#define SSMFS_RECOVER_SPACE_H

#include "card/card.h"
#include "media/media.h"

#define NO_SECTOR UINT64_MAX

struct space {
    struct disk disk;
    const struct card *card;
    uint64_t stale_start;
    number_list stale_blocks; /* physical blocks, in order */
};

bool space_open(struct space *space, const struct card *card, struct error *err);
void space_close(struct space *space);

/* The physical block that holds SECTOR, or NO_BLOCK. */
uint32_t space_block(const struct space *space, uint64_t sector);

/* Where a stale block starts. */
uint64_t space_stale_sector(const struct space *space, uint32_t block);

struct run {
    uint64_t index;  /* of its first sector within the file */
    uint64_t sector; /* NO_SECTOR for a stretch that is missing */
    uint64_t count;
};

typedef VEC(struct run) run_list;

static inline uint64_t runs_length(const run_list *runs)
{
    return runs->count ? vec_last(runs)->index + vec_last(runs)->count : 0;
}

bool runs_append(run_list *runs, uint64_t sector, uint64_t count, struct error *err);
bool runs_append_chain(run_list *runs, const extent_list *chain, const struct fat_layout *layout,
                       struct error *err);
void runs_cut(run_list *runs, uint64_t length);

/* A file's bytes. */
struct content {
    struct disk *disk;
    run_list runs;
    uint64_t size;
};

/* What the runs do not reach is zeros, and missing. */
bool content_read_sectors(const struct content *content, uint64_t first, size_t count,
                          uint8_t *data, enum health *health, struct error *err);

/* WORST may be NULL. */
bool content_read(const struct content *content, uint64_t offset, size_t size, uint8_t *data,
                  enum health *worst, struct error *err);
struct media_source content_source(const struct content *content);

static inline void content_free(struct content *content)
{
    free(content->runs.items);
}

/* Measures a live file. */
bool node_measure(const struct fat_volume *volume, const struct fat_node *node,
                  struct measurement *measurement, struct error *err);

#endif
