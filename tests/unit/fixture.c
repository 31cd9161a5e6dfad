#include "unit.h"

#include "check/check.h"
#include "flash/smartmedia/dump.h"
#include "identity/cis.h"

int fixture_create(void **state)
{
    struct error err;
    struct fixture *fixture = *state = allocate(1, sizeof *fixture, &err);
    if (!fixture || !store_open_scratch(&fixture->file, &err))
        return -1;
    snprintf(fixture->path, sizeof fixture->path, "/proc/self/fd/%d", fixture->file.fd);
    fixture->options = read_options_default();
    return 0;
}

int fixture_destroy(void **state)
{
    struct fixture *fixture = *state;
    opened_close(&fixture->opened);
    store_close(&fixture->file);
    free(fixture);
    return 0;
}

void fixture_write(struct fixture *fixture, uint64_t offset, const void *bytes, size_t size)
{
    assert_true(store_write(&fixture->file, offset, bytes, size, &fixture->err));
}

struct fat_layout fixture_format(struct fixture *fixture, unsigned bits, uint32_t clusters)
{
    uint8_t boot[SECTOR_SIZE];
    struct fat_layout layout = {.reserved_sectors = 1,
                                .fat_count = 2,
                                .fat_sectors = fat_sectors_needed(bits, clusters),
                                .root_entries = bits == 32 ? 0 : 32,
                                .cluster_sectors = 1,
                                .sector_size = SECTOR_SIZE,
                                .bits = bits,
                                .root_cluster = FIRST_CLUSTER,
                                .media = MEDIA_FIXED};
    layout.sectors = 1 + 2 * layout.fat_sectors + layout.root_entries / SECTOR_SLOTS + clusters;
    assert_true(fat_layout_derive(&layout, &fixture->err));
    assert_true(store_resize(&fixture->file, 0, &fixture->err) &&
                store_resize(&fixture->file, layout.sectors * SECTOR_SIZE, &fixture->err));
    fat_boot_sector_encode(&layout, boot);
    fixture_write(fixture, 0, boot, sizeof boot);
    fixture_link(fixture, &layout, 0, CLUSTER_END - 7);
    fixture_link(fixture, &layout, 1, CLUSTER_END);
    if (bits == 32)
        fixture_link(fixture, &layout, FIRST_CLUSTER, CLUSTER_END);
    return layout;
}

void fixture_link(struct fixture *fixture, const struct fat_layout *layout, uint32_t cluster,
                  uint32_t value)
{
    for (uint64_t copy = 0; copy < layout->fat_count; copy++) {
        uint64_t pair = (layout->fat_start + copy * layout->fat_sectors) * SECTOR_SIZE +
                        (uint64_t)(cluster & ~1U) * layout->bits / 8;
        uint8_t bytes[8];
        assert_true(store_read(&fixture->file, pair, bytes, sizeof bytes, &fixture->err));
        fat_table_encode(bytes, layout->bits, cluster % 2, value);
        fixture_write(fixture, pair, bytes, sizeof bytes);
    }
}

void fixture_entry(struct fixture *fixture, uint64_t sector, uint32_t slot, struct fat_entry entry)
{
    uint8_t bytes[SLOT_SIZE];
    fat_entry_encode(&entry, bytes);
    fixture_write(fixture, sector * SECTOR_SIZE + (uint64_t)slot * SLOT_SIZE, bytes, sizeof bytes);
}

void fixture_file(struct fixture *fixture, const struct fat_layout *layout, uint32_t slot,
                  const char *name, uint32_t first, uint8_t *content, uint32_t size)
{
    struct fat_entry entry = {.cluster = first, .size = size};
    uint32_t last = first + fat_clusters_for(layout, size) - 1;
    uint64_t seed = first;
    memcpy(entry.name, name, SHORT_NAME_SIZE);
    fill_randomly(content, size, &seed);
    fixture_write(fixture, fat_cluster_sector(layout, first) * SECTOR_SIZE, content, size);
    for (uint32_t cluster = first; cluster <= last && entry.name[0] != SLOT_DELETED; cluster++)
        fixture_link(fixture, layout, cluster, cluster < last ? cluster + 1 : CLUSTER_END);
    fixture_entry(fixture, layout->root_start, slot, entry);
}

void fixture_flip(struct fixture *fixture, uint64_t sector, size_t byte, uint8_t mask)
{
    uint64_t offset = (geometry_flash(4)->block_sectors + sector) * sizeof(struct record) + byte;
    uint8_t value;
    assert_true(store_read(&fixture->file, offset, &value, 1, &fixture->err));
    value ^= mask;
    fixture_write(fixture, offset, &value, 1);
}

void fixture_put_on_nand(struct fixture *fixture, uint32_t megabytes, size_t header,
                         enum ecc_mode mode)
{
    const struct geometry *geometry = geometry_flash(megabytes);
    size_t count = geometry_physical_sectors(geometry), size = geometry->block_sectors;
    AUTO_FREE struct record *records = allocate(count, sizeof *records, &fixture->err);
    memset(records, 0xFF, count * sizeof *records);
    assert_true(cis_sector_encode(&(struct identity){.cis_size = 0}, records->data, &fixture->err));
    records_seal(records, 1, CIS_ADDRESS_FIELD, mode);
    for (uint32_t sector = 0; sector < divide_up(fixture->file.size / SECTOR_SIZE, size) * size;
         sector++) {
        uint32_t logical = sector / (uint32_t)size, zone = logical / 1000, index = logical % 1000;
        struct record *record = &records[(zone * ZONE_BLOCKS + index + 1) * size + sector % size];
        if (sector < fixture->file.size / SECTOR_SIZE)
            assert_true(store_read(&fixture->file, (uint64_t)sector * SECTOR_SIZE, record->data,
                                   SECTOR_SIZE, &fixture->err));
        records_seal(record, 1, address_encode(index), mode);
    }
    assert_true(store_resize(&fixture->file, 0, &fixture->err) &&
                store_resize(&fixture->file, header + count * sizeof *records, &fixture->err));
    fixture_write(fixture, header, records, count * sizeof *records);
}

bool fixture_open(struct fixture *fixture)
{
    opened_close(&fixture->opened);
    return card_open(&fixture->opened.card, fixture->path, &fixture->options, CARD_READ,
                     &fixture->err) &&
           open_volume(&fixture->opened, VOLUME_REQUIRED, &fixture->err);
}

bool fixture_finds(struct fixture *fixture, const char *text)
{
    AUTO(check_result_free) struct check_result checked = {0};
    assert_true(check_card(&fixture->opened, &checked, NULL, &fixture->err));
    vec_each (finding, &checked.findings.list)
        if (strstr(finding->text, text))
            return true;
    return false;
}

static bool read_memory(const struct image *image, uint64_t offset, void *data, size_t size,
                        span_list *unread, struct error *err)
{
    const struct memory_image *memory = (const struct memory_image *)image;
    uint64_t from = MAX(offset, memory->unread.offset);
    uint64_t to = MIN(offset + size, memory->unread.offset + memory->unread.length);
    assert_true(offset + size <= image->size);
    memcpy(data, memory->bytes + offset, size);
    if (from >= to)
        return true;
    memset((uint8_t *)data + (from - offset), 0, to - from);
    return vec_push(unread, err, (struct span){.offset = from, .length = to - from});
}

struct memory_image memory_image(const void *bytes, size_t size, struct span unread)
{
    static const struct image_ops ops = {.read = read_memory};
    return (struct memory_image){.image = {.ops = &ops, .size = size, .unplaced_from = ALL_PLACED},
                                 .bytes = bytes,
                                 .unread = unread};
}
