/* Writing a disk's sectors as a plain image. */
#include "base/parallel.h"
#include "card/export.h"

struct job {
    struct exporter *exporter;
    uint64_t sectors; /* how many to copy */
    struct disk *disk;
    _Atomic uint64_t *counts; /* of damaged sectors, by health; may be NULL */
};

static bool write_sectors(void *context, size_t task, void *scratch, struct error *err)
{
    const struct job *job = context;
    struct batch *batch = scratch;
    uint64_t first = (uint64_t)task * BATCH_SECTORS;
    size_t count = MIN(BATCH_SECTORS, job->sectors - first);
    if (disk_is_hole(job->disk, first, count))
        return true;
    if (!disk_read(job->disk, first, count, batch->data, batch->health, err))
        return false;

    for (size_t i = 0; job->counts && i < count; i++)
        if (health_is_damage(batch->health[i]))
            job->counts[batch->health[i]]++;
    return store_write_sparse(&job->exporter->image.store, first * SECTOR_SIZE, batch->data,
                              count * SECTOR_SIZE, err);
}

bool export_logical(struct exporter *exporter, struct disk *disk, uint64_t used,
                    _Atomic uint64_t *counts, struct error *err)
{
    const struct export_target *target = &exporter->target;
    struct job job = {.exporter = exporter, .sectors = used, .disk = disk, .counts = counts};
    struct parallel_job writing = {.tasks = divide_up(used, BATCH_SECTORS),
                                   .run = write_sectors,
                                   .context = &job,
                                   .scratch_size = sizeof(struct batch),
                                   .threads = target->threads,
                                   .progress = target->progress};

    progress_begin(target->progress, "Writing", writing.tasks);
    return store_resize(&exporter->image.store, disk->sectors * SECTOR_SIZE, err) &&
           parallel_run(writing, err);
}
