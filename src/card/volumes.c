/* What a card holds besides the volume that is shown. */
#include "card/open.h"

/* Further volumes get no finding. */
enum { MOST_NAMED = 8 };

static bool add_other(struct opened *opened, struct partition partition, bool is_readable,
                      struct error *err)
{
    /* A partition with a volume of its own ends the shown one, whatever that claims. */
    const struct volume_layout *shown = &opened->layout;
    uint64_t shown_end = range_end(volume_range(shown));
    if (is_readable)
        shown_end = MIN(shown_end, opened->room.limit);
    bool overlaps =
        partition.start < shown_end && partition.start + partition.sectors > shown->start;
    return vec_push(&opened->others, err,
                    (struct other_volume){.partition = partition, .overlaps = overlaps});
}

static bool add_partition(struct opened *opened, const struct partition *partition,
                          struct error *err)
{
    struct disk *disk = opened->card.disk;
    struct volume_layout layout;
    struct foreign foreign = {0};
    bool is_readable = read_boot_sector(disk, partition->start, &layout, err);
    if (!is_readable && !error_is_content(err))
        return false;

    /* In a boot sector, what looks like a table may be code, unless it leads to a file system. */
    if (!opened->partition && !is_readable) {
        if (!foreign_name_partition(disk, partition, &foreign, err))
            return false;
        if (!foreign.name[0])
            return true;
    }
    return add_other(opened, *partition, is_readable, err);
}

bool list_other_volumes(struct opened *opened, struct error *err)
{
    struct disk *disk = opened->card.disk;
    AUTO_FREE struct partition_table table = {0};
    struct volume_layout layout;
    uint64_t used_at = 0;
    opened->others.count = 0;
    if (!partitions_read(disk, &table, err) ||
        (opened->partition && !read_volume_under_table(disk, &layout, &used_at, err)))
        return false;

    if (used_at && !add_other(opened, (struct partition){.sectors = layout.sectors}, true, err))
        return false;
    vec_each (partition, &table.partitions)
        if (partition->start != opened->layout.start && !add_partition(opened, partition, err))
            return false;
    return true;
}

bool shares_room_with_another(const struct opened *opened)
{
    vec_each (other, &opened->others)
        if (other->overlaps && (!other->partition.number || !opened->partition))
            return true;
    return false;
}

void diagnose_other_volumes(const struct opened *opened, struct findings *findings)
{
    enum severity severity = opened->card.options.partition ? SEVERITY_NOTE : SEVERITY_WARNING;
    for (size_t i = 0; i < MIN(opened->others.count, MOST_NAMED); i++) {
        const struct partition *other = &opened->others.items[i].partition;
        if (!other->number)
            findings_add(findings, LAYER_PARTITIONS, severity,
                         "sector 0 starts an older volume too; --partition 0 shows that");
        else if (!opened->partition)
            findings_add(findings, LAYER_PARTITIONS, severity,
                         "the volume at sector 0 is shown, but an older partition is listed too; "
                         "--partition %u shows that",
                         other->number);
        else
            findings_add(findings, LAYER_PARTITIONS, severity,
                         "partition %u (%s) is left out; --partition %u chooses it", other->number,
                         size_text(other->sectors * SECTOR_SIZE).text, other->number);
    }
}
