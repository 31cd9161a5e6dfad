#include "flash/smartmedia/header.h"

enum { MAME_FIELDS_SIZE = 17, MAME_V0_SIZE = 20, MAME_V1_SIZE = 293 };
enum { MAME_DATA_BYTES = 1, MAME_PAGE_BYTES = 5, MAME_PAGES = 9, MAME_BLOCK_SHIFT = 13 };
enum { LARGEST_BLOCK_SHIFT = 5, DATA_PER_SPARE_BYTE = 32 };
enum { MAKER_SAMSUNG = 0xEC, MAKER_TOSHIBA = 0x98, HAS_UNIQUE_ID = 0xA5 };

bool mame_header_read(struct dump *dump, bool *found, struct error *err)
{
    uint8_t header[MAME_FIELDS_SIZE];
    *found = false;
    if (dump->end < MAME_V1_SIZE)
        return true;
    if (!image_read(dump->image, 0, header, sizeof header, NULL, err))
        return false;

    uint8_t version = header[0];
    uint32_t data = get_be32(header + MAME_DATA_BYTES);
    uint32_t total = get_be32(header + MAME_PAGE_BYTES);
    uint32_t pages = get_be32(header + MAME_PAGES);
    uint32_t block_shift = get_be32(header + MAME_BLOCK_SHIFT);
    if (version > 1 || (data != CHUNK_SIZE && data != SECTOR_SIZE) ||
        total != data + data / DATA_PER_SPARE_BYTE || block_shift > LARGEST_BLOCK_SHIFT)
        return true;

    const struct geometry *geometry = geometry_holding((data << block_shift) / SECTOR_SIZE,
                                                       (uint64_t)pages * data / SECTOR_SIZE, false);
    *found = true;
    dump->format = DUMP_MAME;
    dump->start = version == 1 ? MAME_V1_SIZE : MAME_V0_SIZE;
    dump->pages = data == CHUNK_SIZE ? PAGES_PAIRED : PAGES_PLAIN;
    if (!dump->geometry)
        dump->geometry = geometry;
    return dump->geometry ||
           fail(err, EBADMSG,
                "container: the MAME header describes no known card (%u pages of %u bytes)", pages,
                data);
}

bool smc_header_read(const struct image *image, const struct geometry **geometry, struct error *err)
{
    uint8_t id[2];
    *geometry = NULL;
    if (image->size < SMC_HEADER_SIZE)
        return true;
    if (!image_read(image, 0, id, sizeof id, NULL, err))
        return false;
    if (id[0] == MAKER_SAMSUNG || id[0] == MAKER_TOSHIBA)
        *geometry = geometry_of_device(id[1]);
    return true;
}

void smc_header_make(const struct geometry *geometry, uint8_t header[SMC_HEADER_SIZE])
{
    memset(header, 0, SMC_HEADER_SIZE);
    header[0] = MAKER_SAMSUNG;
    header[1] = geometry->device_id;
    header[2] = HAS_UNIQUE_ID;
}
