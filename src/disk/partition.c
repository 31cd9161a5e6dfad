#include "disk/partition.h"

#include "base/bounds.h"

enum { ENTRIES = 4, FIRST_LOGICAL = 5, ACTIVE = 0x80 };

static struct partition decode_entry(const uint8_t *sector, size_t index)
{
    const uint8_t *entry = sector + MBR_ENTRY_OFFSET + index * MBR_ENTRY_SIZE;
    return (struct partition){.number = (uint32_t)index + 1,
                              .type = entry[4],
                              .active = entry[0] == ACTIVE,
                              .start = get_le32(entry + 8),
                              .sectors = get_le32(entry + 12)};
}

static bool is_used(struct partition partition)
{
    return partition.start && partition.sectors;
}

static bool is_extended(struct partition partition)
{
    return partition.type == 0x05 || partition.type == 0x0F || partition.type == 0x85;
}

/* Whether the sector's four entries make sense and one is in use. 55 AA is not required. */
static bool is_partition_table(const uint8_t *sector)
{
    bool any = false;
    for (size_t i = 0; i < ENTRIES; i++) {
        if (sector[MBR_ENTRY_OFFSET + i * MBR_ENTRY_SIZE] & ~ACTIVE)
            return false;
        any |= is_used(decode_entry(sector, i));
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
        if (tables == MAX_PARTITION_TABLES || was_visited(visited, tables, here) ||
            health_is_lost(health) || !(is_partition_table(sector) || has_boot_signature(sector))) {
            table->chain_broken = true;
            break;
        }
        visited[tables++] = here;
        for (size_t i = 0; i < ENTRIES; i++) {
            struct partition partition = decode_entry(sector, i);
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

bool partitions_read(struct disk *disk, struct partition_table *table, struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    enum health health;
    if (!disk_read(disk, 0, 1, sector, &health, err))
        return false;
    if (!is_partition_table(sector))
        return true;
    for (size_t i = 0; i < ENTRIES; i++) {
        struct partition partition = decode_entry(sector, i);
        if (is_used(partition) && !is_extended(partition) &&
            !vec_push(&table->partitions, err, partition))
            return false;
    }
    uint32_t number = FIRST_LOGICAL;
    for (size_t i = 0; i < ENTRIES; i++) {
        struct partition partition = decode_entry(sector, i);
        if (is_used(partition) && is_extended(partition) &&
            !read_chain(disk, partition.start, &number, table, err))
            return false;
    }
    return true;
}

static void put_chs(uint8_t *at, uint64_t sector, struct chs chs)
{
    uint64_t per_cylinder = (uint64_t)chs.heads * chs.sectors;
    sector = MIN(sector, 1024 * per_cylinder - 1);
    uint64_t cylinder = sector / per_cylinder;
    at[0] = (uint8_t)(sector / chs.sectors % chs.heads);
    at[1] = (uint8_t)((sector % chs.sectors + 1) | (cylinder >> 2 & 0xC0));
    at[2] = (uint8_t)cylinder;
}

void mbr_make(const struct partition *partition, struct chs chs, uint8_t *sector)
{
    uint8_t *entry = sector + MBR_ENTRY_OFFSET;
    memset(sector, 0, SECTOR_SIZE);
    entry[0] = partition->active ? ACTIVE : 0;
    put_chs(entry + 1, partition->start, chs);
    entry[4] = partition->type;
    put_chs(entry + 5, partition->start + partition->sectors - 1, chs);
    put_le32(entry + 8, (uint32_t)partition->start);
    put_le32(entry + 12, (uint32_t)partition->sectors);
    put_le16(sector + 510, 0xAA55);
}
