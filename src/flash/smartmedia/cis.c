#include "flash/smartmedia/cis.h"

#include "flash/smartmedia/ftl.h"

/* A zone may have 23 bad blocks, and the CIS is in the first good one. */
enum { CIS_SEARCH_BLOCKS = 24 };

bool has_cis_signature(const uint8_t *data)
{
    static const uint8_t signature[] = {0x01, 0x03, 0xD9, 0x01, 0xFF, 0x18, 0x02, 0xDF, 0x01, 0x20};
    return memcmp(data, signature, sizeof signature) == 0;
}

/* The sector holds the CIS twice, and each half has its own ECC. */
static void consider_cis(struct ftl *ftl, uint32_t block, uint32_t page, struct record record)
{
    enum ecc_result results[2] = {ECC_CLEAN, ECC_CLEAN};
    uint8_t *second = record.data + CHUNK_SIZE;
    for (size_t half = 0; half < 2 && ftl->flash.ecc != ECC_OFF; half++) {
        uint8_t *chunk = record.data + half * CHUNK_SIZE;
        results[half] =
            ecc_correct(chunk, ecc_of_chunk(chunk) ^ spare_ecc(record.spare, half, ftl->flash.ecc));
    }

    bool first_is_cis = has_cis_signature(record.data);
    bool use_second = has_cis_signature(second) && (!first_is_cis || results[1] < results[0]);
    if (spare_data_is_invalid(record.spare) || (!first_is_cis && !use_second))
        return;

    /* The better copy replaces one that is worse in the first half, or unreadable in the second. */
    if (use_second)
        memcpy(record.data, second, CHUNK_SIZE);
    else if (results[1] == ECC_FAILED)
        memcpy(second, record.data, CHUNK_SIZE);

    ftl->flash.cis_block = block;
    ftl->cis_page = page;
    ftl->cis_health =
        results[0] == ECC_CLEAN && results[1] == ECC_CLEAN ? HEALTH_GOOD : HEALTH_CORRECTED;
    if (results[use_second ? 1 : 0] == ECC_FAILED)
        ftl->cis_health = HEALTH_UNREADABLE;
    ftl->flash.blocks[block].role = BLOCK_CIS;
    memcpy(ftl->flash.cis, record.data, SECTOR_SIZE);
}

bool ftl_find_cis(struct ftl *ftl, struct error *err)
{
    struct record records[MAX_BLOCK_SECTORS];
    for (uint32_t number = 0; number < CIS_SEARCH_BLOCKS && ftl->flash.cis_block == NO_BLOCK;
         number++) {
        enum block_role role = ftl->flash.blocks[number].role;
        if (role != BLOCK_RESERVED && role != BLOCK_DIRTY && role != BLOCK_LOST)
            continue;
        if (!dump_read_block(&ftl->dump, number, records, err))
            return false;
        for (uint32_t page = 0;
             page < ftl->geometry->block_sectors && ftl->flash.cis_block == NO_BLOCK; page++)
            consider_cis(ftl, number, page, records[page]);
    }

    /* Readers ignore every block up to the CIS, so none of those may be given data. */
    uint32_t last =
        ftl->flash.cis_block == NO_BLOCK ? ftl_first_good_block(ftl) : ftl->flash.cis_block;
    for (uint32_t number = 0; number <= last; number++)
        if (ftl->flash.blocks[number].role == BLOCK_FREE ||
            ftl->flash.blocks[number].role == BLOCK_DIRTY)
            ftl->flash.blocks[number].role = BLOCK_RESERVED;
    return true;
}

bool ftl_write_cis(struct flash *flash, const uint8_t *sector, struct error *err)
{
    const struct ftl *ftl = (struct ftl *)flash;
    struct record record;
    if (flash->cis_block == NO_BLOCK)
        return fail(err, EINVAL, "CIS: the card has none; `ssmfs repair` restores it");
    memcpy(record.data, sector, SECTOR_SIZE);
    records_seal(&record, 1, CIS_ADDRESS_FIELD, flash->ecc);
    uint64_t position = (uint64_t)flash->cis_block * flash->block_sectors + ftl->cis_page;
    return dump_write(&ftl->dump, position, 1, &record, err) &&
           dump_flush(&ftl->dump, store_sync, err);
}
