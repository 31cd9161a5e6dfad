/* Targets for containers and mappings. Most put the input's checksums right, since no mutation
 * would get past them otherwise. */
#include "specimen.h"

#include "flash/esp32/levelling.h"
#include "flash/smartmedia/record.h"
#include "image/mapfile.h"

/* At least LEAST bytes, with zeros after the input's. */
static uint8_t *copy_of(const uint8_t *data, size_t *size, size_t least)
{
    uint8_t *copy = calloc(MAX(*size, least) + 1, 1);
    if (!copy)
        abort();
    memcpy(copy, data, *size);
    *size = MAX(*size, least);
    return copy;
}

/* What is parsed must come out the same once it is written and parsed again. */
void fuzz_mapfile(const uint8_t *data, size_t size)
{
    AUTO_FREE char *text = (char *)copy_of(data, &size, 0);
    AUTO_FREE struct mapfile map = {0}, again = {0};
    AUTO_FREE struct text written = {0};
    struct error err;
    if (!mapfile_parse(text, &map, &err) || !map.end || map.end > INT64_MAX)
        return;
    mapfile_format(&map.unread, map.end, &written);
    if (!mapfile_parse(written.items, &again, &err) ||
        spans_length(&again.unread) != spans_length(&map.unread))
        abort();
}

static void sum_up(uint8_t *structure, size_t size, size_t at)
{
    uint32_t sum = 0;
    memset(structure + at, 0, 4);
    for (size_t i = 0; i < size; i++)
        sum += structure[i];
    put_be16(structure + at, ~sum >> 16);
    put_be16(structure + at + 2, ~sum);
}

void fuzz_vhd(const uint8_t *data, size_t size)
{
    AUTO_FREE uint8_t *copy = copy_of(data, &size, 1536);
    sum_up(copy, 512, 64);
    sum_up(copy + 512, 1024, 36);
    fuzz_container(copy, size);
}

void fuzz_gpt(const uint8_t *data, size_t size)
{
    AUTO_FREE uint8_t *copy = copy_of(data, &size, 1536);
    uint8_t *header = copy + 512;
    uint64_t listed = (uint64_t)get_le32(header + 80) * get_le32(header + 84);
    put_le32(header + 88, (uint32_t)crc32_z(0, copy + 1024, MIN(listed, size - 1024)));
    put_le32(header + 16, 0);
    put_le32(header + 16, (uint32_t)crc32_z(0, header, MIN(get_le32(header + 12), 512)));
    fuzz_container(copy, size);
}

void fuzz_esp32(const uint8_t *data, size_t size)
{
    enum { PAGES = 12 };
    AUTO_FREE uint8_t *copy = copy_of(data, &size, (size_t)PAGES * PAGE_BYTES);
    for (size_t page = PAGES - 3; page < PAGES; page++) {
        uint8_t *start = copy + page * PAGE_BYTES;
        size_t covered = page == PAGES - 1 ? 32 : start[24] == 1 ? 28 : 60;
        put_le32(start + covered, esp_crc(start, covered));
    }
    fuzz_container(copy, size);
}

/* Each four bytes of the input drop or double some of a small card. */
void fuzz_slips(const uint8_t *data, size_t size)
{
    enum { SECTORS = 512, BLOCK = 16, MOST_SLIPS = 64, LONGEST = 2048 };
    AUTO_FREE struct record *records = calloc(SECTORS, sizeof *records);
    AUTO_FREE uint8_t *dump = calloc(SECTORS * sizeof *records + (size_t)MOST_SLIPS * LONGEST, 1);
    size_t from = 0, to = 0;
    if (!records || !dump)
        abort();
    for (uint32_t i = 0; i < SECTORS; i++) {
        memset(records[i].data, (int)(i / 3), 100 + i % 7);
        records_seal(&records[i], 1, address_encode(i / BLOCK), ECC_ON);
        if (i / BLOCK % 5 == 4)
            memset(&records[i], 0xFF, sizeof *records);
    }
    for (size_t at = 0; from < SECTORS * sizeof *records; at += 4) {
        bool slips = at + 4 <= MIN(size, 4 * (size_t)MOST_SLIPS);
        size_t kept = MIN(slips ? get_le16(data + at) : SIZE_MAX, SECTORS * sizeof *records - from);
        memcpy(dump + to, (uint8_t *)records + from, kept);
        to += kept;
        from += kept;
        size_t moved = slips ? get_le16(data + at + 2) % (2 * LONGEST) : 0;
        from = moved < LONGEST ? from + moved : from - MIN(from, moved - LONGEST);
    }
    fuzz_container(dump, to);
}
