/* Putting into words what opening a card found out, without reading any more of it. */
#include "base/text.h"
#include "flash/smartmedia/ftl.h"

static void diagnose_reader(const struct ftl *ftl, struct findings *findings)
{
    const struct dump *dump = &ftl->dump;
    uint32_t stuck = 0;
    if (dump_has_slips(dump))
        add_damage(findings, LAYER_CONTAINER,
                   "the reader dropped or doubled bytes or pages in %u place%s, from about byte "
                   "%" PRIu64
                   "; the dump is read realigned, and `ssmfs convert --to raw` writes it so",
                   dump->faults->slips, plural(dump->faults->slips), dump->faults->first_slip);
    if (dump->faults)
        stuck_bits_describe(dump->faults, findings);
    for (uint32_t number = 0; number < ftl->geometry->blocks; number++)
        if (ftl->state[number].has_stuck_line)
            stuck++;
    if (stuck)
        add_damage(findings, LAYER_CONTAINER,
                   "a data line was stuck while %u block%s read; check the reader's contacts, dump "
                   "again, and merge the reads",
                   stuck, stuck == 1 ? " was" : "s were");
}

static void diagnose_dump_file(const struct ftl *ftl, struct findings *findings)
{
    const struct dump *dump = &ftl->dump;
    uint64_t held = dump_sectors_held(dump), wanted = geometry_physical_sectors(dump->geometry);
    if (ftl->skipped_blocks)
        add_damage(findings, LAYER_CONTAINER,
                   "the dump is %u whole block%s short, as if bad blocks were skipped, which "
                   "shifts the zones; dump again with " NANDDUMP_COMMAND,
                   ftl->skipped_blocks, plural(ftl->skipped_blocks));
    else if (held < wanted)
        add_damage(findings, LAYER_CONTAINER,
                   "the dump is cut short: it holds %" PRIu64 " of the card's %" PRIu64 " sectors",
                   held, wanted);
    else if (!dump_has_slips(dump) && dump->end > dump->start + wanted * dump_stride(dump))
        add_note(findings, LAYER_CONTAINER, "%" PRIu64 " bytes after the last page are ignored",
                 dump->end - dump->start - wanted * dump_stride(dump));

    if (dump->format == DUMP_RAW && dump->start)
        add_warning(findings, LAYER_CONTAINER,
                    "the dump is shifted: its first block starts at byte %" PRIu64, dump->start);
    if (dump->format == DUMP_BARE)
        add_warning(findings, LAYER_CONTAINER,
                    "the dump has no spare areas, and is read as a mask ROM; if it is flash, dump "
                    "again with " NANDDUMP_COMMAND);
}

static void diagnose_block(const struct ftl *ftl, uint32_t number, struct findings *findings)
{
    const struct block *block = &ftl->flash.blocks[number];
    if (block->role == BLOCK_LOST)
        add_damage(findings, LAYER_BLOCKS, "block %u holds data, but its address is unreadable",
                   number);
    if (block->role == BLOCK_RIVAL && block->contested)
        add_damage(findings, LAYER_BLOCKS,
                   "logical block %u is contested: block %u is used, and block %u is a complete "
                   "copy that differs (--prefer %u uses that)",
                   block->logical, ftl->flash.map[block->logical], number, number);
    else if (block->role == BLOCK_RIVAL)
        add_note(
            findings, LAYER_BLOCKS,
            "logical block %u is contested, but blocks %u and %u were written with the same bytes",
            block->logical, ftl->flash.map[block->logical], number);
    if (block->role == BLOCK_SUPERSEDED)
        add_damage(findings, LAYER_BLOCKS,
                   "block %u is a %s copy of logical block %u, left by an interrupted update",
                   number, block_is_complete(&ftl->flash, block) ? "superseded" : "half-written",
                   block->logical);

    if (block->role != BLOCK_USED)
        return;
    if (block->failed && !block->zeroed)
        add_damage(findings, LAYER_BLOCKS,
                   "block %u is marked failed, but is the only whole copy of logical block %u",
                   number, block->logical);
    if (ftl->state[number].voted)
        add_damage(findings, LAYER_BLOCKS,
                   "block %u has damaged addresses; a vote gives logical block %u", number,
                   block->logical);
    if (!block_is_complete(&ftl->flash, block) &&
        dump_block_held(&ftl->dump, number) == ftl->geometry->block_sectors)
        add_note(findings, LAYER_BLOCKS,
                 "block %u is half-written (%u of %u sectors) and has no rival", number,
                 block->written, ftl->geometry->block_sectors);
}

