/* The shapes that SmartMedia and xD cards come in.
 *
 * A card's size fixes how many blocks it has and how large they are. The blocks form zones of up to
 * 1,024. Of every 1,024, 1,000 hold logical blocks, and the rest make up for bad blocks and leave
 * room for updates. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { ZONE_BLOCKS = 1024, ZONE_LOGICAL_BLOCKS = 1000 };

/* Linux's driver for the SDDR-09 never maps this physical block, and that for the Alauda drops
 * every write to the data in it. So it is given data only when its zone has no other block. */
enum { SHUNNED_BLOCK = 1 };

/* Sizes of blocks, in sectors. */
enum { SMALLEST_BLOCK = 8, ROM_BLOCK = 16 };

struct geometry {
    uint32_t megabytes;
    uint32_t block_sectors;
    uint32_t blocks;   /* physical */
    uint8_t device_id; /* what the chip answers when asked for its ID */
    bool is_rom;       /* no addresses and no ECC: logical block n is physical block n + 1 */
};

/* The flash card of that size, or NULL. */
const struct geometry *geometry_flash(uint32_t megabytes);

/* The smallest card with such blocks that has at least SECTORS physical sectors, or NULL. */
const struct geometry *geometry_holding(uint32_t block_sectors, uint64_t sectors, bool is_rom);

/* The flash card that answers with this device ID, or NULL. */
const struct geometry *geometry_of_device(uint8_t device_id);

/* Whether a sector is a pair of 256-byte pages. */
static inline bool geometry_is_paired(const struct geometry *geometry)
{
    return geometry->block_sectors == SMALLEST_BLOCK;
}

static inline uint32_t geometry_zone_blocks(const struct geometry *geometry)
{
    return geometry->blocks < ZONE_BLOCKS ? geometry->blocks : ZONE_BLOCKS;
}

static inline uint32_t geometry_zones(const struct geometry *geometry)
{
    return (geometry->blocks + ZONE_BLOCKS - 1) / ZONE_BLOCKS;
}

/* The logical blocks in each zone. */
static inline uint32_t geometry_zone_logical(const struct geometry *geometry)
{
    return geometry_zone_blocks(geometry) * ZONE_LOGICAL_BLOCKS / ZONE_BLOCKS;
}

static inline uint32_t geometry_logical_blocks(const struct geometry *geometry)
{
    return geometry_zones(geometry) * geometry_zone_logical(geometry);
}

static inline uint32_t geometry_logical_sectors(const struct geometry *geometry)
{
    return geometry_logical_blocks(geometry) * geometry->block_sectors;
}

static inline uint32_t geometry_physical_sectors(const struct geometry *geometry)
{
    return geometry->blocks * geometry->block_sectors;
}
