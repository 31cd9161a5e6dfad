/* The GUID partition table, as chapter 5 of the UEFI specification has it. */
#include "base/bounds.h"
#include "disk/partition.h"

#include <zlib.h>

enum {
    HEADER_REVISION = 8,
    HEADER_SIZE = 12,
    HEADER_CRC = 16,
    HEADER_OWN_PLACE = 24,
    HEADER_OTHER_PLACE = 32,
    HEADER_FIRST_USABLE = 40,
    HEADER_LAST_USABLE = 48,
    HEADER_DISK_ID = 56,
    HEADER_ENTRIES_PLACE = 72,
    HEADER_ENTRY_COUNT = 80,
    HEADER_ENTRY_SIZE = 84,
    HEADER_ENTRIES_CRC = 88,
    SMALLEST_HEADER = 92,

    ENTRY_ID = 16,
    ENTRY_FIRST = 32,
    ENTRY_LAST = 40,
    SMALLEST_ENTRY = 128,
    LARGEST_SCALE = 8,
};

#define SIGNATURE "EFI PART"
#define BEYOND_ANY_DISK (UINT64_C(1) << 48)

/* One of the two copies. */
struct gpt {
    uint8_t *entries; /* NULL unless both checksums hold */
    uint32_t count, entry_size, entry_sectors;
    uint8_t header[SECTOR_SIZE];
};

static uint32_t header_crc(const uint8_t *header)
{
    uint8_t copy[SECTOR_SIZE];
    memcpy(copy, header, sizeof copy);
    put_le32(copy + HEADER_CRC, 0);
    return (uint32_t)crc32(0, copy, get_le32(header + HEADER_SIZE));
}

bool is_gpt_header(const uint8_t *sector)
{
    return memcmp(sector, SIGNATURE, strlen(SIGNATURE)) == 0;
}

static bool header_is_sound(const uint8_t *header, uint64_t place)
{
    uint32_t size = get_le32(header + HEADER_SIZE);
    uint32_t entry_size = get_le32(header + HEADER_ENTRY_SIZE);
    if (!is_gpt_header(header) || size < SMALLEST_HEADER || size > SECTOR_SIZE)
        return false;
    return header_crc(header) == get_le32(header + HEADER_CRC) &&
           get_le64(header + HEADER_OWN_PLACE) == place && entry_size >= SMALLEST_ENTRY &&
           entry_size <= SECTOR_SIZE && get_le32(header + HEADER_ENTRY_COUNT) <= MAX_GPT_ENTRIES;
}

/* Reads the header at PLACE, and its entries. PLACE counts in the table's own sectors. */
static bool load(struct disk *disk, uint64_t place, uint32_t scale, struct gpt *gpt,
                 struct error *err)
{
    enum health health[MAX_GPT_ENTRIES];
    if (!disk_read(disk, place * scale, 1, gpt->header, health, err))
        return false;
    uint64_t entries_place = get_le64(gpt->header + HEADER_ENTRIES_PLACE);
    if (!header_is_sound(gpt->header, place) || entries_place >= disk->sectors)
        return true;

    gpt->count = get_le32(gpt->header + HEADER_ENTRY_COUNT);
    gpt->entry_size = get_le32(gpt->header + HEADER_ENTRY_SIZE);
    uint32_t size = gpt->count * gpt->entry_size;
    gpt->entry_sectors = (uint32_t)divide_up(size, SECTOR_SIZE);

    AUTO_FREE uint8_t *entries = allocate(gpt->entry_sectors, SECTOR_SIZE, err);
    if (!entries ||
        !disk_read(disk, entries_place * scale, gpt->entry_sectors, entries, health, err))
        return false;
    if (crc32(0, entries, size) == get_le32(gpt->header + HEADER_ENTRIES_CRC))
        SWAP(gpt->entries, entries);
    return true;
}

/* The backup is in the last sector, or where the protective partition ends if the image is longer.
 */
