/* The flash translation layer: a NAND dump as a disk. */
#ifndef SSMFS_FLASH_SMARTMEDIA_FTL_H
#define SSMFS_FLASH_SMARTMEDIA_FTL_H

#include "disk/disk.h"
#include "flash/smartmedia/dump.h"

#include <stdatomic.h>

#define NO_BLOCK UINT32_MAX

enum __attribute__((packed)) block_role {
    BLOCK_FREE,
    BLOCK_DIRTY, /* holds nothing, but is not quite erased */
    BLOCK_CIS,
    BLOCK_RESERVED, /* has an address outside the map, or is kept for a missing CIS */
    BLOCK_USED,
    BLOCK_RIVAL,      /* a complete copy that was not chosen */
    BLOCK_SUPERSEDED, /* what an interrupted update left */
    BLOCK_RETIRED,    /* marked failed, and replaced */
    BLOCK_BAD,
    BLOCK_LOST,   /* holds data, but no address can be read */
    BLOCK_ABSENT, /* beyond the end of the file */
    BLOCK_ROLES
};

struct block {
    uint32_t logical;   /* NO_BLOCK if it has no address */
    uint32_t next_copy; /* of the same logical block */
    uint32_t erased_at; /* the writer's count of barriers */
    enum block_role role;
    uint8_t written;           /* sectors */
    uint8_t turn;              /* of the leaving mark that it has, or will get */
    _Atomic uint8_t soundness; /* read.c's memo */
    bool failed : 1;           /* marked bad, yet it has an address */
    bool leaving : 1;          /* has a leaving mark */
    bool voted : 1;            /* its address was in doubt */
    bool stray : 1;            /* may belong to the next zone: see ftl.skipped_blocks */
    bool blank_edge : 1;       /* it starts or ends with FF, as after a torn write */
    bool contested : 1;        /* another complete copy differs from it */
};

struct zone {
    bool incomplete; /* blocks are lost or absent, so "unmapped" proves nothing */
    uint32_t free;   /* counting blocks that wait to be erased */
    uint32_t cursor;
};

struct ftl_writer;

struct ftl {
    struct disk disk;
    const struct dump *dump;
    const struct geometry *geometry;
    enum ecc_mode ecc;
    struct block *blocks; /* by physical number */
    uint32_t *map;        /* by logical number: the chosen block */
    uint32_t *copies;     /* by logical number: the first of all blocks with that address */
    struct zone *zones;
    uint32_t skipped_blocks; /* bad blocks that the dumping tool seems to have left out */

    uint32_t cis_block;
    uint32_t cis_page;
    enum health cis_health;
    uint8_t cis[SECTOR_SIZE];

    struct ftl_writer *writer;
};

/* Builds the block map. Reads two spares of each block, and all of those in doubt. */
bool ftl_open(struct ftl *ftl, const struct dump *dump, enum ecc_mode ecc, struct error *err);
void ftl_close(struct ftl *ftl);

/* Reads sectors of any physical block, with correction. */
bool ftl_read_physical(const struct ftl *ftl, uint32_t block, uint32_t page, size_t count,
                       uint8_t *data, enum health *health, struct error *err);

/* Makes BLOCK, which must have an address, the copy that the disk shows. */
void ftl_choose(struct ftl *ftl, uint32_t block);

uint32_t ftl_count_role(const struct ftl *ftl, enum block_role role);

/* Where a CIS belongs: the first block that is not marked bad. */
uint32_t ftl_first_good_block(const struct ftl *ftl);
const char *block_role_name(enum block_role role);

static inline bool block_is_complete(const struct ftl *ftl, const struct block *block)
{
    return block->written == ftl->geometry->block_sectors;
}

static inline bool block_is_marked_bad(const struct block *block)
{
    return block->failed || block->role == BLOCK_BAD;
}

static inline uint32_t ftl_zone_of_logical(const struct ftl *ftl, uint32_t logical)
{
    return logical / geometry_zone_logical(ftl->geometry);
}

#define ftl_each_copy(copy, ftl, logical)                                                          \
    for (uint32_t(copy) = (ftl)->copies[logical]; (copy) != NO_BLOCK;                              \
         (copy) = (ftl)->blocks[copy].next_copy)

/* Fails, with the cause, if writing could destroy what the dump still holds. */
bool ftl_is_fit_for_writing(const struct ftl *ftl, struct error *err);

/* Tells whether a logical sector holds bytes of a file. */
typedef bool sector_test(const void *context, uint64_t sector);

/* Finishes or undoes interrupted updates, and counts the blocks that it had to touch. */
bool ftl_tidy(struct ftl *ftl, sector_test *holds_data, const void *context, uint32_t *tidied,
              struct error *err);

#endif
