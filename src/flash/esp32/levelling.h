/* ESP-IDF's wear levelling. A partition is slots for data, two copies of a state, and a page of
 * configuration. One slot is a gap, which moves along and takes the data one page round each lap.
 */
#pragma once

#include "flash/flash.h"

#include <zlib.h>

enum { PAGE_BYTES = 4096, PAGE_SECTORS = PAGE_BYTES / SECTOR_SIZE, RECORD_BYTES = 16 };

struct region {
    uint64_t start; /* in the image */
    uint32_t pages;
    unsigned version; /* the partition was laid out by 1 or 2; 0 if there is no region */
};

static inline uint32_t esp_crc(const uint8_t *bytes, size_t size)
{
    return (uint32_t)crc32_z(UINT32_MAX, bytes, size);
}

static inline uint32_t state_header_bytes(struct region region)
{
    return region.version == 1 ? 32 : 64;
}

static inline uint32_t state_pages(struct region region)
{
    return (uint32_t)divide_up(state_header_bytes(region) + (uint64_t)RECORD_BYTES * region.pages,
                               PAGE_BYTES);
}

static inline uint32_t region_slots(struct region region)
{
    return region.pages - 1 - 2 * state_pages(region);
}

static inline uint64_t state_offset(struct region region, unsigned copy)
{
    return region.start +
           (uint64_t)(region_slots(region) + copy * state_pages(region)) * PAGE_BYTES;
}

/* find.c */
bool state_header_is_sound(const uint8_t *header, struct region region);

/* A partition that the image starts with. Leaves REGION alone if there is none. */
bool find_leading_region(const struct flash_request *request, struct region *region,
                         struct error *err);

typedef VEC(struct region) region_list;

/* The partitions in a dump of a whole chip. */
bool find_all_regions(const struct flash_request *request, region_list *regions, struct error *err);