static bool load_backup(struct disk *disk, uint32_t scale, struct gpt *gpt, struct error *err)
{
    uint8_t mbr[SECTOR_SIZE];
    enum health health;
    if (disk->sectors >= scale && !load(disk, disk->sectors / scale - 1, scale, gpt, err))
        return false;
    return gpt->entries ||
           (disk_read(disk, 0, 1, mbr, &health, err) &&
            load(disk, get_le32(mbr + MBR_ENTRY_OFFSET + MBR_ENTRY_SECTORS), scale, gpt, err));
}

static bool list_entries(const struct gpt *gpt, struct partition_table *table, struct error *err)
{
    static const uint8_t efi_system[GUID_SIZE] = {0x28, 0x73, 0x2A, 0xC1, 0x1F, 0xF8, 0xD2, 0x11,
                                                  0xBA, 0x4B, 0x00, 0xA0, 0xC9, 0x3E, 0xC9, 0x3B};
    table->partitions.count = 0;
    for (uint32_t i = 0; i < gpt->count; i++) {
        const uint8_t *entry = gpt->entries + (size_t)i * gpt->entry_size;
        uint64_t first = get_le64(entry + ENTRY_FIRST), last = get_le64(entry + ENTRY_LAST);
        if (is_filled(entry, GUID_SIZE, 0) || !first || first > last || last >= BEYOND_ANY_DISK)
            continue;

        struct partition partition = {.number = i + 1,
                                      .type = TYPE_GPT,
                                      .is_efi_system = !memcmp(entry, efi_system, GUID_SIZE),
                                      .start = first * table->scale,
                                      .sectors = (last - first + 1) * table->scale};
        memcpy(partition.gpt_type.bytes, entry, GUID_SIZE);
        if (!vec_push(&table->partitions, err, partition))
            return false;
    }
    return true;
}

/* Either header says where both copies lie. The backup's entries come just before its header. */
static void list_records(const struct gpt *gpt, struct partition_table *table)
{
    uint64_t scale = table->scale;
    uint64_t entry_places = divide_up(gpt->entry_sectors, scale);
    uint64_t first_entries = table->from_backup ? 2 : get_le64(gpt->header + HEADER_ENTRIES_PLACE);
    table->records[0] = (struct sector_range){.start = 0, .sectors = 2 * scale};
    table->records[1] =
        (struct sector_range){.start = first_entries * scale, .sectors = entry_places * scale};
    table->record_count = 2;

    uint64_t backup =
        get_le64(gpt->header + (table->from_backup ? HEADER_OWN_PLACE : HEADER_OTHER_PLACE));
    if (backup <= entry_places || backup >= BEYOND_ANY_DISK)
        return;
    uint64_t last_usable = get_le64(gpt->header + HEADER_LAST_USABLE);
    uint64_t start = MIN(last_usable, backup - entry_places - 1) + 1;
    table->records[table->record_count++] =
        (struct sector_range){.start = start * scale, .sectors = (backup + 1 - start) * scale};
}

bool gpt_read(struct disk *disk, struct partition_table *table, struct error *err)
{
    for (uint32_t scale = 1; scale <= LARGEST_SCALE; scale *= 2) {
        AUTO_FREE struct gpt gpt = {0};
        if (!load(disk, 1, scale, &gpt, err))
            return false;
        bool from_backup = !gpt.entries;
        if (from_backup && !load_backup(disk, scale, &gpt, err))
            return false;
        if (!gpt.entries)
            continue;

        table->is_gpt = true;
        table->from_backup = from_backup;
        table->scale = scale;
        list_records(&gpt, table);
        return list_entries(&gpt, table, err);
    }
    return true;
}

/* PLACES is the disk's size in the table's own sectors. */
static void make_protective_mbr(uint64_t places, uint8_t *mbr)
{
    struct partition all = {.type = TYPE_GPT, .start = 1, .sectors = MIN(places - 1, UINT32_MAX)};
    struct chs chs = {.cylinders = 1024, .heads = 255, .sectors = 63};
    mbr_make(&all, chs, mbr);

    /* UEFI wants all ones for an end that has no CHS address, and not the last that there is. */
    if (places > (uint64_t)chs.cylinders * chs.heads * chs.sectors)
        memset(mbr_entry(mbr, 1) + MBR_ENTRY_LAST_CHS, 0xFF, 3);
}

