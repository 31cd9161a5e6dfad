/* SmartMedia's flash translation layer (FTL), which xD cards share. This header is private to its
 * folder.
 *
 * A card is divided into zones of up to 1,024 blocks, which hold up to 1,000 logical blocks. There
 * is no table: every page's spare area names the logical block, within the zone, that its block
 * holds. To change a block, a device programs a free one of the zone and then erases the old one.
 * A power cut in between leaves two copies, and nothing in the format says which is the newer.
 *
 * Opening a dump therefore surveys the spares of all blocks (survey.c), finds the CIS (cis.c), and
 * chooses among blocks with one address (clashes.c). The result is the map in `struct flash`. */
#pragma once

#include "flash/smartmedia/faults.h"

/* What only this mapping knows of a block. */
struct block_state {
    uint32_t erased_at;        /* the writer's count of barriers when it erased the block, or 0 */
    uint32_t programmed_at;    /* the same for when it programmed the block */
    uint8_t turn;              /* of the leaving mark that it has, or will get */
    _Atomic uint8_t soundness; /* whether it has an unreadable sector, once read.c has looked */
    bool leaving : 1;          /* has a leaving mark */
    bool voted : 1;            /* its address was in doubt */
    bool stray : 1;            /* may belong to the next zone: see ftl.skipped_blocks */
    bool arriving : 1;         /* has the arriving mark */
    bool has_stuck_line : 1;   /* lost, and one bit is the same in all its bytes */
    bool lacks_spares : 1;     /* lost, with data in its pages and nothing in their spares */
};

struct zone {
    bool incomplete; /* blocks are lost or absent, so "unmapped" proves nothing */
    uint32_t free;   /* counting blocks that wait to be erased */
    uint32_t cursor; /* the block last given to a logical block that had none */
};

struct ftl {
    struct flash flash;
    struct dump dump;
    const struct geometry *geometry;
    struct block_state *state; /* by physical number */
    struct zone *zones;
    uint32_t skipped_blocks; /* bad blocks that the dumping tool seems to have left out */
    uint32_t cis_page;       /* the sector of its block that holds the CIS */
    enum health cis_health;
    bool ecc_detected;              /* the ECC mode in use is the one that the dump shows */
    bool ecc_failing;               /* most codes fail even in that mode */
    _Atomic bool has_uneven_blocks; /* some block's first and last spares disagree */
    struct reader_faults *faults;   /* owned here, and used by `dump`; may be NULL */
    struct ftl_writer *writer;      /* NULL until the first write */
};

static inline bool block_is_marked_bad(const struct block *block)
{
    return (block->failed && !block->zeroed) || block->role == BLOCK_BAD;
}

static inline uint32_t ftl_zone_of_logical(const struct ftl *ftl, uint32_t logical)
{
    return logical / geometry_zone_logical(ftl->geometry);
}

/* Builds the map. It reads two spares of each block, and all of those in doubt. */
bool ftl_build_map(struct ftl *ftl, struct error *err);

/* Where a CIS belongs: the first block that is not marked bad. */
uint32_t ftl_first_good_block(const struct ftl *ftl);

/* The three steps of building the map. The first gives every block its role and address, and the
 * last chooses among blocks with one address. */
bool survey_blocks(struct ftl *ftl, struct error *err);
bool ftl_find_cis(struct ftl *ftl, struct error *err);
bool ftl_resolve_clashes(struct ftl *ftl, struct error *err);

/* Decides one block's role and address by a vote of all its spares. */
bool survey_vote(struct ftl *ftl, uint32_t number, struct error *err);

/* Sectors of one block, corrected, with their spares. */
struct sectors {
    struct record records[MAX_BLOCK_SECTORS];
    enum health health[MAX_BLOCK_SECTORS];
};

bool ftl_read_records(const struct ftl *ftl, uint32_t block, uint32_t page, size_t count,
                      struct sectors *sectors, struct error *err);
/* Whether two copies of a block hold different versions of a sector. */
bool sectors_conflict(const struct sectors *a, const struct sectors *b, size_t index);
/* What the dump holds of a logical block, without what waits to be written. */
bool ftl_read_logical(const struct ftl *ftl, uint32_t logical, uint32_t page, size_t count,
                      uint8_t *data, enum health *health, struct error *err);

/* The operations of struct disk and struct flash. */
bool ftl_disk_read(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                   enum health *health, struct error *err);
bool ftl_disk_write(struct disk *disk, uint64_t first, size_t count, const uint8_t *data,
                    struct error *err);
bool ftl_disk_flush(struct disk *disk, enum flush level, struct error *err);
bool ftl_disk_foresee(struct disk *disk, uint64_t sector, struct error *err);
bool ftl_read_block(const struct flash *flash, uint32_t block, uint32_t page, size_t count,
                    uint8_t *data, enum health *health, struct error *err);
void ftl_diagnose(const struct flash *flash, struct findings *findings);
bool ftl_is_fit_for_writing(const struct flash *flash, struct sector_uses uses, struct error *err);
bool ftl_has_room(const struct flash *flash, struct disk *changes, struct error *err);
bool ftl_tidy(struct flash *flash, struct sector_uses uses, uint32_t *tidied, struct error *err);
bool ftl_write_cis(struct flash *flash, const uint8_t *sector, struct error *err);
bool ftl_write_repaired(const struct flash *flash, struct disk *disk, const uint8_t *new_cis,
                        struct dump_output output, struct findings *changes, struct error *err);

/* NULL unless FLASH is a SmartMedia dump with a block map. */
const struct ftl *ftl_of(const struct flash *flash);
