/* Putting into words what opening a card found out, without reading any more of it. */
#include "card/card.h"

#include <inttypes.h>

static void diagnose_container(const struct card *card, struct findings *findings)
{
    const struct dump *dump = &card->dump;
    uint64_t held = dump_sectors_held(dump), wanted = geometry_physical_sectors(dump->geometry);
    if (card->ftl.skipped_blocks)
        add_damage(findings, LAYER_CONTAINER,
                   "the dump is %u whole block%s short, as if bad blocks were skipped, which "
                   "shifts the zones; dump again with `nanddump --noecc --oob --bb=dumpbad`",
                   card->ftl.skipped_blocks, plural(card->ftl.skipped_blocks));
    else if (held < wanted)
        add_damage(findings, LAYER_CONTAINER,
                   "the dump is cut short: it holds %" PRIu64 " of the card's %" PRIu64 " sectors",
                   held, wanted);
    else if (dump->end > dump->start + wanted * dump_stride(dump))
        add_note(findings, LAYER_CONTAINER, "%" PRIu64 " bytes after the last page are ignored",
                 dump->end - dump->start - wanted * dump_stride(dump));
    if (card->container == CONTAINER_RAW && dump->start)
        add_warning(findings, LAYER_CONTAINER,
                    "the dump is shifted: its first block starts at byte %" PRIu64, dump->start);
    if (card->container == CONTAINER_BARE)
        add_warning(findings, LAYER_CONTAINER,
                    "the dump has no spare areas, and is read as a mask ROM; if it is flash, dump "
                    "again with `nanddump --noecc --oob --bb=dumpbad`");
}

static void diagnose_block(const struct ftl *ftl, uint32_t number, struct findings *findings)
{
    const struct block *block = &ftl->blocks[number];
    if (block->role == BLOCK_LOST)
        add_damage(findings, LAYER_BLOCKS, "block %u holds data, but its address is unreadable",
                   number);
    if (block->role == BLOCK_RIVAL && block->contested)
        add_damage(findings, LAYER_BLOCKS,
                   "logical block %u is contested: block %u is used, and block %u is a complete "
                   "copy that differs (--prefer %u uses that)",
                   block->logical, ftl->map[block->logical], number, number);
    else if (block->role == BLOCK_RIVAL)
        add_note(findings, LAYER_BLOCKS,
                 "logical block %u is contested, but blocks %u and %u hold the same bytes",
                 block->logical, ftl->map[block->logical], number);
    if (block->role == BLOCK_SUPERSEDED)
        add_damage(findings, LAYER_BLOCKS,
                   "block %u is a %s copy of logical block %u, left by an interrupted update",
                   number, block_is_complete(ftl, block) ? "superseded" : "half-written",
                   block->logical);
    if (block->role != BLOCK_USED)
        return;
    if (block->failed)
        add_damage(findings, LAYER_BLOCKS,
                   "block %u is marked failed, but is the only whole copy of logical block %u",
                   number, block->logical);
    if (block->voted)
        add_damage(findings, LAYER_BLOCKS,
                   "block %u has damaged addresses; a vote gives logical block %u", number,
                   block->logical);
    if (!block_is_complete(ftl, block) &&
        dump_block_held(ftl->dump, number) == ftl->geometry->block_sectors)
        add_note(findings, LAYER_BLOCKS,
                 "block %u is half-written (%u of %u sectors) and has no rival", number,
                 block->written, ftl->geometry->block_sectors);
}

static void diagnose_blocks(const struct ftl *ftl, struct findings *findings)
{
    static const struct {
        enum block_role role;
        const char *text;
    } harmless[] = {{BLOCK_BAD, "marked bad"},
                    {BLOCK_RETIRED, "retired, and replaced"},
                    {BLOCK_DIRTY, "free but not fully erased"}};
    for (size_t i = 0; i < COUNT_OF(harmless); i++) {
        uint32_t count = ftl_count_role(ftl, harmless[i].role);
        if (count)
            add_note(findings, LAYER_BLOCKS, "%u block%s %s", count, count == 1 ? " is" : "s are",
                     harmless[i].text);
    }
    for (uint32_t number = 0; number < ftl->geometry->blocks; number++)
        diagnose_block(ftl, number, findings);
}

static void diagnose_ecc(const struct card *card, struct findings *findings)
{
    if (card->ftl.geometry->is_rom)
        return;
    if (card->ftl.ecc == ECC_SWAPPED)
        add_warning(findings, LAYER_ECC,
                    "the first two bytes of each ECC are swapped, and are read that way");
    if (card->ftl.ecc == ECC_OFF)
        add_warning(findings, LAYER_ECC,
                    card->ecc_detected
                        ? "the ECC is absent from this dump, so wrong bits go unnoticed"
                        : "the ECC is turned off, so wrong bits go unnoticed");
    else if (!card->ecc_detected)
        add_warning(findings, LAYER_ECC, "the dump does not look like ecc=%s; try ecc=auto",
                    ecc_mode_names[card->ftl.ecc]);
    else if (card->ecc_failing)
        add_damage(findings, LAYER_ECC,
                   "nearly every ECC fails: dump again with `nanddump --noecc --oob --bb=dumpbad`, "
                   "or read without the check, using --ecc off");
}

static void diagnose_cis(const struct ftl *ftl, struct findings *findings)
{
    if (ftl->cis_block == NO_BLOCK)
        add_damage(findings, LAYER_CIS,
                   "missing: devices will refuse the card; `ssmfs repair` restores it");
    else if (ftl->cis_health != HEALTH_GOOD)
        add_damage(findings, LAYER_CIS, "its sector in block %u is %s", ftl->cis_block,
                   health_name(ftl->cis_health));
    else if (ftl->cis_block != ftl_first_good_block(ftl))
        add_note(findings, LAYER_CIS,
                 "in block %u, though devices look in the first good block, %u", ftl->cis_block,
                 ftl_first_good_block(ftl));
}

void card_diagnose(const struct card *card, struct findings *findings)
{
    if (!card_has_ftl(card))
        return;
    diagnose_container(card, findings);
    diagnose_blocks(&card->ftl, findings);
    diagnose_ecc(card, findings);
    diagnose_cis(&card->ftl, findings);
}
