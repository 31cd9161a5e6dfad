/* The flash side of a repair: every sound block stays where it is, and the rest move or go. */
#include "flash/smartmedia/ftl.h"

static void plan_block(const struct ftl *ftl, uint32_t number, struct nand_plan *plan,
                       struct findings *changes)
{
    const struct block *block = &ftl->flash.blocks[number];
    bool in_own_zone = block->logical != NO_BLOCK &&
                       ftl_zone_of_logical(ftl, block->logical) == number / ZONE_BLOCKS;
    bool has_failed = block->failed && !block->zeroed;
    bool is_retired = block->role == BLOCK_RETIRED && has_failed;
    if (block->role == BLOCK_BAD || block->role == BLOCK_RESERVED || is_retired ||
        (ftl->geometry->is_rom && block->role != BLOCK_USED))
        plan->blocks[number] = PLAN_COPY;
    else if (has_failed)
        plan->blocks[number] = PLAN_BAD;
    else if (block->role == BLOCK_USED && in_own_zone)
        plan->blocks[number] = block->logical;

    if (block->role == BLOCK_USED && has_failed)
        add_note(changes, LAYER_BLOCKS,
                 "logical block %u moved out of block %u, which is marked failed", block->logical,
                 number);
    else if (block->role == BLOCK_USED && block->zeroed)
        add_note(changes, LAYER_BLOCKS, "block %u: zeroed status bytes rewritten", number);
    else if (block->role == BLOCK_USED && ftl->state[number].voted)
        add_note(changes, LAYER_BLOCKS, "block %u: addresses rewritten", number);
    else if (block->role == BLOCK_USED && !block_is_complete(&ftl->flash, block))
        add_note(changes, LAYER_BLOCKS, "block %u: written out to its end", number);
    else if (block->role == BLOCK_RIVAL || block->role == BLOCK_SUPERSEDED ||
             (block->role == BLOCK_RETIRED && !is_retired))
        add_note(changes, LAYER_BLOCKS,
                 "block %u erased: it was a %s copy of logical block %u, and block %u is kept",
                 number, block_role_name(block->role), block->logical,
                 ftl->flash.map[block->logical]);
    else if (block->role == BLOCK_LOST || block->role == BLOCK_DIRTY)
        add_note(changes, LAYER_BLOCKS, "block %u erased: it had no address", number);
}

static void plan_cis(const struct ftl *ftl, const uint8_t *new_cis, struct nand_plan *plan,
                     struct findings *changes)
{
    uint32_t home = ftl_first_good_block(ftl);
    bool readable = ftl->flash.cis_block != NO_BLOCK && ftl->cis_health != HEALTH_UNREADABLE;
    if (ftl->geometry->is_rom || (ftl->flash.cis_block == home && ftl->cis_health == HEALTH_GOOD &&
                                  ftl->flash.ecc == ECC_ON)) {
        plan->blocks[home] = PLAN_COPY;
        return;
    }
    plan->blocks[home] = PLAN_CIS;
    add_note(changes, LAYER_CIS, "%s in block %u",
             readable ? "rewritten" : "restored to the standard one", home);
    memcpy(plan->cis, readable ? ftl->flash.cis : new_cis, SECTOR_SIZE);
}

static bool needs_a_block(struct disk *disk, uint32_t logical, uint32_t sectors, bool *needed,
                          struct error *err)
{
    uint8_t data[MAX_BLOCK_SECTORS * SECTOR_SIZE];
    enum health health[MAX_BLOCK_SECTORS];
    if (!disk_read(disk, (uint64_t)logical * sectors, sectors, data, health, err))
        return false;
    *needed = !is_filled(health, sectors, HEALTH_UNMAPPED);
    return true;
}

static bool plan_dump(const struct ftl *ftl, struct disk *disk, const uint8_t *new_cis,
                      struct nand_plan *plan, struct findings *changes, struct error *err)
{
    if (!plan_open(plan, ftl->geometry, err))
        return false;
    plan->source = ftl;
    plan->avoids_block_1 = !ftl->geometry->is_rom;

    if (dump_has_slips(&ftl->dump))
        add_note(changes, LAYER_CONTAINER, "the pages are realigned");
    if (dump_has_stuck_bits(&ftl->dump))
        add_note(changes, LAYER_CONTAINER, "stuck bits are restored, as far as the ECC shows them");
    if (dump_sectors_held(&ftl->dump) < geometry_physical_sectors(ftl->geometry))
        add_note(changes, LAYER_CONTAINER, "the dump is filled out to the whole card");
    if (ftl->flash.ecc != ECC_ON && !ftl->geometry->is_rom)
        add_note(changes, LAYER_ECC, "every code rewritten in the standard form");

    for (uint32_t number = 0; number < ftl->geometry->blocks; number++)
        plan_block(ftl, number, plan, changes);
    plan_cis(ftl, new_cis, plan, changes);

    /* A logical block that could not stay in place gets an erased block, unless it is unmapped. */
    for (uint32_t logical = 0; logical < geometry_logical_blocks(ftl->geometry); logical++) {
        bool needed = ftl->flash.map[logical] != NO_BLOCK;
        if (needed && plan->blocks[ftl->flash.map[logical]] == logical)
            continue;
        if (!needed && !needs_a_block(disk, logical, ftl->geometry->block_sectors, &needed, err))
            return false;
        if (needed && !plan_place(plan, logical, err))
            return false;
    }
    return true;
}

bool ftl_write_repaired(const struct flash *flash, struct disk *disk, const uint8_t *new_cis,
                        struct dump_output output, struct findings *changes, struct error *err)
{
    const struct ftl *ftl = ftl_of(flash);
    AUTO(plan_close) struct nand_plan plan = {0};
    struct new_dump out;
    return plan_dump(ftl, disk, new_cis, &plan, changes, err) &&
           new_dump_like(&out, output, &ftl->dump, err) && new_dump_fill(&out, &plan, disk, err);
}
