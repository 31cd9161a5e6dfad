/* The interface between a flash mapping and the layers above it.
 *
 * A flash chip cannot overwrite in place, so its firmware keeps moving data about. A dump of the
 * chip is therefore a row of physical blocks, some of which hold a logical block of the disk that
 * the device showed. The others are free, bad, the firmware's own, or older copies. A mapping is
 * the code that knows one firmware's scheme. When it opens a dump, it fills in a `struct flash`,
 * which gives each physical block a role and says where each logical block lies.
 *
 * The file system reads through `disk`. Checking, recovery and the block map also look at the
 * physical blocks, and need nothing but this header to do so. docs/architecture.md has the recipe
 * for a new mapping. */
#pragma once

#include "base/findings.h"
#include "base/progress.h"
#include "disk/disk.h"
#include "image/image.h"

#define NO_BLOCK UINT32_MAX

/* The largest block of any mapping, so that one fits on the stack. */
enum { MAX_BLOCK_SECTORS = 32 };

enum ecc_mode {
    ECC_AUTO, /* only in a request: the mapping is to find out */
    ECC_ON,
    ECC_OFF,
    ECC_SWAPPED, /* on, with the first two bytes of each code in the other order */
};

/* By mode, and ended by NULL. */
extern const char *const ecc_mode_names[];

enum __attribute__((packed)) block_role {
    BLOCK_FREE,       /* erased; every block of a new map starts so */
    BLOCK_DIRTY,      /* holds nothing, but is not quite erased */
    BLOCK_CIS,        /* holds the card information structure */
    BLOCK_RESERVED,   /* the mapping's own, or has an address outside the map */
    BLOCK_USED,       /* the copy of a logical block that the disk shows */
    BLOCK_RIVAL,      /* a complete copy that was not chosen */
    BLOCK_SUPERSEDED, /* an older copy, or what an interrupted update left */
    BLOCK_RETIRED,    /* marked failed, and replaced */
    BLOCK_BAD,        /* marked bad, and holds no logical block */
    BLOCK_LOST,       /* holds data, but no address can be read */
    BLOCK_ABSENT,     /* beyond the end of the file */
    BLOCK_ROLES
};

const char *block_role_name(enum block_role role);

/* A physical block. All blocks with one logical address are copies of it, and form a list. */
struct block {
    uint32_t logical;   /* its address, or NO_BLOCK if it has none */
    uint32_t next_copy; /* the next physical block with that address, or NO_BLOCK */
    enum block_role role;
    uint8_t written; /* how many of its sectors were programmed */
    bool failed;     /* it is marked bad, yet it has an address */
    bool zeroed;     /* it is `failed` only by a driver's mistake: see spare_is_zeroed_by_driver */
    bool contested;  /* another complete copy differs from it */
    bool decided;    /* it is contested, but the volume, a file or the user chose it */
};

/* An open dump. It is the first member of each mapping's own struct, and `disk` is its first, so a
 * pointer to either can be cast to that struct. */
struct flash {
    /* The logical sectors. `disk.sectors` is required, and `disk.ops` defaults to reading through
     * the map with flash_read_mapped. */
    struct disk disk;

    /* Required. flash_create sets `ops`, and flash_make_map checks them all. */
    const struct flash_ops *ops;
    const char *format;     /* the dump format's name in --format and in JSON, such as "raw" */
    uint32_t block_sectors; /* the size of a block, from 1 to MAX_BLOCK_SECTORS */
    uint32_t block_count;   /* how many physical blocks there are */

    /* Optional. flash_make_map gives each its default if it is still 0 or NULL. */
    const char *title;    /* for people, such as "raw NAND dump"; by default `format` */
    uint32_t page_bytes;  /* what the chip programs at once; by default a sector */
    uint32_t zone_blocks; /* a logical block never leaves its zone; by default all blocks are one */

    /* Optional findings about this dump. */
    const char *advice;   /* what to tell the user if the disk has no volume */
    enum ecc_mode ecc;    /* how `read_block` checks sectors; by default ECC_OFF */
    bool has_lost_blocks; /* flash_read_mapped then calls unmapped sectors missing */
    bool took_partition;  /* --partition chose a part of the dump, and not one of the disk */

    /* Only for SmartMedia. Other mappings leave these alone. */
    uint64_t card_sectors; /* the capacity of the standard card that this is, or else 0 */
    bool is_rom;           /* a mask ROM, which cannot be written and has no ECC */
    bool has_spare_file;   /* the spare areas are in a second file */
    bool has_stuck_bits;   /* reading corrects some in every page, without a trace in its health */
    uint32_t cis_block;    /* NO_BLOCK if there is no CIS */
    uint8_t cis[SECTOR_SIZE];

    /* The map, which flash_make_map allocates and the mapping fills in. All three are NULL if the
     * dump has lost its addresses, and the disk then has the blocks as they lie. */
    struct block *blocks; /* by physical number */
    uint32_t *map;        /* by logical number: the chosen block, or NO_BLOCK */
    uint32_t *copies;     /* by logical number: the first in the list of copies, or NO_BLOCK */
};

/* How a mapping asks the volume above it what a logical sector is used for. */
struct sector_uses {
    enum sector_use (*of)(const void *context, uint64_t sector);
    const void *context;
};

/* Where a new dump goes. */
struct dump_output {
    struct store *pages, *spares; /* `spares` is NULL unless the dump is split */
    unsigned threads;             /* 0 for one on each core */
    struct progress *progress;
};

