#include "flash/smartmedia/internal.h"

enum { CIS_SEARCH_BLOCKS = 24 };

const char *block_role_name(enum block_role role)
{
    static const char *const names[BLOCK_ROLES] = {"free", "unerased", "CIS",        "reserved",
                                                   "used", "rival",    "superseded", "retired",
                                                   "bad",  "lost",     "absent"};
    return names[role];
}

uint32_t ftl_count_role(const struct ftl *ftl, enum block_role role)
{
    uint32_t count = 0;
    for (uint32_t number = 0; number < ftl->geometry->blocks; number++)
        count += ftl->blocks[number].role == role;
    return count;
}

uint32_t ftl_first_good_block(const struct ftl *ftl)
{
    uint32_t number = 0;
    while (number + 1 < ftl->geometry->blocks && block_is_marked_bad(&ftl->blocks[number]))
        number++;
    return number;
}

/* The sector holds the CIS twice, and each half has its own ECC. */
static void consider_cis(struct ftl *ftl, uint32_t block, uint32_t page, struct record record)
{
    enum ecc_result results[2] = {ECC_CLEAN, ECC_CLEAN};
    uint8_t *second = record.data + CHUNK_SIZE;
    for (size_t half = 0; half < 2 && ftl->ecc != ECC_OFF; half++) {
        uint8_t *chunk = record.data + half * CHUNK_SIZE;
        results[half] =
            ecc_correct(chunk, ecc_of_chunk(chunk) ^ spare_ecc(record.spare, half, ftl->ecc));
    }
    bool first_is_cis = has_cis_signature(record.data);
    bool use_second = has_cis_signature(second) && (!first_is_cis || results[1] < results[0]);
    if (spare_data_is_invalid(record.spare) || (!first_is_cis && !use_second))
        return;
    if (use_second)
        memcpy(record.data, second, CHUNK_SIZE);
    else if (results[1] == ECC_FAILED)
        memcpy(second, record.data, CHUNK_SIZE);
    ftl->cis_block = block;
    ftl->cis_page = page;
    ftl->cis_health = results[use_second] == ECC_FAILED ? HEALTH_UNREADABLE
                      : results[0] || results[1]        ? HEALTH_CORRECTED
                                                        : HEALTH_GOOD;
    ftl->blocks[block].role = BLOCK_CIS;
    memcpy(ftl->cis, record.data, SECTOR_SIZE);
}

static bool find_cis(struct ftl *ftl, struct error *err)
{
    struct record records[MAX_BLOCK_SECTORS];
    for (uint32_t number = 0; number < CIS_SEARCH_BLOCKS && ftl->cis_block == NO_BLOCK; number++) {
        enum block_role role = ftl->blocks[number].role;
        if (role != BLOCK_RESERVED && role != BLOCK_DIRTY && role != BLOCK_LOST)
            continue;
        if (!dump_read_block(ftl->dump, number, records, err))
            return false;
        for (uint32_t page = 0; page < ftl->geometry->block_sectors && ftl->cis_block == NO_BLOCK;
             page++)
            consider_cis(ftl, number, page, records[page]);
    }
    /* Readers ignore every block up to the CIS, so none of those may be given data. */
    uint32_t last = ftl->cis_block == NO_BLOCK ? ftl_first_good_block(ftl) : ftl->cis_block;
    for (uint32_t number = 0; number <= last; number++)
        if (ftl->blocks[number].role == BLOCK_FREE || ftl->blocks[number].role == BLOCK_DIRTY)
            ftl->blocks[number].role = BLOCK_RESERVED;
    return true;
}

static void lay_out_rom(struct ftl *ftl)
{
    for (uint32_t number = 0; number < ftl->geometry->blocks; number++) {
        struct block *block = &ftl->blocks[number];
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
        enum block_role role = ftl->blocks[number].role;
        zone->free += role == BLOCK_FREE;
        zone->incomplete |= role == BLOCK_LOST || role == BLOCK_ABSENT || ftl->skipped_blocks;
    }
}

bool ftl_open(struct ftl *ftl, const struct dump *dump, enum ecc_mode ecc, struct error *err)
{
    static const struct disk_ops ops = {
        .read = ftl_disk_read, .write = ftl_disk_write, .flush = ftl_disk_flush};
    const struct geometry *geometry = dump->geometry;
    size_t logical_blocks = geometry_logical_blocks(geometry);
    *ftl = (struct ftl){
        .disk = {.ops = &ops, .sectors = geometry_logical_sectors(geometry)},
        .dump = dump,
        .geometry = geometry,
        .ecc = geometry->is_rom ? ECC_OFF : ecc,
        .cis_block = NO_BLOCK,
        .blocks = allocate(geometry->blocks, sizeof *ftl->blocks, err),
        .map = allocate(logical_blocks, sizeof *ftl->map, err),
        .copies = allocate(logical_blocks, sizeof *ftl->copies, err),
        .zones = allocate(geometry_zones(geometry), sizeof *ftl->zones, err),
    };
    if (!ftl->blocks || !ftl->map || !ftl->copies || !ftl->zones)
        return false;
    memset(ftl->map, 0xFF, logical_blocks * sizeof *ftl->map);
    memset(ftl->copies, 0xFF, logical_blocks * sizeof *ftl->copies);
    if (geometry->is_rom)
        lay_out_rom(ftl);
    else if (!survey_blocks(ftl, err))
        return false;
    if (!find_cis(ftl, err) || !resolve_rivals(ftl, err))
        return false;
    count_zones(ftl);
    return true;
}

void ftl_close(struct ftl *ftl)
{
    free(ftl->blocks);
    free(ftl->map);
    free(ftl->copies);
    free(ftl->zones);
    free(ftl->writer);
    *ftl = (struct ftl){0};
}
