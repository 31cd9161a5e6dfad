/* Whether a page layout is more than chance. A spare with its address twice is only five telling
 * bytes, and a picture of grey strokes on white has many such. A real dump also has a CIS, or ECCs
 * that hold, or block after block whose pages agree on an address of their own. */
#include "flash/smartmedia/cis.h"
#include "flash/smartmedia/probe.h"

enum {
    GROUP_PAGES = 8, /* the smallest block */
    MOST_GROUPS = 96,
    GROUPS_PER_ADDRESS = 8, /* a block has up to four groups, and half the blocks may be spoilt */
    ADDRESSES = 1024,
};

/* What the groups of pages that have an address show. */
struct evidence {
    unsigned groups;
    unsigned addresses; /* different ones, each in half a group's spares or in its only one */
    uint64_t seen[ADDRESSES / 64];
    bool is_conclusive;
};

bool record_marks_block(const struct record *record)
{
    if (spare_address(record->spare) >= 0)
        return record->spare[SPARE_DATA_STATUS] == 0xFF &&
               record->spare[SPARE_BLOCK_STATUS] == 0xFF;
    return has_cis_signature(record->data) && record->spare[SPARE_BLOCK_STATUS] == 0xFF &&
           get_be16(record->spare + SPARE_ADDRESS_1) == CIS_ADDRESS_FIELD &&
           get_be16(record->spare + SPARE_ADDRESS_2) == CIS_ADDRESS_FIELD;
}

/* Any regular pattern has the ECC of a blank chunk, so that one proves nothing. */
static bool has_telling_ecc(const struct record *record)
{
    bool is_blank_code = spare_ecc(record->spare, 0, ECC_ON) == ECC_OF_BLANK &&
                         spare_ecc(record->spare, 1, ECC_ON) == ECC_OF_BLANK;
    return !is_blank_code &&
           (record_is_clean(record, ECC_ON) || record_is_clean(record, ECC_SWAPPED));
}

static void weigh_group(const struct record *pages, struct evidence *evidence)
{
    const struct record *marked = pages;
    while (marked < pages + GROUP_PAGES && !record_marks_block(marked))
        marked++;
    if (marked == pages + GROUP_PAGES)
        return;

    evidence->groups++;
    int address = spare_address(marked->spare);
    if (address < 0) {
        evidence->is_conclusive = true; /* the CIS */
        return;
    }

    unsigned agreeing = 0, erased = 0;
    bool has_ecc = false;
    for (const struct record *page = pages; page < pages + GROUP_PAGES; page++) {
        if (spare_is_erased(page->spare))
            erased++;
        if (spare_address(page->spare) == address) {
            agreeing++;
            has_ecc = has_ecc || has_telling_ecc(page);
        }
    }

    evidence->is_conclusive = has_ecc && agreeing > 1;
    bool is_block = 2 * agreeing >= GROUP_PAGES || (has_ecc && agreeing + erased == GROUP_PAGES);
    if (is_block && !bitmap_get(evidence->seen, (uint64_t)address)) {
        bitmap_put(evidence->seen, (uint64_t)address, true);
        evidence->addresses++;
    }
}

bool dump_is_credible(const struct dump *dump, bool *yes, uint64_t *offset, struct error *err)
{
    struct evidence evidence = {0};
    uint64_t held = dump_sectors_held(dump);
    for (uint64_t first = 0;
         first < held && evidence.groups < MOST_GROUPS && !evidence.is_conclusive;
         first += GROUP_PAGES) {
        struct record pages[GROUP_PAGES];
        if (!dump_read(dump, first, GROUP_PAGES, pages, err))
            return false;
        if (!evidence.addresses)
            *offset = dump->start + first * dump_stride(dump);
        weigh_group(pages, &evidence);
    }

    bool has_many_blocks =
        evidence.addresses > 1 && evidence.addresses * GROUPS_PER_ADDRESS >= evidence.groups;
    *yes = evidence.is_conclusive || has_many_blocks;
    return true;
}