static void diagnose_zeroed_blocks(const struct ftl *ftl, struct findings *findings)
{
    uint32_t count = 0, first = 0;
    for (uint32_t number = ftl->geometry->blocks; number-- > 0;) {
        const struct block *block = &ftl->flash.blocks[number];
        if (block->zeroed && block->role == BLOCK_USED) {
            count++;
            first = number;
        }
    }

    if (count)
        add_damage(findings, LAYER_BLOCKS,
                   "spare bytes 0 to 5 are zeroed in %u block%s, from block %u on, as Linux's "
                   "ums-alauda driver leaves them: devices take such a block for bad, and its "
                   "sectors are suspect where their ECC holds; `ssmfs repair` rewrites the spares",
                   count, plural(count), first);
}

static void diagnose_blocks(const struct ftl *ftl, struct findings *findings)
{
    static const struct {
        enum block_role role;
        const char *text;
    } harmless[] = {{.role = BLOCK_BAD, .text = "marked bad"},
                    {.role = BLOCK_RETIRED, .text = "retired, and replaced"},
                    {.role = BLOCK_DIRTY, .text = "free but not fully erased"}};
    for (size_t i = 0; i < COUNT_OF(harmless); i++) {
        uint32_t count = flash_count_role(&ftl->flash, harmless[i].role);
        if (count)
            add_note(findings, LAYER_BLOCKS, "%u block%s %s", count, count == 1 ? " is" : "s are",
                     harmless[i].text);
    }
    diagnose_zeroed_blocks(ftl, findings);
    for (uint32_t number = 0; number < ftl->geometry->blocks; number++)
        diagnose_block(ftl, number, findings);
}

static void diagnose_ecc(const struct ftl *ftl, struct findings *findings)
{
    if (ftl->geometry->is_rom)
        return;

    if (ftl->flash.ecc == ECC_SWAPPED)
        add_warning(findings, LAYER_ECC,
                    "the first two bytes of each ECC are swapped, and are read that way");
    if (ftl->flash.ecc == ECC_OFF)
        add_warning(findings, LAYER_ECC,
                    ftl->ecc_detected
                        ? "the ECC is absent from this dump, so wrong bits go unnoticed"
                        : "the ECC is turned off, so wrong bits go unnoticed");
    else if (!ftl->ecc_detected)
        add_warning(findings, LAYER_ECC, "the dump does not look like ecc=%s; try ecc=auto",
                    ecc_mode_names[ftl->flash.ecc]);
    else if (ftl->ecc_failing)
        add_damage(findings, LAYER_ECC,
                   "nearly every ECC fails: dump again with " NANDDUMP_COMMAND ", "
                   "or read without the check, using --ecc off");
}

static void diagnose_cis(const struct ftl *ftl, struct findings *findings)
{
    if (ftl->flash.cis_block == NO_BLOCK)
        add_damage(findings, LAYER_CIS,
                   "missing: devices will refuse the card; `ssmfs repair` restores it");
    else if (ftl->cis_health != HEALTH_GOOD)
        add_damage(findings, LAYER_CIS, "its sector in block %u is %s", ftl->flash.cis_block,
                   health_name(ftl->cis_health));
    else if (ftl->flash.cis_block != ftl_first_good_block(ftl))
        add_note(findings, LAYER_CIS,
                 "in block %u, though devices look in the first good block, %u",
                 ftl->flash.cis_block, ftl_first_good_block(ftl));
}

void ftl_diagnose(const struct flash *flash, struct findings *findings)
{
    const struct ftl *ftl = ftl_of(flash);
    if (!ftl)
        return;
    diagnose_reader(ftl, findings);
    diagnose_dump_file(ftl, findings);
    diagnose_blocks(ftl, findings);
    diagnose_ecc(ftl, findings);
    diagnose_cis(ftl, findings);
}
