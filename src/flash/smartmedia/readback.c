#include "flash/readback.h"

#include "base/interrupt.h"
#include "disk/tally.h"
#include "flash/smartmedia/ftl.h"
#include "flash/smartmedia/header.h"

void dump_checksum_add(struct dump_checksum *checksum, uint64_t first, size_t count,
                       const struct record *records)
{
    for (size_t i = 0; i < count; i++)
        if (!is_filled(&records[i], sizeof *records, 0xFF))
            checksum->sum += tally_term(first + i, &records[i], sizeof *records);
}

static bool checksum_of(const struct dump *dump, struct dump_checksum *checksum, struct error *err)
{
    uint64_t sectors = MIN(dump_sectors_held(dump), geometry_physical_sectors(dump->geometry));
    *checksum = (struct dump_checksum){.sectors = sectors};
    for (uint64_t first = 0; first < sectors; first += MAX_BLOCK_SECTORS) {
        struct record records[MAX_BLOCK_SECTORS];
        if (!not_interrupted(err) || !dump_read(dump, first, MAX_BLOCK_SECTORS, records, err))
            return false;
        dump_checksum_add(checksum, first, MIN(MAX_BLOCK_SECTORS, sectors - first), records);
    }
    return true;
}

bool checksum_of_source(const struct flash *flash, struct dump_checksum *checksum,
                        struct error *err)
{
    return checksum_of(&ftl_of(flash)->dump, checksum, err);
}

bool checksum_of_copy(const struct flash *flash, struct dump_checksum *checksum, struct error *err)
{
    struct dump as_stored = ftl_of(flash)->dump;
    as_stored.faults = NULL;
    return checksum_of(&as_stored, checksum, err);
}

bool readback_has_right_header(const struct flash *copy, const struct flash *source, bool *is_right,
                               struct error *err)
{
    const struct dump *written = &ftl_of(copy)->dump;
    const struct dump *model = is_smartmedia(source) ? &ftl_of(source)->dump : NULL;
    uint8_t found[SMC_HEADER_SIZE], meant[SMC_HEADER_SIZE];
    size_t size = MIN(written->start, SMC_HEADER_SIZE);

    smc_header_make(written->geometry, meant);
    if (model && model->format == written->format &&
        !image_read(model->image, 0, meant, size, NULL, err))
        return false;
    if (!image_read(written->image, 0, found, size, NULL, err))
        return false;
    *is_right = memcmp(found, meant, size) == 0;
    return true;
}

static bool check_erased(const struct flash *copy, uint32_t number, struct error *err)
{
    struct record records[MAX_BLOCK_SECTORS];
    if (!dump_read_block(&ftl_of(copy)->dump, number, records, err))
        return false;
    return is_filled(records, copy->block_sectors * sizeof *records, 0xFF) ||
           fail(err, EIO, "its block %u is not erased", number);
}

bool check_other_blocks(const struct flash *copy, const struct flash *source, struct error *err)
{
    if (copy->cis_block == NO_BLOCK || ftl_of(copy)->cis_health != HEALTH_GOOD)
        return fail(err, EIO, "its CIS is absent or damaged");

    for (uint32_t number = 0; number < copy->block_count; number++) {
        const struct block *old = source ? &source->blocks[number] : NULL;
        enum block_role role = copy->blocks[number].role;
        bool was_set_aside = old && (block_is_truly_bad(old) || old->role == BLOCK_RESERVED);
        if (was_set_aside || role == BLOCK_USED || role == BLOCK_CIS)
            continue;
        if (!check_erased(copy, number, err))
            return false;
    }
    return true;
}

const struct geometry *geometry_of_dump(const struct flash *flash)
{
    return ftl_of(flash)->geometry;
}
