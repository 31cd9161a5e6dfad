#include "disk/room.h"

#include <stdio.h>

static struct sector_range range_of(const struct partition *partition)
{
    return (struct sector_range){.start = partition->start, .sectors = partition->sectors};
}

/* How well an entry fits a volume. The values are in order, so that the best is the largest. */
enum fit {
    FIT_NONE,
    FIT_ASTRAY,   /* the only entry, of a FAT type, and beyond the end of the disk */
    FIT_OVERLAPS, /* it is of a FAT type, and starts within the volume */
    FIT_CONTAINS,
    FIT_EXACT
};

static enum fit judge_fit(const struct partition_table *table, const struct partition *partition,
                          struct sector_range volume)
{
    if (partition->start == volume.start)
        return FIT_EXACT;
    if (range_holds(range_of(partition), volume.start))
        return FIT_CONTAINS;
    if (!is_fat_type(partition->type))
        return FIT_NONE;
    if (range_holds(volume, partition->start))
        return FIT_OVERLAPS;
    bool is_astray = table->partitions.count == 1 && partition->start >= table->disk_sectors;
    return is_astray ? FIT_ASTRAY : FIT_NONE;
}

static void find_entry(const struct partition_table *table, struct sector_range volume,
                       struct room *room)
{
    enum fit best = FIT_NONE;
    vec_each (partition, &table->partitions) {
        enum fit fit = judge_fit(table, partition, volume);
        if (fit > best) {
            best = fit;
            room->partition = *partition;
        }
    }
    room->is_listed = best == FIT_EXACT;
    if (best == FIT_EXACT || best == FIT_CONTAINS)
        room->end = range_end(range_of(&room->partition));
}

/* Narrows the room of the volume at START by what partition NUMBER, or the table, claims. */
static void give_way(struct room *room, uint64_t start, struct sector_range claim, uint32_t number)
{
    if (range_holds(claim, start)) {
        room->is_enclosed = true;
        room->encloser = number;
    } else if (claim.start < start) {
        room->first = MAX(room->first, range_end(claim));
    } else if (claim.start < room->limit) {
        room->limit = claim.start;
        room->neighbour = number;
    }
}

/* Linux heeds an entry whose type says that it is empty, but stray bytes make such entries too. */
static bool is_stray(const struct partition_table *table, const struct partition *partition)
{
    return !partition->type && range_end(range_of(partition)) > table->disk_sectors;
}

struct room room_find(const struct partition_table *table, struct sector_range volume)
{
    struct room room = {.end = NO_LIMIT, .limit = NO_LIMIT};
    if (!volume.start)
        return room;

    room.first = 1;
    find_entry(table, volume, &room);

    /* A second entry with the same start is another name for the same volume. */
    vec_each (partition, &table->partitions)
        if (partition->number != room.partition.number && partition->start != volume.start &&
            !is_stray(table, partition))
            give_way(&room, volume.start, range_of(partition), partition->number);

    /* An entry that is wrongly marked as extended leads to the boot sector, and not to a table. */
    for (size_t i = 0; i < table->record_count; i++)
        if (table->is_gpt || table->records[i].start != volume.start)
            give_way(&room, volume.start, table->records[i], 0);

    if (room.is_listed || room.is_enclosed)
        room.first = volume.start;
    return room;
}

void room_add_zone(const struct room *room, struct protection_zones *zones)
{
    zones->items[zones->count++] = (struct protection_zone){.protection = PROTECTION_READ_ONLY,
                                                            .first = room_own_end(room),
                                                            .last = UINT64_MAX,
                                                            .is_beyond_partition = true};
}

struct claimant_text claimant_text(uint32_t number)
{
    struct claimant_text out = {.text = "the partition table's own sectors"};
    if (number)
        snprintf(out.text, sizeof out.text, "partition %u", number);
    return out;
}

static bool confined_read(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                          enum health *health, struct error *err)
{
    return disk_read(((struct confined *)disk)->below, first, count, data, health, err);
}

static bool write_one(const struct confined *confined, uint64_t sector, const uint8_t *data,
                      struct error *err)
{
    const struct room *room = confined->room;
    if (!room->is_enclosed && sector >= room->first && sector < room->limit)
        return disk_write(confined->below, sector, 1, data, err);

    uint8_t present[SECTOR_SIZE];
    enum health health;
    if (!disk_read(confined->below, sector, 1, present, &health, err))
        return false;
    if (memcmp(present, data, SECTOR_SIZE) == 0)
        return true;
    return fail(err, EBADMSG,
                "partition table: mending the volume would change sector %" PRIu64
                ", which is not its alone; `ssmfs recover` gets the files",
                sector);
}

static bool confined_write(struct disk *disk, uint64_t first, size_t count, const uint8_t *data,
                           struct error *err)
{
    for (size_t i = 0; i < count; i++)
        if (!write_one((struct confined *)disk, first + i, data + i * SECTOR_SIZE, err))
            return false;
    return true;
}

void confined_init(struct confined *confined, struct disk *below, const struct room *room)
{
    static const struct disk_ops ops = {.read = confined_read, .write = confined_write};
    *confined = (struct confined){
        .disk = {.ops = &ops, .sectors = below->sectors, .writable = below->writable},
        .below = below,
        .room = room};
}
