/* The flash side of a repair: every sound block stays where it is, and the rest move or go. */
#include "repair/repair.h"
#include "card/cis.h"

static void plan_block(const struct ftl *ftl, uint32_t number, struct nand_plan *plan,
                       struct findings *changes)
{
    const struct block *block = &ftl->blocks[number];
    bool in_own_zone = block->logical != NO_BLOCK &&
                       ftl_zone_of_logical(ftl, block->logical) == number / ZONE_BLOCKS;
    if (block->role == BLOCK_BAD || (ftl->geometry->is_rom && block->role != BLOCK_USED))
        plan->blocks[number] = PLAN_COPY;
    else if (block->failed)
        plan->blocks[number] = PLAN_BAD;
    else if (block->role == BLOCK_USED && in_own_zone)
        plan->blocks[number] = block->logical;

    if (block->role == BLOCK_USED && block->failed)
        add_note(changes, LAYER_BLOCKS,
                 "logical block %u moved out of block %u, which is marked failed", block->logical,
                 number);
    else if (block->role == BLOCK_USED && block->voted)
        add_note(changes, LAYER_BLOCKS, "block %u: addresses rewritten", number);
    else if (block->role == BLOCK_USED && !block_is_complete(ftl, block))
        add_note(changes, LAYER_BLOCKS, "block %u: filled out to its end", number);
    else if (block->role == BLOCK_RIVAL || block->role == BLOCK_SUPERSEDED)
        add_note(changes, LAYER_BLOCKS,
                 "block %u erased: it was a %s copy of logical block %u, and block %u is kept",
                 number, block_role_name(block->role), block->logical, ftl->map[block->logical]);
    else if (block->role == BLOCK_LOST || block->role == BLOCK_DIRTY)
        add_note(changes, LAYER_BLOCKS, "block %u erased: it had no address", number);
}

static bool plan_cis(const struct card *card, struct nand_plan *plan, struct findings *changes,
                     struct error *err)
{
    const struct ftl *ftl = &card->ftl;
    uint32_t home = ftl_first_good_block(ftl);
    bool readable = ftl->cis_block != NO_BLOCK && ftl->cis_health != HEALTH_UNREADABLE;
    if (ftl->geometry->is_rom ||
        (ftl->cis_block == home && ftl->cis_health == HEALTH_GOOD && ftl->ecc == ECC_ON)) {
        plan->blocks[home] = PLAN_COPY;
        return true;
    }
    plan->blocks[home] = PLAN_CIS;
    add_note(changes, LAYER_CIS, "%s in block %u",
             readable ? "rewritten" : "restored to the standard one", home);
    memcpy(plan->cis, ftl->cis, SECTOR_SIZE);
    /* An unreadable CIS may still spell its maker, which some cameras look for. */
    struct identity identity = card->identity;
    identity.cis_size = 0;
    identity.profile[0] = '\0';
    return readable || cis_sector_encode(&identity, plan->cis, err) ||
           cis_sector_encode(&(struct identity){.cis_size = 0}, plan->cis, err);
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

bool plan_repaired_dump(const struct card *card, struct disk *disk, struct nand_plan *plan,
                        struct findings *changes, struct error *err)
{
    const struct ftl *ftl = &card->ftl;
    if (!plan_open(plan, ftl->geometry, err))
        return false;
    plan->source = &card->dump;
    if (dump_sectors_held(&card->dump) < geometry_physical_sectors(ftl->geometry))
        add_note(changes, LAYER_CONTAINER, "the dump is filled out to the whole card");
    if (ftl->ecc != ECC_ON && !ftl->geometry->is_rom)
        add_note(changes, LAYER_ECC, "every code rewritten in the standard form");
    for (uint32_t number = 0; number < ftl->geometry->blocks; number++)
        plan_block(ftl, number, plan, changes);
    if (!plan_cis(card, plan, changes, err))
        return false;
    for (uint32_t logical = 0; logical < geometry_logical_blocks(ftl->geometry); logical++) {
        bool needed = ftl->map[logical] != NO_BLOCK;
        if (needed && plan->blocks[ftl->map[logical]] == logical)
            continue;
        if ((!needed &&
             !needs_a_block(disk, logical, ftl->geometry->block_sectors, &needed, err)) ||
            (needed && !plan_place(plan, logical, err)))
            return false;
    }
    return true;
}