struct flash_ops {
    /* Required. Reads COUNT sectors of any physical block, from its sector number PAGE on, and
     * corrects them. As with a disk, damage goes into HEALTH and is no error. */
    bool (*read_block)(const struct flash *flash, uint32_t block, uint32_t page, size_t count,
                       uint8_t *data, enum health *health, struct error *err);
    /* Required. Reports what opening found out, without reading any more. */
    void (*diagnose)(const struct flash *flash, struct findings *findings);
    /* Optional. Releases what the mapping holds beyond `struct flash`. */
    void (*close)(struct flash *flash);

    /* A mapping that can be written has all of the next four, and a disk that writes. A read-only
     * one has none of them. */

    /* Fails, with the cause, if writing could destroy what the dump still holds. */
    bool (*is_fit_for_writing)(const struct flash *flash, struct sector_uses uses,
                               struct error *err);
    /* Fails with ENOSPC unless there are blocks for all that was written to CHANGES, an overlay. */
    bool (*has_room)(const struct flash *flash, struct disk *changes, struct error *err);
    /* Comes before the first write. Finishes or undoes the updates that ssmfs itself left halfway,
     * and counts the blocks that it had to touch. */
    bool (*tidy)(struct flash *flash, struct sector_uses uses, uint32_t *tidied, struct error *err);
    /* Replaces the CIS with SECTOR. */
    bool (*write_cis)(struct flash *flash, const uint8_t *sector, struct error *err);

    /* Optional, and only for SmartMedia, since no other dump can be read back (readback.h). Writes
     * a dump like this one that holds DISK, with NEW_CIS if its own is gone. */
    bool (*write_repaired)(const struct flash *flash, struct disk *disk, const uint8_t *new_cis,
                           struct dump_output output, struct findings *changes, struct error *err);
};

/* An image to open, and what the user said of it. */
struct flash_request {
    const struct image *image;  /* required */
    const struct image *spares; /* the file of spare areas, or NULL */
    const char *format;         /* required: one of flash_format_names */
    bool card_is_named;         /* the user named the card, so its size is not guessed */
    uint32_t megabytes;         /* the size of that card if it is bare flash, or else 0 */
    enum ecc_mode ecc;
    uint32_t partition; /* counted from 1; 0 if the user chose none */
    /* Required. Gives the sector after the last that a disk's volume lays claim to, or 0 if it has
     * no volume. This lets a mapping use evidence from the file system, which lies above it. */
    bool (*volume_end)(struct disk *disk, uint64_t *end, struct error *err);
};

/* One firmware's scheme. flash.c lists them all. */
struct mapping {
    /* Required. The dump formats that it answers to, ended by NULL. */
    const char *const *formats;
    /* Required. If the image is not of this kind, succeeds and leaves *FLASH NULL. It is asked of
     * every image, so it should look only where its signature belongs. */
    bool (*open)(struct flash **flash, const struct flash_request *request, struct error *err);
    /* Optional. The same, but it looks anywhere in the image, which costs more. It is asked only
     * when no mapping opened and there is no plain volume. */
    bool (*search)(struct flash **flash, const struct flash_request *request, struct error *err);
};

/* "auto", "logical" and every mapping's formats, ended by NULL. */
enum { MAX_FORMAT_NAMES = 32 };
void flash_format_names(const char *names[MAX_FORMAT_NAMES]);

/* Leaves *FLASH NULL for a plain image. *FLASH needs closing even on failure. */
bool flash_open(struct flash **flash, const struct flash_request *request, struct error *err);
void flash_close(struct flash **flash);

/* A mapping's first step. Allocates its own zeroed struct of SIZE bytes, which starts with a
 * `struct flash`, points *FLASH at that, and returns it. flash_close frees it. */
void *flash_create(struct flash **flash, size_t size, const struct flash_ops *ops,
                   struct error *err);

/* Its second step, once it has set the required fields. Fails, naming the field, if one is not set.
 * Otherwise gives the others their defaults, and makes a map in which every block is free. */
bool flash_make_map(struct flash *flash, struct error *err);

/* Its third step, for each block in use. Makes BLOCK a complete copy of LOGICAL, and the one that
 * the disk shows. The mapping must have checked both numbers against its sizes. */
void flash_place_block(struct flash *flash, uint32_t block, uint32_t logical);

/* The default `read` of the disk, which goes through the map to `read_block`. Unmapped sectors are
 * zeros. */
bool flash_read_mapped(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                       enum health *health, struct error *err);

/* For a `read_block` without ECC. Reads COUNT sectors from a byte offset of the image, with the
 * health that a plain image would give them. */
bool flash_read_image(const struct image *image, uint64_t offset, size_t count, uint8_t *data,
                      enum health *health, struct error *err);

/* For `search`: whether a FAT boot sector starts in these bytes. What follows one may be a file. */
bool flash_holds_boot_sector(const uint8_t *bytes, size_t size);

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

/* Whether it is marked bad, and not merely by a driver's mistake. */
static inline bool block_is_truly_bad(const struct block *block)
{
    return block_is_bad(block) && !block->zeroed;
}

/* Whether it may hold data that the disk does not show. */
static inline bool block_is_stale(const struct block *block)
{
    return block->role == BLOCK_RIVAL || block->role == BLOCK_SUPERSEDED ||
           block->role == BLOCK_RETIRED || block->role == BLOCK_LOST;
}

/* Loops over the physical blocks that have the address LOGICAL. */
#define flash_each_copy(copy, flash, logical)                                                      \
    for (uint32_t(copy) = (flash)->copies[logical]; (copy) != NO_BLOCK;                            \
         (copy) = (flash)->blocks[copy].next_copy)

/* How messages tell the user to make a dump that has all its spare areas. */
#define NANDDUMP_COMMAND "`nanddump --noecc --oob --bb=dumpbad`"
