#include "fs/fat/checkpoint.h"

static bool was_free(const void *context, uint64_t sector)
{
    const struct fat_checkpoint *checkpoint = context;
    const struct fat_layout *layout = &checkpoint->volume->layout;
    if (sector < layout->data_start)
        return false;
    uint64_t cluster = FIRST_CLUSTER + (sector - layout->data_start) / layout->cluster_sectors;
    return fat_cluster_is_valid(layout, cluster) && !bitmap_get(checkpoint->taken, cluster);
}

bool checkpoint_set(struct fat_checkpoint *checkpoint, struct fat_volume *volume, struct error *err)
{
    size_t words = bitmap_words(fat_cluster_end(&volume->layout));
    uint64_t *taken = allocate(words, sizeof *taken, err);
    if (!taken)
        return false;
    memcpy(taken, volume->allocator.taken, words * sizeof *taken);

    *checkpoint = (struct fat_checkpoint){.log = {.is_expendable = was_free, .context = checkpoint},
                                          .volume = volume,
                                          .taken = taken};
    undo_start(&checkpoint->log, volume->common.disk);
    volume->common.disk = &checkpoint->log.disk;
    return true;
}

bool checkpoint_go_back(struct fat_checkpoint *checkpoint, struct error *err)
{
    struct disk *disk = checkpoint->log.below;
    checkpoint->volume->state = VOLUME_HALTED;

    /* A disk that cannot keep writes in order is better left as it is. */
    return disk_flush(disk, FLUSH_BARRIER, err) && undo_writes(&checkpoint->log, err) &&
           disk_flush(disk, FLUSH_DURABLE, err);
}

void checkpoint_close(struct fat_checkpoint *checkpoint)
{
    if (checkpoint->volume)
        checkpoint->volume->common.disk = checkpoint->log.below;
    undo_close(&checkpoint->log);
    free(checkpoint->taken);
    *checkpoint = (struct fat_checkpoint){0};
}
