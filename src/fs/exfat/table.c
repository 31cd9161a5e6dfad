#include "fs/exfat/table.h"

#define LINK_BAD UINT32_C(0xFFFFFFF7)

enum { PAGE_LINKS = TABLE_PAGE_SECTORS * SECTOR_SIZE / EXFAT_LINK_BYTES };

void exfat_table_close(struct exfat_table *table)
{
    free(table->visited);
    table->visited = NULL;
}

static uint32_t meaning_of(struct grid grid, uint32_t value)
{
    if (value > LINK_BAD)
        return CLUSTER_END;
    if (value == LINK_BAD)
        return CLUSTER_BAD;
    return grid_has(grid, value) ? value : CLUSTER_FREE;
}

bool exfat_table_read(struct exfat_table *table, uint32_t cluster, struct exfat_link *link,
                      struct error *err)
{
    const struct exfat_layout *layout = table->layout;
    uint64_t page = cluster / PAGE_LINKS;
    size_t offset = (size_t)(cluster % PAGE_LINKS) * EXFAT_LINK_BYTES;
    *link = (struct exfat_link){.next = CLUSTER_UNKNOWN};
    if (!layout->fat_count)
        return true;

    if (!table->has_page || table->page != page) {
        uint64_t start = layout->fat_start + layout->active_fat * layout->fat_sectors;
        table->page = page;
        table->has_page = disk_read(table->disk, start + page * TABLE_PAGE_SECTORS,
                                    TABLE_PAGE_SECTORS, table->bytes, table->health, err);
        if (!table->has_page)
            return false;
    }

    enum health health = table->health[offset / SECTOR_SIZE];
    if (!health_is_lost_in_file(health) && health != HEALTH_UNMAPPED)
        link->next = meaning_of(layout->grid, get_le32(table->bytes + offset));
    link->is_doubtful = health_is_doubtful(health);
    return true;
}

/* Why a chain that needs another cluster cannot go on to NEXT, or CHAIN_SOUND if it can. */
static enum chain_fault fault_of_step(const struct exfat_table *table, uint32_t next)
{
    struct grid grid = table->layout->grid;
    if (next == CLUSTER_END)
        return CHAIN_SHORT;
    if (next == CLUSTER_UNKNOWN)
        return CHAIN_UNREADABLE;
    if (!grid_has(grid, next))
        return CHAIN_BROKEN;
    if (bitmap_get(table->visited, next))
        return CHAIN_LOOP;

    /* An image cannot hold more links than it has room for, whatever its boot sector claims. */
    uint64_t links = MIN(grid.clusters, table->disk->sectors * (SECTOR_SIZE / EXFAT_LINK_BYTES));
    return table->followed > EXFAT_MOST_CLAIMS * links ? CHAIN_CROSSED : CHAIN_SOUND;
}

static bool walk(struct exfat_table *table, uint32_t first, uint64_t wanted, run_list *chain,
                 struct node_damage *damage, struct error *err)
{
    struct exfat_link link = {.next = first};
    for (uint64_t length = 0; length < wanted; length++) {
        uint32_t cluster = link.next;
        damage->fault = fault_of_step(table, cluster);
        if (damage->fault)
            return true;

        damage->doubtful |= link.is_doubtful;
        bitmap_put(table->visited, cluster, true);
        table->followed++;
        if (!runs_append(chain, cluster, 1, err) || !exfat_table_read(table, cluster, &link, err))
            return false;
    }

    if (link.next != CLUSTER_END && link.next != CLUSTER_UNKNOWN)
        damage->fault = CHAIN_OVERLONG;
    return true;
}

bool exfat_table_follow(struct exfat_table *table, struct exfat_allocation allocation,
                        run_list *chain, struct node_damage *damage, struct error *err)
{
    struct grid grid = table->layout->grid;
    uint64_t wanted = divide_up(allocation.bytes, grid_cluster_bytes(grid));
    damage->fault = CHAIN_SOUND;
    if (!wanted)
        return true;
    if (!grid_has(grid, allocation.cluster)) {
        damage->fault = CHAIN_BROKEN;
        return true;
    }

    if (allocation.is_contiguous) {
        uint64_t room = grid_end(grid) - allocation.cluster;
        damage->fault = wanted > room ? CHAIN_BROKEN : CHAIN_SOUND;
        return runs_append(chain, allocation.cluster, MIN(wanted, room), err);
    }

    if (!table->visited)
        table->visited = allocate(bitmap_words(grid_end(grid)), sizeof *table->visited, err);
    if (!table->visited || !walk(table, allocation.cluster, wanted, chain, damage, err))
        return false;
    vec_each (run, chain)
        for (uint64_t i = 0; i < run->count; i++)
            bitmap_put(table->visited, run->start + i, false);
    return true;
}
