#include "disk/partition.h"

enum {
    CHS_CYLINDERS = 1024,
    FIRST_LOGICAL = 5,
    ACTIVE = 0x80,
    LARGEST_SCALE = 8,
    BOOT_SECTOR_SIZE_FIELD = 11
};

static struct partition decode_entry(const uint8_t *sector, size_t index, uint64_t scale)
{
    const uint8_t *entry = sector + MBR_ENTRY_OFFSET + index * MBR_ENTRY_SIZE;
    return (struct partition){.number = (uint32_t)index + 1,
                              .type = entry[MBR_ENTRY_TYPE],
                              .active = entry[MBR_ENTRY_STATUS] == ACTIVE,
                              .start = scale * get_le32(entry + MBR_ENTRY_START),
                              .sectors = scale * get_le32(entry + MBR_ENTRY_SECTORS)};
}

static bool is_used(struct partition partition)
{
    return partition.start && partition.sectors;
}

bool is_extended_type(uint8_t type)
{
    enum { BY_CHS = 0x05, BY_LBA = 0x0F, OF_LINUX = 0x85 };
    return type == BY_CHS || type == BY_LBA || type == OF_LINUX;
}

static bool is_extended(struct partition partition)
{
    return is_extended_type(partition.type);
}

bool is_fat_type(uint8_t type)
{
    static const uint8_t types[] = {0x01, 0x04, 0x06, 0x0B, 0x0C, 0x0E};
    enum { HIDDEN = 0x10, EFI_SYSTEM = 0xEF };
    return type == EFI_SYSTEM || memchr(types, type & ~HIDDEN, sizeof types);
}

static void add_record(struct partition_table *table, uint64_t start)
{
    table->records[table->record_count++] =
        (struct sector_range){.start = start, .sectors = table->scale};
}

/* Whether the sector's four entries make sense and one is in use. 55 AA is not required. */
static bool is_partition_table(const uint8_t *sector)
{
    bool any = false;
    for (size_t i = 0; i < MBR_ENTRIES; i++) {
        if (sector[MBR_ENTRY_OFFSET + i * MBR_ENTRY_SIZE] & ~ACTIVE)
            return false;
        any |= is_used(decode_entry(sector, i, 1));
    }
    return any;
}

static bool was_visited(const uint64_t *visited, size_t count, uint64_t sector)
{
    for (size_t i = 0; i < count; i++)
        if (visited[i] == sector)
            return true;
    return false;
}

/* A logical partition counts from its own table, a link from the start of the extended partition.
 * Like Linux and Windows, we take more than one partition from a table. */
static bool read_chain(struct disk *disk, uint64_t base, uint32_t *number,
                       struct partition_table *table, struct error *err)
{
    uint64_t visited[MAX_PARTITION_TABLES];
    size_t tables = 0;
    for (uint64_t here = base, next = 0; here; here = next, next = 0) {
        uint8_t sector[SECTOR_SIZE];
        enum health health;
        if (!disk_read(disk, here, 1, sector, &health, err))
            return false;

        add_record(table, here);
        if (tables == MAX_PARTITION_TABLES || was_visited(visited, tables, here) ||
            health_is_lost(health) || !(is_partition_table(sector) || has_boot_signature(sector))) {
            table->chain_broken = true;
            break;
        }
        visited[tables++] = here;

        for (size_t i = 0; i < MBR_ENTRIES; i++) {
            struct partition partition = decode_entry(sector, i, table->scale);
            if (is_extended(partition)) {
                next = next ? next : base + partition.start;
            } else if (is_used(partition)) {
                partition.start += here;
                partition.number = (*number)++;
                if (!vec_push(&table->partitions, err, partition))
                    return false;
            }
        }
    }
    return true;
}

/* Nothing in an MBR says how large its sectors are. The right size is one that leads to a boot
 * sector which names that size, or to the table of an extended partition. SCALE gets 0 if no size
 * leads to either. */
static bool find_scale(struct disk *disk, const uint8_t *mbr, uint32_t *scale, struct error *err)
{
    for (*scale = 1; *scale <= LARGEST_SCALE; *scale *= 2)
        for (size_t i = 0; i < MBR_ENTRIES; i++) {
            struct partition partition = decode_entry(mbr, i, *scale);
            uint8_t sector[SECTOR_SIZE];
            enum health health;
            if (!is_used(partition))
                continue;
            if (!disk_read(disk, partition.start, 1, sector, &health, err))
                return false;

            uint32_t named = get_le16(sector + BOOT_SECTOR_SIZE_FIELD);
            bool is_table = is_partition_table(sector) && has_boot_signature(sector);
            bool is_boot_sector =
                named == *scale * SECTOR_SIZE || (*scale == 1 && has_boot_signature(sector));
            if (is_extended(partition) ? is_table : is_boot_sector)
                return true;
        }
    *scale = 0;
    return true;
}

static bool read_mbr(struct disk *disk, const uint8_t *mbr, struct partition_table *table,
                     struct error *err)
{
    uint32_t number = FIRST_LOGICAL;
    if (!find_scale(disk, mbr, &table->scale, err))
        return false;
    table->scale = MAX(table->scale, 1);
    add_record(table, 0);

