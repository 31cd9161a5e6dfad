/* Works out from a sample of sectors how a dump stores its ECC. */
#include "flash/smartmedia/probe.h"

enum { DECISIVE_ECC_SAMPLES = 64, SAMPLES_PER_BLOCK = 4 };

/* How many of the sampled chunks speak for each mode. */
struct ecc_votes {
    unsigned absent, plain, swapped;
    unsigned total;
};

static void vote_on_chunk(const struct record *record, size_t half, struct ecc_votes *votes)
{
    uint32_t code = ecc_of_chunk(record->data + half * CHUNK_SIZE);
    uint32_t plain = spare_ecc(record->spare, half, ECC_ON);
    uint32_t swapped = spare_ecc(record->spare, half, ECC_SWAPPED);
    if (code == ECC_OF_BLANK && plain == ECC_OF_BLANK)
        return;

    if (plain == ECC_OF_BLANK)
        votes->absent++;
    if (code == plain)
        votes->plain++;
    if (code == swapped)
        votes->swapped++;
    votes->total++;
}

/* A system block may have its only telling sectors in the middle. */
static bool vote_on_block(const struct dump *dump, uint32_t block, struct ecc_votes *votes,
                          struct error *err)
{
    struct record records[MAX_BLOCK_SECTORS];
    uint32_t sectors = dump->geometry->block_sectors;
    if (!dump_read(dump, (uint64_t)block * sectors, 1, records, err))
        return false;
    if (spare_address(records[0].spare) < 0)
        return true;
    if (!dump_read_block(dump, block, records, err))
        return false;

    for (size_t chunk = 0, before = votes->total;
         chunk < 2 * (size_t)sectors && votes->total < before + SAMPLES_PER_BLOCK; chunk++)
        if (spare_is_written(records[chunk / 2].spare))
            vote_on_chunk(&records[chunk / 2], chunk % 2, votes);
    return true;
}

bool dump_probe_ecc(const struct dump *dump, struct ecc_survey *survey, struct error *err)
{
    struct ecc_votes votes = {0};
    for (uint32_t block = 0;
         block < geometry_zone_blocks(dump->geometry) && votes.total < DECISIVE_ECC_SAMPLES;
         block++)
        if (!vote_on_block(dump, block, &votes, err))
            return false;

    enum ecc_mode mode = votes.swapped > votes.plain ? ECC_SWAPPED : ECC_ON;
    unsigned matching = MAX(votes.swapped, votes.plain);
    /* Turning the check off is the one mistake that would pass wrong bytes as good. */
    if (votes.absent > 4 * (votes.total - votes.absent)) {
        mode = ECC_OFF;
        matching = votes.absent;
    }

    bool is_decisive = votes.total >= DECISIVE_ECC_SAMPLES / 4;
    survey->mode = mode;
    survey->is_failing = is_decisive && matching < votes.total / 8;
    survey->often_wrong = votes.total - matching > votes.total / 16;
    return true;
}
