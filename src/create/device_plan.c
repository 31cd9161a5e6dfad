#include "create/device_plan.h"

#include "card/card.h"
#include "disk/partition.h"

static bool is_listed(const run_list *runs, uint64_t sector)
{
    vec_each (run, runs)
        if (sector >= run->start && sector < run->start + run->count)
            return true;
    return false;
}

/* They are listed from the innermost on, and each is a run of its own. */
static bool plan_boot(struct device_plan *plan, const struct design *design, struct error *err)
{
    const struct fat_layout *layout = &design->layout;
    if (layout->backup_sector &&
        !runs_append(&plan->boot, layout->start + layout->backup_sector, 1, err))
        return false;
    if (!runs_append(&plan->boot, layout->start, 1, err))
        return false;
    if (design->table == TABLE_GPT && (!runs_append(&plan->boot, design->sectors - 1, 1, err) ||
                                       !runs_append(&plan->boot, 1, 1, err)))
        return false;
    return design->table == TABLE_NONE || runs_append(&plan->boot, 0, 1, err);
}

/* Adds those of the sectors from FIRST up to END that are needed, and are no boot sectors. */
static bool add_tables(struct device_plan *plan, const struct composition *composition,
                       uint64_t first, uint64_t end, struct error *err)
{
    vec_each (run, &composition->needed)
        for (uint64_t sector = MAX(first, run->start); sector < MIN(end, run->start + run->count);
             sector++)
            if (!is_listed(&plan->boot, sector) && !runs_append(&plan->tables, sector, 1, err))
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
        if (!add_tables(plan, composition, planned, file->sector, err) ||
            !runs_append(&plan->files, file->sector, sectors, err))
            return false;
        planned = file->sector + sectors;
    }
    return add_tables(plan, composition, planned, composition->files.sectors, err);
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

static bool plan_gpt_header(struct device_plan *plan, struct disk *card, uint64_t place,
                            struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    enum health health;
    struct error unread;
    bool is_header = place < card->sectors && disk_read(card, place, 1, sector, &health, &unread) &&
                     is_gpt_header(sector);
    return !is_header || runs_append(&plan->old_boot, place, 1, err);
}

/* Either header would bring the old partitions back once the MBR is gone. The backup lies before
 * the card's end if a smaller image was written to it. */
static bool plan_old_gpt(struct device_plan *plan, struct disk *card,
                         const struct partition_table *table, struct error *err)
{
    for (size_t i = 0; table->is_gpt && i < table->record_count; i++)
        if (!plan_gpt_header(plan, card, range_end(table->records[i]) - table->scale, err))
            return false;
    return plan_gpt_header(plan, card, 1, err) &&
           plan_gpt_header(plan, card, card->sectors - 1, err);
}

bool device_plan_make(struct device_plan *plan, const struct composition *composition,
                      const struct design *design, struct disk *card, struct error *err)
{
    AUTO_FREE struct partition_table table = {0};
    struct error no_table;
    if (!plan_boot(plan, design, err) || !plan_new_volume(plan, composition, err) ||
        !plan_old_volume(plan, card, 0, composition->used, err))
        return false;

    if (partitions_read(card, &table, &no_table))
        vec_each (partition, &table.partitions)
            if (!plan_old_volume(plan, card, partition->start, composition->used, err))
                return false;
    if (!plan_old_gpt(plan, card, &table, err))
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
