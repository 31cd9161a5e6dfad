/* Building the block map. */
#include "flash/smartmedia/ftl.h"

uint32_t ftl_first_good_block(const struct ftl *ftl)
{
    uint32_t number = 0;
    while (number + 1 < ftl->geometry->blocks && block_is_marked_bad(&ftl->flash.blocks[number]))
        number++;
    return number;
}

static void lay_out_rom(struct ftl *ftl)
{
    for (uint32_t number = 0; number < ftl->geometry->blocks; number++) {
        struct block *block = &ftl->flash.blocks[number];
        bool has_data = number >= 1 && number <= geometry_logical_blocks(ftl->geometry);
        *block = (struct block){.logical = has_data ? number - 1 : NO_BLOCK,
                                .role = has_data ? BLOCK_USED : BLOCK_RESERVED,
                                .written = (uint8_t)ftl->geometry->block_sectors};
    }
}

static void count_zones(struct ftl *ftl)
{
    for (uint32_t number = 0; number < ftl->geometry->blocks; number++) {
        struct zone *zone = &ftl->zones[number / ZONE_BLOCKS];
        enum block_role role = ftl->flash.blocks[number].role;
        if (role == BLOCK_FREE)
            zone->free++;
        if (role == BLOCK_LOST || role == BLOCK_ABSENT || ftl->skipped_blocks)
            zone->incomplete = true;
    }
}

bool ftl_build_map(struct ftl *ftl, struct error *err)
{
    ftl->state = allocate(ftl->geometry->blocks, sizeof *ftl->state, err);
    ftl->zones = allocate(geometry_zones(ftl->geometry), sizeof *ftl->zones, err);
    if (!ftl->state || !ftl->zones || !flash_make_map(&ftl->flash, err))
        return false;
    if (ftl->geometry->is_rom)
        lay_out_rom(ftl);
    else if (!survey_blocks(ftl, err))
        return false;
    if (!ftl_find_cis(ftl, err) || !ftl_resolve_clashes(ftl, err))
        return false;
    count_zones(ftl);
    return true;
}
