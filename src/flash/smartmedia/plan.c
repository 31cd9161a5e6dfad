/* Deciding what each physical block of a new dump holds. */
#include "flash/smartmedia/writer.h"

bool plan_open(struct nand_plan *plan, const struct geometry *geometry, struct error *err)
{
    *plan = (struct nand_plan){.geometry = geometry,
                               .blocks = allocate(geometry->blocks, sizeof(uint32_t), err)};
    for (uint32_t block = 0; plan->blocks && block < geometry->blocks; block++)
        plan->blocks[block] = PLAN_ERASED;
    return plan->blocks;
}

void plan_close(struct nand_plan *plan)
{
    free(plan->blocks);
}

bool plan_new_chip(struct nand_plan *plan, const number_list *bad_blocks, struct error *err)
{
    const struct geometry *geometry = plan->geometry;
    uint32_t zone_blocks = geometry_zone_blocks(geometry), cis = 0;
    vec_each (block, bad_blocks) {
        if (*block >= geometry->blocks)
            return fail(err, EINVAL, "bad block %u: this card's blocks are 0 to %u", *block,
                        geometry->blocks - 1);
        plan->blocks[*block] = PLAN_BAD;
    }

    /* A zone needs one block for updates, and the first zone another for the CIS. */
    for (uint32_t zone = 0; zone < geometry_zones(geometry); zone++) {
        uint32_t most = zone_blocks - geometry_zone_logical(geometry) - (zone == 0 ? 2 : 1);
        uint32_t bad = 0;
        for (uint32_t i = 0; i < zone_blocks; i++)
            if (plan->blocks[zone * zone_blocks + i] == PLAN_BAD)
                bad++;
        if (bad > most)
            return fail(err, EINVAL, "zone %u has %u bad blocks, and can spare only %u", zone, bad,
                        most);
    }

    while (plan->blocks[cis] == PLAN_BAD)
        cis++;
    plan->blocks[cis] = PLAN_CIS;
    return true;
}

bool plan_place(struct nand_plan *plan, uint32_t logical, struct error *err)
{
    uint32_t zone = logical / geometry_zone_logical(plan->geometry), start = zone * ZONE_BLOCKS;
    if (plan->cursor / ZONE_BLOCKS != zone)
        plan->cursor = start;
    for (; plan->cursor < start + geometry_zone_blocks(plan->geometry); plan->cursor++) {
        bool is_shunned = plan->avoids_block_1 && plan->cursor == SHUNNED_BLOCK;
        if (!is_shunned && plan->blocks[plan->cursor] == PLAN_ERASED) {
            plan->blocks[plan->cursor] = logical;
            return true;
        }
    }

    if (zone == 0 && plan->blocks[SHUNNED_BLOCK] == PLAN_ERASED) {
        plan->blocks[SHUNNED_BLOCK] = logical;
        return true;
    }
    return fail(err, ENOSPC, "blocks: zone %u has no good block left for logical block %u", zone,
                logical);
}
