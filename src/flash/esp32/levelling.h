/* ESP-IDF's wear levelling, as on the SPI flash of an ESP32.
 *
 * A partition consists of 4 KB pages: first the slots for data, then two copies of a state, and
 * last one page of configuration. One slot is a gap. Now and then the driver copies the next slot
 * into the gap, which thereby moves on, and adds a record to both states. Each lap of the gap
 * shifts all data by one slot. So the number of laps and the number of records give the whole map.
 *
 * Version 2 has a longer state header than version 1, and records that carry a CRC. */
#pragma once

#include "flash/flash.h"

#include <zlib.h>

enum { PAGE_BYTES = 4096, PAGE_SECTORS = PAGE_BYTES / SECTOR_SIZE, RECORD_BYTES = 16 };

/* A wear-levelled partition in an image. */
struct region {
    uint64_t start; /* in the image */
    uint32_t pages;
    unsigned version; /* 1 or 2, whichever laid the partition out; 0 if there is no region */
};

static inline uint32_t esp_crc(const uint8_t *bytes, size_t size)
{
    return (uint32_t)crc32_z(UINT32_MAX, bytes, size);
}

enum { STATE_HEADER_V1 = 32, STATE_HEADER_V2 = 64 };

static inline uint32_t state_header_bytes(struct region region)
{
    return region.version == 1 ? STATE_HEADER_V1 : STATE_HEADER_V2;
}

/* The size of one copy of the state, which has room for a record for every page. */
static inline uint32_t state_pages(struct region region)
{
    return (uint32_t)divide_up(state_header_bytes(region) + (uint64_t)RECORD_BYTES * region.pages,
                               PAGE_BYTES);
}

/* The gap counts as one, so there is one logical page fewer. */
static inline uint32_t region_slots(struct region region)
{
    return region.pages - 1 - 2 * state_pages(region);
}

/* Where COPY, which is 0 or 1, lies in the image. */
static inline uint64_t state_offset(struct region region, unsigned copy)
{
    return region.start +
           (uint64_t)(region_slots(region) + copy * state_pages(region)) * PAGE_BYTES;
}

/* Whether the header's CRC holds, and it counts the region's slots. */
bool esp32_state_is_sound(const uint8_t *header, struct region region);

/* Finds a partition that the image starts with. Leaves REGION alone if there is none. */
bool esp32_find_leading_region(const struct flash_request *request, struct region *region,
                               struct error *err);

typedef VEC(struct region) region_list;

/* Lists the partitions in a dump of a whole chip. */
bool esp32_find_all_regions(const struct flash_request *request, region_list *regions,
                            struct error *err);
