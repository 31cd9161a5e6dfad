#include "fs/exfat/slots.h"

#include "base/interrupt.h"

void exfat_slots_begin(struct exfat_slots *slots, struct disk *disk, struct grid grid,
                       const run_list *chain)
{
    uint64_t bytes = runs_length(chain) * grid_cluster_bytes(grid);
    slots->content = chain_content(chain, grid, MIN(bytes, EXFAT_LARGEST_FOLDER));
    slots->content.disk = disk;
    slots->count = 0;
    slots->slot = NULL;
}

static bool enter_sector(struct exfat_slots *slots, uint64_t index, struct error *err)
{
    uint64_t left;
    slots->sector = content_locate(&slots->content, index, &left);
    if (index % SLOT_READER_SECTORS == 0 &&
        (!not_interrupted(err) || !content_read_sectors(&slots->content, index, SLOT_READER_SECTORS,
                                                        slots->buffer, slots->buffer_health, err)))
        return false;
    slots->health = slots->buffer_health[index % SLOT_READER_SECTORS];
    return true;
}

bool exfat_slots_next(struct exfat_slots *slots, struct error *err)
{
    uint64_t offset = slots->count * SLOT_SIZE;
    slots->slot = NULL;
    if (offset >= slots->content.size)
        return true;
    if (offset % SECTOR_SIZE == 0 && !enter_sector(slots, offset / SECTOR_SIZE, err))
        return false;
    if (slots->sector >= slots->content.disk->sectors)
        return true;

    slots->slot = slots->buffer + offset % sizeof slots->buffer;
    slots->count++;
    return true;
}
