/* The flash mapping interface: a dump of a chip as a disk, and the physical blocks behind it.
 *
 * A mapping fills in `struct flash` when it opens. Check, recovery and the block map need no more
 * than that and `read_block`; the other operations are for mappings that can be written. */
#pragma once

#include "base/findings.h"
#include "base/progress.h"
#include "disk/disk.h"
#include "image/image.h"

#define NO_BLOCK UINT32_MAX

/* The largest block of any mapping, so that one fits on the stack. */
enum { MAX_BLOCK_SECTORS = 32 };

enum ecc_mode { ECC_AUTO, ECC_ON, ECC_OFF, ECC_SWAPPED };
extern const char *const ecc_mode_names[];

enum __attribute__((packed)) block_role {
    BLOCK_FREE,
    BLOCK_DIRTY, /* holds nothing, but is not quite erased */
    BLOCK_CIS,
    BLOCK_RESERVED, /* the mapping's own, or has an address outside the map */
    BLOCK_USED,
    BLOCK_RIVAL,      /* a complete copy that was not chosen */
    BLOCK_SUPERSEDED, /* an older copy, or what an interrupted update left */
    BLOCK_RETIRED,    /* marked failed, and replaced */
    BLOCK_BAD,
    BLOCK_LOST,   /* holds data, but no address can be read */
    BLOCK_ABSENT, /* beyond the end of the file */
    BLOCK_ROLES
};

const char *block_role_name(enum block_role role);

struct block {
    uint32_t logical;   /* NO_BLOCK if it has no address */
    uint32_t next_copy; /* of the same logical block */
    enum block_role role;
    uint8_t written; /* sectors */
    bool failed;     /* marked bad, yet it has an address */
    bool contested;  /* another complete copy differs from it */
    bool decided;    /* and yet the volume or a file's content showed this one to be right */
};

/* The first member of each mapping's own struct. */
struct flash {
    struct disk disk;
    const struct flash_ops *ops;
    const char *format, *title; /* "raw", and for people, "raw NAND dump" */
    const char *advice;         /* what to do if it has no volume; may be NULL */
    uint32_t page_bytes, block_sectors, zone_blocks, block_count;
    uint64_t card_sectors; /* of the standard card that it is; 0 if it is none */
    enum ecc_mode ecc;
    bool is_rom, has_spare_file;
    bool has_lost_blocks; /* for flash_read_mapped */
    bool took_partition;  /* the user's choice of partition was among the dump's, not the disk's */
    bool has_stuck_bits;  /* which reading corrects in every page, without a trace in its health */

    /* All NULL if the dump has lost its addresses. The disk then has the blocks as they lie. */
    struct block *blocks; /* by physical number */
    uint32_t *map;        /* by logical number: the chosen block */
    uint32_t *copies;     /* by logical number: the first of all blocks with that address */

    uint32_t cis_block; /* NO_BLOCK if there is no CIS */
    uint8_t cis[SECTOR_SIZE];
};

struct sector_uses {
    enum sector_use (*of)(const void *context, uint64_t sector);
    const void *context;
};

/* Where a new dump goes. */
struct dump_output {
    struct store *pages, *spares; /* `spares` only for a split dump */
    unsigned threads;
    struct progress *progress;
};

struct flash_ops {
    /* Reads sectors of any physical block, with correction. */
    bool (*read_block)(const struct flash *flash, uint32_t block, uint32_t page, size_t count,
                       uint8_t *data, enum health *health, struct error *err);
    /* Says what opening found out, without reading any more. */
    void (*diagnose)(const struct flash *flash, struct findings *findings);
    /* Releases what the mapping holds beyond `struct flash`. May be NULL, as may all below. */
    void (*close)(struct flash *flash);

    /* Fails, with the cause, if writing could destroy what the dump still holds. */
    bool (*is_fit_for_writing)(const struct flash *flash, struct sector_uses uses,
                               struct error *err);
    /* Fails with ENOSPC unless there are blocks for all that was written to CHANGES, an overlay. */
    bool (*has_room)(const struct flash *flash, struct disk *changes, struct error *err);
    /* Comes before the first write. Finishes or undoes the updates that ssmfs itself left halfway,
     * and counts the blocks that it had to touch. */
    bool (*tidy)(struct flash *flash, struct sector_uses uses, uint32_t *tidied, struct error *err);
    bool (*write_cis)(struct flash *flash, const uint8_t *sector, struct error *err);
    /* Writes a dump like this one that holds DISK, with NEW_CIS if its own is gone. */
    bool (*write_repaired)(const struct flash *flash, struct disk *disk, const uint8_t *new_cis,
                           struct dump_output output, struct findings *changes, struct error *err);
};

