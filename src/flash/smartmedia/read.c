/* Reading sectors, correcting them, and judging their health. */
#include "flash/smartmedia/update.h"

enum soundness { SOUNDNESS_UNKNOWN, SOUND, UNSOUND };

/* Corrects RECORDS in place, judging each by its own spare alone. */
static void records_decode(const struct ftl *ftl, struct record *records, size_t count,
                           enum health *health)
{
    uint32_t codes[MAX_BLOCK_SECTORS][2];
    if (ftl->flash.ecc != ECC_OFF)
        ecc_of_sectors(records->data, sizeof *records, count, codes);
    for (size_t i = 0; i < count; i++)
        if (ftl->geometry->is_rom)
            health[i] = spare_data_is_invalid(records[i].spare) ? HEALTH_UNREADABLE : HEALTH_GOOD;
        else
            health[i] = record_decode(&records[i], codes[i], ftl->flash.ecc);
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

bool ftl_read_records(const struct ftl *ftl, uint32_t block, uint32_t page, size_t count,
                      struct sectors *sectors, struct error *err)
{
    uint32_t held = dump_block_held(&ftl->dump, block);
    uint64_t first = (uint64_t)block * ftl->geometry->block_sectors + page;
    if (!dump_read(&ftl->dump, first, count, sectors->records, err))
        return false;
    records_decode(ftl, sectors->records, count, sectors->health);
    for (size_t i = held - MIN(held, page); i < count; i++)
        sectors->health[i] = HEALTH_MISSING;
    return distrust_in_failing_block(ftl, block, sectors->health, count, err);
}

static void hand_over(const struct sectors *sectors, size_t count, uint8_t *data,
                      enum health *health)
{
    for (size_t i = 0; i < count; i++)
        memcpy(data + i * SECTOR_SIZE, sectors->records[i].data, SECTOR_SIZE);
    memcpy(health, sectors->health, count);
}

bool ftl_read_block(const struct flash *flash, uint32_t block, uint32_t page, size_t count,
                    uint8_t *data, enum health *health, struct error *err)
{
    struct sectors sectors;
    if (!ftl_read_records((const struct ftl *)flash, block, page, count, &sectors, err))
        return false;
    hand_over(&sectors, count, data, health);
    return true;
}

/* Two sectors with the same codes were written with the same bytes, however they read now. */
bool sectors_conflict(const struct sectors *a, const struct sectors *b, size_t index)
{
    const struct record *x = &a->records[index], *y = &b->records[index];
    enum health better = MIN(a->health[index], b->health[index]);
    bool one_is_sounder = a->health[index] != b->health[index] &&
                          (better == HEALTH_GOOD || better == HEALTH_CORRECTED);
    return memcmp(x->data, y->data, SECTOR_SIZE) != 0 &&
           !(one_is_sounder && records_share_codes(x, y));
}

/* Only the sectors in which the rival differs are in doubt. For the others, the healthier of the
 * two copies is taken. */
static bool consult_rival(const struct ftl *ftl, uint32_t rival, uint32_t page, size_t count,
                          struct sectors *chosen, struct error *err)
{
    struct sectors other;
    if (!ftl_read_records(ftl, rival, page, count, &other, err))
        return false;
    for (size_t i = 0; i < count; i++) {
        bool conflict = sectors_conflict(chosen, &other, i);
        if (conflict && ftl->flash.blocks[rival].contested)
            chosen->health[i] = MAX(chosen->health[i], HEALTH_CONTESTED);
        if (!conflict && other.health[i] < chosen->health[i] &&
            chosen->health[i] != HEALTH_CONTESTED) {
            chosen->records[i] = other.records[i];
            chosen->health[i] = other.health[i];
        }
    }
    return true;
}

bool ftl_read_logical(const struct ftl *ftl, uint32_t logical, uint32_t page, size_t count,
                      uint8_t *data, enum health *health, struct error *err)
{
    uint32_t number = ftl->flash.map[logical];
    if (number == NO_BLOCK) {
        bool incomplete = ftl->zones[ftl_zone_of_logical(ftl, logical)].incomplete;
        memset(data, 0xFF, count * SECTOR_SIZE);
        memset(health, incomplete ? HEALTH_MISSING : HEALTH_UNMAPPED, count);
        return true;
    }

    struct sectors sectors;
    if (!ftl_read_records(ftl, number, page, count, &sectors, err))
        return false;
    flash_each_copy (copy, &ftl->flash, logical)
        if (ftl->flash.blocks[copy].role == BLOCK_RIVAL &&
            !consult_rival(ftl, copy, page, count, &sectors, err))
            return false;

    /* A block whose zone is unknown may belong to another logical block. */
    for (size_t i = 0; i < count && ftl->state[number].stray; i++)
        sectors.health[i] = MAX(sectors.health[i], HEALTH_CONTESTED);
    hand_over(&sectors, count, data, health);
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
        if (!ftl_read_logical(ftl, logical, page, step, data, health, err))
            return false;
        if (ftl->writer)
            writer_apply_buffered(ftl, logical, page, step, data, health);

        first += step;
        count -= step;
        data += step * SECTOR_SIZE;
        health += step;
    }
    return true;
}
