#include "disk/tally.h"

#include <zlib.h>

uint64_t tally_term(uint64_t position, const void *data, size_t size)
{
    /* An odd factor loses no bit of the checksum. */
    uint64_t factor = (2 * position + 1) * UINT64_C(0x9E3779B97F4A7C15);
    return ((uint64_t)crc32(0, data, (unsigned)size) + 1) * factor;
}

static uint64_t sector_term(uint64_t sector, const uint8_t *data)
{
    return is_filled(data, SECTOR_SIZE, 0) ? 0 : tally_term(sector, data, SECTOR_SIZE);
}

void tally_add(struct tally *tally, uint64_t first, size_t count, const uint8_t *data)
{
    for (size_t i = 0; i < count; i++)
        tally->sums[(first + i) / BATCH_SECTORS] += sector_term(first + i, data + i * SECTOR_SIZE);
}

bool tally_matches(const struct tally *tally, uint64_t first, const uint8_t *data)
{
    size_t count = MIN(BATCH_SECTORS, tally->disk.sectors - first);
    uint64_t sum = 0;
    for (size_t i = 0; data && i < count; i++)
        sum += sector_term(first + i, data + i * SECTOR_SIZE);
    return sum == tally->sums[first / BATCH_SECTORS];
}

static bool tally_read(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                       enum health *health, struct error *err)
{
    struct tally *tally = (struct tally *)disk;
    if (!disk_read(tally->below, first, count, data, health, err))
        return false;
    tally_add(tally, first, count, data);
    return true;
}

static bool tally_is_hole(struct disk *disk, uint64_t first, uint64_t count)
{
    return disk_is_hole(((struct tally *)disk)->below, first, count);
}

bool tally_open(struct tally *tally, struct disk *below, uint64_t sectors, struct error *err)
{
    static const struct disk_ops ops = {.read = tally_read, .is_hole = tally_is_hole};
    *tally = (struct tally){.disk = {.ops = &ops, .sectors = sectors}, .below = below};
    tally->sums = allocate(divide_up(sectors, BATCH_SECTORS), sizeof *tally->sums, err);
    return tally->sums;
}

void tally_close(struct tally *tally)
{
    free((void *)tally->sums);
}