/* What the user said of an image. */
struct flash_request {
    const struct image *image, *spares; /* `spares` may be NULL */
    const char *format;                 /* one of flash_format_names */
    bool card_is_named;
    uint32_t megabytes; /* of that card, if it is bare flash */
    enum ecc_mode ecc;
    uint32_t partition; /* 0 if the user chose none */
    /* The sector after the last that a disk's volume lays claim to, or 0: evidence from above. */
    bool (*volume_end)(struct disk *disk, uint64_t *end, struct error *err);
};

struct mapping {
    const char *const *formats; /* that it answers to, ended by NULL */
    /* Leaves *FLASH NULL if the image is not of this kind. Else it starts with flash_create. */
    bool (*open)(struct flash **flash, const struct flash_request *request, struct error *err);
    /* The same, but anywhere in the image, which costs more. It is asked only when no mapping
     * opened and there is no plain volume. May be NULL. */
    bool (*search)(struct flash **flash, const struct flash_request *request, struct error *err);
};

/* "auto", "logical" and every mapping's formats, ended by NULL. */
enum { MAX_FORMAT_NAMES = 32 };
void flash_format_names(const char *names[MAX_FORMAT_NAMES]);

/* Leaves *FLASH NULL for a plain image. It needs closing even on failure. */
bool flash_open(struct flash **flash, const struct flash_request *request, struct error *err);
void flash_close(struct flash **flash);

/* For mappings: a zeroed struct of SIZE bytes that starts with *FLASH, and then an empty map for
 * its blocks and its disk. */
void *flash_create(struct flash **flash, size_t size, const struct flash_ops *ops,
                   struct error *err);
bool flash_make_map(struct flash *flash, struct error *err);

/* For mappings without ECC: a disk's read by the map and `read_block`. Unmapped sectors are zeros,
 * and missing if a block is lost. */
bool flash_read_mapped(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                       enum health *health, struct error *err);

/* Sectors of the image from a byte offset, as a plain image would give them. */
bool flash_read_image(const struct image *image, uint64_t offset, size_t count, uint8_t *data,
                      enum health *health, struct error *err);

/* For `search`: whether a FAT boot sector starts in these bytes. What follows one may be a file. */
bool holds_boot_sector(const uint8_t *bytes, size_t size);

/* Puts BLOCK, which must have an address, first among the copies of it. */
void flash_link_copy(struct flash *flash, uint32_t block);

/* Makes BLOCK, one of those copies, the one that the disk shows. */
void flash_choose(struct flash *flash, uint32_t block);

uint32_t flash_count_role(const struct flash *flash, enum block_role role);

/* These two take NULL for a plain image. */
static inline const char *flash_format(const struct flash *flash)
{
    return flash ? flash->format : "logical";
}

static inline const char *flash_title(const struct flash *flash)
{
    return flash ? flash->title : "plain sector image";
}

static inline uint32_t flash_logical_blocks(const struct flash *flash)
{
    return (uint32_t)divide_up(flash->disk.sectors, flash->block_sectors);
}

static inline bool block_is_complete(const struct flash *flash, const struct block *block)
{
    return block->written == flash->block_sectors;
}

/* Whether it is marked bad, by the factory or since. */
static inline bool block_is_bad(const struct block *block)
{
    return block->role == BLOCK_BAD || block->role == BLOCK_RETIRED || block->failed;
}

/* Whether it may hold data that the disk does not show. */
static inline bool block_is_stale(const struct block *block)
{
    return block->role == BLOCK_RIVAL || block->role == BLOCK_SUPERSEDED ||
           block->role == BLOCK_RETIRED || block->role == BLOCK_LOST;
}

#define flash_each_copy(copy, flash, logical)                                                      \
    for (uint32_t(copy) = (flash)->copies[logical]; (copy) != NO_BLOCK;                            \
         (copy) = (flash)->blocks[copy].next_copy)

#define NANDDUMP_COMMAND "`nanddump --noecc --oob --bb=dumpbad`"
