#include "create/device_plan.h"

#include "card/card.h"
#include "disk/partition.h"

static bool is_boot(const struct fat_layout *layout, uint64_t sector)
{
    return sector == 0 || sector == layout->start ||
           sector == layout->start + layout->backup_sector;
}

static bool add_tables(struct device_plan *plan, const struct fat_layout *layout, uint64_t first,
                       uint64_t end, struct error *err)
{
    for (uint64_t sector = first; sector < end; sector++)
        if (!is_boot(layout, sector) && !runs_append(&plan->tables, sector, 1, err))
            return false;
    return true;
}

static bool plan_new_volume(struct device_plan *plan, const struct composition *composition,
                            struct error *err)
{
    const struct fat_layout *layout = &composition->layout;
    uint64_t planned = 0;
    vec_each (file, &composition->placed) {
        uint64_t clusters = fat_clusters_for(layout, (uint32_t)file->item->size);
        uint64_t sectors = clusters * layout->cluster_sectors;
        if (!add_tables(plan, layout, planned, file->sector, err) ||
            !runs_append(&plan->files, file->sector, sectors, err))
            return false;
        planned = file->sector + sectors;
    }
    if (!add_tables(plan, layout, planned, composition->used, err))
        return false;

    for (uint64_t sector = layout->start + layout->backup_sector + 1; sector-- > 0;)
        if (is_boot(layout, sector) && !runs_append(&plan->boot, sector, 1, err))
            return false;
    return true;
}

/* USED is where the new volume ends. */
static bool plan_other_system(struct device_plan *plan, const struct disk *card,
                              const struct volume_layout *old, uint64_t used, struct error *err)
{
    struct sector_range backup = old->backup_boot;
    if (range_end(backup) <= card->sectors &&
        !runs_append(&plan->old_boot, backup.start, backup.sectors, err))
        return false;

    uint64_t end = MIN(old->tables_end, used);
    return old->start >= end || runs_append(&plan->old_tables, old->start, end - old->start, err);
}

/* For what starts at START, which need not be a FAT volume. USED is where the new volume ends. */
static bool plan_old_volume(struct device_plan *plan, struct disk *card, uint64_t start,
                            uint64_t used, struct error *err)
{
    struct volume_layout found;
    struct error no_volume;
    if (start >= card->sectors)
        return true;
    if (!runs_append(&plan->old_boot, start, 1, err))
        return false;
    if (!read_boot_sector(card, start, &found, &no_volume))
        return true;
    if (found.system != &fat_file_system)
        return plan_other_system(plan, card, &found, used, err);

    struct fat_layout old = fat_layout_of(&found);
    uint64_t backup = start + old.backup_sector;
    if (old.backup_sector && backup < card->sectors &&
        !runs_append(&plan->old_boot, backup, 1, err))
        return false;

    uint64_t end = MIN(old.data_start, used);
    return start >= end || runs_append(&plan->old_tables, start, end - start, err);
}

bool device_plan_make(struct device_plan *plan, const struct composition *composition,
                      struct disk *card, struct error *err)
{
    AUTO_FREE struct partition_table table = {0};
    struct error no_table;
    if (!plan_new_volume(plan, composition, err) ||
        !plan_old_volume(plan, card, 0, composition->used, err))
        return false;

    if (partitions_read(card, &table, &no_table))
        vec_each (partition, &table.partitions)
            if (!plan_old_volume(plan, card, partition->start, composition->used, err))
                return false;

    vec_each (run, &plan->boot)
        if (!runs_append(&plan->old_boot, run->start, run->count, err))
            return false;
    return true;
}

void device_plan_free(struct device_plan *plan)
{
    free(plan->old_boot.items);
    free(plan->old_tables.items);
    free(plan->files.items);
    free(plan->tables.items);
    free(plan->boot.items);
}
