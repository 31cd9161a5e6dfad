/* Finding the layer, which has no magic number: only CRCs, and sizes that agree with the image. */
#include "base/bounds.h"
#include "disk/plain.h"
#include "flash/esp32/levelling.h"
#include "flash/plain_fat.h"

enum {
    CONFIG_SIZE = 4,
    CONFIG_PAGE_BYTES = 8,
    CONFIG_VERSION = 24,
    CONFIG_CRC = 32,
    STATE_SLOTS = 4,

    TABLE_ENTRY_BYTES = 32,
    ENTRY_TYPE = 2,
    ENTRY_OFFSET = 4,
    ENTRY_SIZE = 8,
    TABLE_MAGIC = 0x50AA,
    TABLE_FAT = 0x8101, /* type and subtype */

    FEWEST_PAGES = 6,
    MOST_REGIONS = 64,
    /* Between a volume's end and the configuration lie the states, the gap, two pages of safe mode,
     * and what a formatter may leave over. */
    SPARE_PAGES = 40,
};

bool esp32_state_is_sound(const uint8_t *header, struct region region)
{
    size_t size = state_header_bytes(region) - 4;
    return esp_crc(header, size) == get_le32(header + size) &&
           get_le32(header + STATE_SLOTS) == region_slots(region);
}

/* The configuration is in a partition's last page, which lies at OFFSET, and gives its size. */
static struct region region_of_config(const uint8_t *config, uint64_t offset)
{
    uint32_t size = get_le32(config + CONFIG_SIZE), version = get_le32(config + CONFIG_VERSION);
    bool has_layout = get_le32(config + CONFIG_PAGE_BYTES) == PAGE_BYTES &&
                      size % PAGE_BYTES == 0 && size / PAGE_BYTES >= FEWEST_PAGES &&
                      size <= offset + PAGE_BYTES && size <= MAX_SEARCHED_BYTES;
    if (!has_layout || esp_crc(config, CONFIG_CRC) != get_le32(config + CONFIG_CRC))
        return (struct region){0};
    return (struct region){.start = offset + PAGE_BYTES - size,
                           .pages = size / PAGE_BYTES,
                           .version = version < 2 ? 1 : 2};
}

/* Sets REGION if PAGE is the configuration of a partition that starts the image. */
static bool try_config(const struct image *image, uint64_t page, struct region *region,
                       struct error *err)
{
    uint8_t config[CONFIG_CRC + 4];
    if (page >= image->size / PAGE_BYTES)
        return true;
    if (!image_read(image, page * PAGE_BYTES, config, sizeof config, NULL, err))
        return false;
    struct region found = region_of_config(config, page * PAGE_BYTES);
    if (found.version && !found.start)
        *region = found;
    return true;
}

/* For a partition whose place is known, but whose configuration is gone. */
static bool try_states(const struct image *image, uint64_t start, uint64_t size,
                       struct region *region, struct error *err)
{
    if (size / PAGE_BYTES < FEWEST_PAGES || size > MAX_SEARCHED_BYTES || start + size > image->size)
        return true;

    /* Version 1 comes first, since the second copy may still have it if an upgrade was cut off. */
    for (unsigned version = 1; version <= 2; version++)
        for (unsigned copy = 0; copy < 2 && !region->version; copy++) {
            struct region guess = {
                .start = start, .pages = (uint32_t)(size / PAGE_BYTES), .version = version};
            uint8_t header[STATE_HEADER_V2];
            if (!image_read(image, state_offset(guess, copy), header, sizeof header, NULL, err))
                return false;
            if (esp32_state_is_sound(header, guess))
                *region = guess;
        }
    return true;
}

/* A lightly used partition starts with its boot sector, and more of the chip may follow it. */
static bool try_after_volume(const struct flash_request *request, struct region *region,
                             struct error *err)
{
    struct plain_disk plain;
    uint8_t first[SECTOR_SIZE];
    uint64_t end = 0;
    plain_disk_init(&plain, request->image);
    if (!image_read(request->image, 0, first, sizeof first, NULL, err) ||
        (flash_holds_boot_sector(first, sizeof first) &&
         !request->volume_end(&plain.disk, &end, err)))
        return false;

    uint64_t page = end / PAGE_SECTORS;
    uint64_t last = page + SPARE_PAGES + 2 * divide_up(RECORD_BYTES * page, PAGE_BYTES);
    for (; end && page <= last && !region->version; page++)
        if (!try_config(request->image, page, region, err))
            return false;
    return true;
}

bool esp32_find_leading_region(const struct flash_request *request, struct region *region,
                               struct error *err)
{
    const struct image *image = request->image;
    if (image->size > MAX_SEARCHED_BYTES)
        return true;
    if (!try_config(image, image->size / PAGE_BYTES - 1, region, err) ||
        !try_states(image, 0, image->size, region, err))
        return false;
    return region->version || try_after_volume(request, region, err);
}

static bool add_region(region_list *regions, struct region region, struct error *err)
{
    vec_each (known, regions)
        if (known->start == region.start)
            return true;
    return !region.version || regions->count == MOST_REGIONS || vec_push(regions, err, region);
}

/* Adds the FAT partitions that have a state, if PAGE is the chip's partition table. */
static bool add_from_table(const struct image *image, const uint8_t *page, region_list *regions,
                           struct error *err)
{
    for (const uint8_t *entry = page; entry < page + PAGE_BYTES && get_le16(entry) == TABLE_MAGIC;
         entry += TABLE_ENTRY_BYTES) {
        struct region region = {0};
        if (get_le16(entry + ENTRY_TYPE) == TABLE_FAT &&
            (!try_states(image, get_le32(entry + ENTRY_OFFSET), get_le32(entry + ENTRY_SIZE),
                         &region, err) ||
             !add_region(regions, region, err)))
            return false;
    }
    return true;
}

/* A partition that starts after another volume's boot sector or FATs may be one of that volume's
 * files. */
bool esp32_find_all_regions(const struct flash_request *request, region_list *regions,
                            struct error *err)
{
    const struct image *image = request->image;
    uint8_t page[PAGE_BYTES];
    uint64_t first_volume;
    if (image->size > MAX_SEARCHED_BYTES)
        return true;
    if (!plain_fat_find(request, image->size, &first_volume, err))
        return false;

    for (uint64_t offset = 0; offset + PAGE_BYTES <= image->size; offset += PAGE_BYTES) {
        if (!image_read(image, offset, page, sizeof page, NULL, err))
            return false;

        struct region region = region_of_config(page, offset);
        if (first_volume > offset && flash_holds_boot_sector(page, sizeof page))
            first_volume = offset;
        if ((region.start <= first_volume && !add_region(regions, region, err)) ||
            (offset < first_volume && !add_from_table(image, page, regions, err)))
            return false;
    }
    return true;
}