    /* The primary partitions are listed before any logical one. */
    for (size_t i = 0; i < MBR_ENTRIES; i++) {
        struct partition partition = decode_entry(mbr, i, table->scale);
        if (is_used(partition) && !is_extended(partition) &&
            !vec_push(&table->partitions, err, partition))
            return false;
    }

    for (size_t i = 0; i < MBR_ENTRIES; i++) {
        struct partition partition = decode_entry(mbr, i, table->scale);
        if (is_used(partition) && is_extended(partition) &&
            !read_chain(disk, partition.start, &number, table, err))
            return false;
    }
    return true;
}

/* A GPT under another system's MBR or boot sector is only what an earlier format left. */
bool partitions_read(struct disk *disk, struct partition_table *table, struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    enum health health;
    bool is_protective = false;
    table->disk_sectors = disk->sectors;
    if (!disk_read(disk, 0, 1, sector, &health, err))
        return false;

    bool is_mbr = is_partition_table(sector);
    for (size_t i = 0; i < MBR_ENTRIES && is_mbr; i++)
        is_protective |= decode_entry(sector, i, 1).type == TYPE_GPT;

    enum { SHORT_JUMP = 0xEB, NEAR_JUMP = 0xE9 }; /* with which a boot sector begins */
    bool starts_with_jump = sector[0] == SHORT_JUMP || sector[0] == NEAR_JUMP;
    bool is_lost = !is_mbr && !has_boot_signature(sector) && !starts_with_jump;
    if ((is_protective || is_lost) && !gpt_read(disk, table, err))
        return false;
    table->lacks_mbr = table->is_gpt && is_lost;
    return table->is_gpt || !is_mbr || read_mbr(disk, sector, table, err);
}

void mbr_clear_nonsense(uint8_t *mbr, uint64_t disk_sectors)
{
    for (uint32_t number = 1; number <= MBR_ENTRIES; number++) {
        struct partition partition = decode_entry(mbr, number - 1, 1);
        uint8_t *entry = mbr_entry(mbr, number);

        /* A sound entry can reach beyond an image that is cut short. */
        bool looks_sound = partition.type && !(entry[MBR_ENTRY_STATUS] & ~ACTIVE);
        bool lies_within = partition.start + partition.sectors <= disk_sectors;
        entry[MBR_ENTRY_STATUS] &= ACTIVE;
        if (!is_used(partition) || !(looks_sound || lies_within))
            memset(entry, 0, MBR_ENTRY_SIZE);
    }
}

bool partitions_salvage(struct disk *disk, struct partition_table *table, struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    enum health health;
    if (!partitions_read(disk, table, err) || !disk_read(disk, 0, 1, sector, &health, err))
        return false;
    if (table->record_count)
        return true;

    /* Without its signature, the sector is an MBR only if an entry leads somewhere. */
    uint32_t scale;
    mbr_clear_nonsense(sector, disk->sectors);
    if (!find_scale(disk, sector, &scale, err))
        return false;
    if (!has_boot_signature(sector) && !scale)
        return true;

    table->is_salvaged = true;
    return read_mbr(disk, sector, table, err);
}

uint32_t mbr_entry_for(const uint8_t *mbr, uint64_t start)
{
    for (uint32_t number = 1; number <= MBR_ENTRIES; number++)
        if (decode_entry(mbr, number - 1, 1).start == start)
            return number;
    for (uint32_t number = 1; number <= MBR_ENTRIES; number++)
        if (!is_used(decode_entry(mbr, number - 1, 1)))
            return number;
    return 0;
}

/* The cylinder has ten bits, of which the top two share a byte with the sector. */
static void put_chs(uint8_t *at, uint64_t sector, struct chs chs)
{
    uint64_t per_cylinder = (uint64_t)chs.heads * chs.sectors;
    sector = MIN(sector, CHS_CYLINDERS * per_cylinder - 1);
    uint64_t cylinder = sector / per_cylinder;
    at[0] = (uint8_t)(sector / chs.sectors % chs.heads);
    at[1] = (uint8_t)((sector % chs.sectors + 1) | (cylinder >> 2 & 0xC0));
    at[2] = (uint8_t)cylinder;
}

void mbr_make(const struct partition *partition, struct chs chs, uint8_t *sector)
{
    uint8_t *entry = sector + MBR_ENTRY_OFFSET;
    memset(sector, 0, SECTOR_SIZE);
    entry[MBR_ENTRY_STATUS] = partition->active ? ACTIVE : 0;
    put_chs(entry + MBR_ENTRY_FIRST_CHS, partition->start, chs);
    entry[MBR_ENTRY_TYPE] = partition->type;
    put_chs(entry + MBR_ENTRY_LAST_CHS, partition->start + partition->sectors - 1, chs);
    put_le32(entry + MBR_ENTRY_START, (uint32_t)partition->start);
    put_le32(entry + MBR_ENTRY_SECTORS, (uint32_t)partition->sectors);
    put_le16(sector + BOOT_SIGNATURE_OFFSET, BOOT_SIGNATURE);
}