bool gpt_restore(struct disk *disk, const struct partition_table *table, struct error *err)
{
    AUTO_FREE struct gpt gpt = {0};
    uint8_t mbr[SECTOR_SIZE];
    make_protective_mbr(disk->sectors / table->scale, mbr);

    if (table->from_backup && !load_backup(disk, table->scale, &gpt, err))
        return false;
    if (table->lacks_mbr && !disk_write(disk, 0, 1, mbr, err))
        return false;

    /* The first copy is restored only where there is room for it. */
    if (!gpt.entries ||
        get_le64(gpt.header + HEADER_FIRST_USABLE) < 2 + divide_up(gpt.entry_sectors, table->scale))
        return true;
    vec_each (partition, &table->partitions)
        if (partition->start < 2 * (uint64_t)table->scale + gpt.entry_sectors)
            return fail(err, EBADMSG, "partition table: partition %u lies where the GPT belongs",
                        partition->number);

    put_le64(gpt.header + HEADER_OTHER_PLACE, get_le64(gpt.header + HEADER_OWN_PLACE));
    put_le64(gpt.header + HEADER_OWN_PLACE, 1);
    put_le64(gpt.header + HEADER_ENTRIES_PLACE, 2);
    put_le32(gpt.header + HEADER_CRC, header_crc(gpt.header));
    return disk_write(disk, table->scale, 1, gpt.header, err) &&
           disk_write(disk, 2 * (uint64_t)table->scale, gpt.entry_sectors, gpt.entries, err);
}

enum {
    NEW_ENTRY_SECTORS = GPT_COPY_SECTORS - 1,
    NEW_ENTRY_BYTES = NEW_ENTRY_SECTORS * SECTOR_SIZE
};

static bool write_copy(struct disk *disk, const struct new_gpt *gpt, const uint8_t *entries,
                       bool is_backup, struct error *err)
{
    enum { REVISION_1_0 = 0x00010000 };
    uint8_t header[SECTOR_SIZE] = SIGNATURE;
    uint64_t last = disk->sectors - 1;
    uint64_t place = is_backup ? last : 1;
    uint64_t entries_place = is_backup ? last - NEW_ENTRY_SECTORS : 2;

    put_le32(header + HEADER_REVISION, REVISION_1_0);
    put_le32(header + HEADER_SIZE, SMALLEST_HEADER);
    put_le64(header + HEADER_OWN_PLACE, place);
    put_le64(header + HEADER_OTHER_PLACE, is_backup ? 1 : last);
    put_le64(header + HEADER_FIRST_USABLE, 1 + GPT_COPY_SECTORS);
    put_le64(header + HEADER_LAST_USABLE, last - GPT_COPY_SECTORS);
    memcpy(header + HEADER_DISK_ID, gpt->disk_id.bytes, GUID_SIZE);

    put_le64(header + HEADER_ENTRIES_PLACE, entries_place);
    put_le32(header + HEADER_ENTRY_COUNT, NEW_ENTRY_BYTES / SMALLEST_ENTRY);
    put_le32(header + HEADER_ENTRY_SIZE, SMALLEST_ENTRY);
    put_le32(header + HEADER_ENTRIES_CRC, (uint32_t)crc32(0, entries, NEW_ENTRY_BYTES));
    put_le32(header + HEADER_CRC, header_crc(header));

    return disk_write(disk, entries_place, NEW_ENTRY_SECTORS, entries, err) &&
           disk_write(disk, place, 1, header, err);
}

bool gpt_write(struct disk *disk, const struct new_gpt *gpt, struct error *err)
{
    uint8_t entries[NEW_ENTRY_BYTES] = {0};
    memcpy(entries, gpt->type.bytes, GUID_SIZE);
    memcpy(entries + ENTRY_ID, gpt->partition_id.bytes, GUID_SIZE);
    put_le64(entries + ENTRY_FIRST, gpt->partition.start);
    put_le64(entries + ENTRY_LAST, range_end(gpt->partition) - 1);

    uint8_t mbr[SECTOR_SIZE];
    make_protective_mbr(disk->sectors, mbr);
    return write_copy(disk, gpt, entries, true, err) &&
           write_copy(disk, gpt, entries, false, err) && disk_write(disk, 0, 1, mbr, err);
}
