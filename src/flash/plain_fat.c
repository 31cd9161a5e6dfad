#include "flash/plain_fat.h"

#include "base/bounds.h"
#include "base/text.h"

enum { MOST_HEADS = 8, MEDIA_REMOVABLE = 0xF0, MEDIA_DISK = 0xF8 };

/* Both FATs start within this on any card that is small enough to be taken for a dump. */
#define FURTHEST_FAT (32 * MIB)

/* The sectors seen so far that could be the first of a FAT. */
struct fat_heads {
    uint8_t sectors[MOST_HEADS][SECTOR_SIZE];
    uint64_t offsets[MOST_HEADS];
    size_t count;
};

/* Whether three quarters of the sector's entries, taken as BITS wide, are free, end a chain, or
 * lead a little further on. */
static bool has_fat_entries(const uint8_t *sector, unsigned bits)
{
    enum { FIRST_CLUSTER = 2, LONGEST_STEP = 64, END_MARKS = 8, FAT32_VALUE_BITS = 28 };
    uint32_t mask = (1U << MIN(bits, FAT32_VALUE_BITS)) - 1;
    uint32_t count = 8 * (SECTOR_SIZE - sizeof(uint32_t)) / bits;
    uint32_t plausible = 0;

    for (uint32_t cluster = FIRST_CLUSTER; cluster < count; cluster++) {
        uint32_t bit = cluster * bits;
        uint32_t next = get_le32(sector + bit / 8) >> bit % 8 & mask;
        bool leads_on = next > cluster && next <= cluster + LONGEST_STEP;
        if (next == 0 || next > mask - END_MARKS || leads_on)
            plausible++;
    }
    return 4 * plausible >= 3 * count;
}

/* The media byte is not enough: a chip often holds its firmware twice, and the number -8 starts
 * with the same bytes. Nor does a sector count that is filled with one repeated word. */
static bool could_start_fat(const uint8_t *sector)
{
    bool has_media_byte = sector[0] == MEDIA_DISK || sector[0] == MEDIA_REMOVABLE;
    if (!has_media_byte || sector[1] != 0xFF || sector[2] != 0xFF)
        return false;
    if (memcmp(sector, sector + SECTOR_SIZE / 2, SECTOR_SIZE / 2) == 0)
        return false;
    return has_fat_entries(sector, 12) || has_fat_entries(sector, 16) ||
           has_fat_entries(sector, 32);
}

/* The offset of an earlier sector with the same bytes. If there is none, remembers this one. */
static uint64_t find_twin(struct fat_heads *heads, const uint8_t *sector, uint64_t offset)
{
    for (size_t i = 0; i < heads->count; i++)
        if (memcmp(heads->sectors[i], sector, SECTOR_SIZE) == 0)
            return heads->offsets[i];

    if (heads->count < MOST_HEADS) {
        memcpy(heads->sectors[heads->count], sector, SECTOR_SIZE);
        heads->offsets[heads->count++] = offset;
    }
    return NO_PLAIN_FAT;
}

bool plain_fat_find(const struct flash_request *request, uint64_t end, uint64_t *offset,
                    struct error *err)
{
    struct fat_heads heads = {.count = 0};
    uint8_t bytes[64 * SECTOR_SIZE];
    *offset = NO_PLAIN_FAT;
    if (!equal(request->format, "auto") || request->spares)
        return true;

    end = MIN(end, MIN(request->image->size, FURTHEST_FAT));
    for (uint64_t first = 0; first < end && *offset == NO_PLAIN_FAT; first += sizeof bytes) {
        size_t size = MIN(sizeof bytes, end - first);
        if (!image_read(request->image, first, bytes, size, NULL, err))
            return false;
        for (size_t at = 0; at + SECTOR_SIZE <= size && *offset == NO_PLAIN_FAT; at += SECTOR_SIZE)
            if (could_start_fat(bytes + at))
                *offset = find_twin(&heads, bytes + at, first + at);
    }
    return true;
}
