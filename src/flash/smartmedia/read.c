/* Reading sectors, correcting them, and judging their health. */
#include "flash/smartmedia/update.h"

enum soundness { SOUNDNESS_UNKNOWN, SOUND, UNSOUND };

static enum health correct_record(struct record *record, const uint32_t codes[2],
                                  enum ecc_mode mode)
{
    bool failed = false;
    unsigned corrected = 0;
    for (size_t half = 0; half < 2; half++) {
        uint32_t syndrome = codes[half] ^ spare_ecc(record->spare, half, mode);
        if (!syndrome)
            continue;
        failed |= ecc_correct(record->data + half * CHUNK_SIZE, syndrome) == ECC_FAILED;
        corrected++;
    }
    static const enum health by_count[] = {HEALTH_GOOD, HEALTH_CORRECTED, HEALTH_CORRECTED_TWICE};
    return failed ? HEALTH_UNREADABLE : by_count[corrected];
}

static bool is_unprogrammed(const uint8_t *spare)
{
    return spare_ecc(spare, 0, ECC_ON) == ECC_OF_BLANK &&
           spare_ecc(spare, 1, ECC_ON) == ECC_OF_BLANK && !spare_is_written(spare);
}

/* Corrects RECORDS in place, judging each by its own spare alone. */
static void records_decode(const struct ftl *ftl, struct record *records, size_t count,
                           enum health *health)
{
    uint32_t codes[MAX_BLOCK_SECTORS][2];
    memset(health, HEALTH_GOOD, count);
    if (ftl->geometry->is_rom)
        return;
    if (ftl->flash.ecc != ECC_OFF)
        ecc_of_sectors(records->data, sizeof *records, count, codes);
    for (size_t i = 0; i < count; i++) {
        struct record *record = &records[i];
        if (is_unprogrammed(record->spare))
            health[i] =
                is_filled(record->data, SECTOR_SIZE, 0xFF) ? HEALTH_UNWRITTEN : HEALTH_UNREADABLE;
        else if (ftl->flash.ecc != ECC_OFF)
            health[i] = correct_record(record, codes[i], ftl->flash.ecc);
        if (spare_data_is_invalid(record->spare))
            health[i] = HEALTH_UNREADABLE;
    }
}

static bool has_unreadable_sector(const struct ftl *ftl, uint32_t number, bool *unsound,
                                  struct error *err)
{
    struct block_state *block = &ftl->state[number];
    if (block->soundness == SOUNDNESS_UNKNOWN) {
        struct record records[MAX_BLOCK_SECTORS];
        enum health health[MAX_BLOCK_SECTORS];
        size_t count = ftl->geometry->block_sectors;
        if (!dump_read_block(&ftl->dump, number, records, err))
            return false;
        records_decode(ftl, records, count, health);
        block->soundness = memchr(health, HEALTH_UNREADABLE, count) ? UNSOUND : SOUND;
    }
    *unsound = block->soundness == UNSOUND;
    return true;
}

/* Half of all garbled chunks pass for corrected ones, so corrections are not believed in a block
 * that also has unreadable sectors. Nor is anything in such a block if it is marked failed. */
static bool distrust_in_failing_block(const struct ftl *ftl, uint32_t number, enum health *health,
                                      size_t count, struct error *err)
{
    bool failed = ftl->flash.blocks[number].failed, unsound;
    if (!failed && is_filled(health, count, HEALTH_GOOD))
        return true;
    if (!has_unreadable_sector(ftl, number, &unsound, err))
        return false;
    for (size_t i = 0; i < count && unsound; i++)
        if (health[i] == HEALTH_CORRECTED_TWICE)
            health[i] = HEALTH_UNREADABLE;
        else if (health[i] == HEALTH_CORRECTED || (failed && health[i] == HEALTH_GOOD))
            health[i] = HEALTH_SUSPECT;
    return true;
}

bool ftl_read_block(const struct flash *flash, uint32_t block, uint32_t page, size_t count,
                    uint8_t *data, enum health *health, struct error *err)
{
    const struct ftl *ftl = (const struct ftl *)flash;
    struct record records[MAX_BLOCK_SECTORS];
    uint32_t held = dump_block_held(&ftl->dump, block);
    if (!dump_read(&ftl->dump, (uint64_t)block * ftl->geometry->block_sectors + page, count,
                   records, err))
        return false;
    records_decode(ftl, records, count, health);
    for (size_t i = 0; i < count; i++) {
        memcpy(data + i * SECTOR_SIZE, records[i].data, SECTOR_SIZE);
        if (page + i >= held)
            health[i] = HEALTH_MISSING;
    }
    return distrust_in_failing_block(ftl, block, health, count, err);
}

/* Only the sectors in which the rival differs are in doubt. */
static bool mark_contested(const struct ftl *ftl, uint32_t rival, uint32_t page, size_t count,
                           const uint8_t *data, enum health *health, struct error *err)
{
    uint8_t other[MAX_BLOCK_SECTORS * SECTOR_SIZE];
    enum health other_health[MAX_BLOCK_SECTORS];
    if (!ftl_read_block(&ftl->flash, rival, page, count, other, other_health, err))
        return false;
    for (size_t i = 0; i < count; i++)
        if (memcmp(data + i * SECTOR_SIZE, other + i * SECTOR_SIZE, SECTOR_SIZE) != 0)
            health[i] = MAX(health[i], HEALTH_CONTESTED);
    return true;
}

static bool read_logical(const struct ftl *ftl, uint32_t logical, uint32_t page, size_t count,
                         uint8_t *data, enum health *health, struct error *err)
{
    uint32_t number = ftl->flash.map[logical];
    if (number == NO_BLOCK) {
        bool incomplete = ftl->zones[ftl_zone_of_logical(ftl, logical)].incomplete;
        memset(data, 0xFF, count * SECTOR_SIZE);
        memset(health, incomplete ? HEALTH_MISSING : HEALTH_UNMAPPED, count);
        return true;
    }
    if (!ftl_read_block(&ftl->flash, number, page, count, data, health, err))
        return false;
    for (size_t i = 0; i < count && ftl->state[number].stray; i++)
        health[i] = MAX(health[i], HEALTH_CONTESTED);
    if (ftl->flash.blocks[number].contested)
        flash_each_copy (copy, &ftl->flash, logical)
            if (ftl->flash.blocks[copy].role == BLOCK_RIVAL &&
                !mark_contested(ftl, copy, page, count, data, health, err))
                return false;
    return true;
}

bool ftl_disk_read(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                   enum health *health, struct error *err)
{
    const struct ftl *ftl = (struct ftl *)disk;
    uint32_t block_sectors = ftl->geometry->block_sectors;
    while (count) {
        uint32_t logical = (uint32_t)first / block_sectors, page = (uint32_t)first % block_sectors;
        size_t step = MIN(count, block_sectors - page);
        if (!read_logical(ftl, logical, page, step, data, health, err))
            return false;
        if (ftl->writer)
            apply_buffered(ftl, logical, page, step, data, health);
        first += step;
        count -= step;
        data += step * SECTOR_SIZE;
        health += step;
    }
    return true;
}
