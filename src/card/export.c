#include "card/export.h"

#include "base/parallel.h"
#include "image/mapfile.h"

/* Replacing an image is writing to it, as far as its switch and its users are concerned. */
static bool check_replaceable(const char *path, struct error *err)
{
    AUTO(store_close) struct store old = {0};
    struct identity identity;
    struct error ignored;
    bool has_identity;
    if (!store_open(&old, path, STORE_READ, &ignored))
        return true;
    if (identity_load(path, &identity, &has_identity, &ignored) && identity.write_protect)
        return fail(err, EROFS, "%s is write-protected, so not even --force replaces it", path);
    return store_lock(&old, STORE_READ, err) || fail_within(err, "%s", path);
}

bool exporter_open(struct exporter *exporter, struct export_target target, struct error *err)
{
    *exporter = (struct exporter){.target = target};
    if (!output_open(&exporter->image, target.path, target.rules, err) ||
        !check_replaceable(target.path, err))
        return false;
    exporter->image.store.unordered = true;
    if (target.format != DUMP_SPLIT)
        return true;
    AUTO_FREE char *usual = format_string(err, "%s.spare", target.path);
    return usual && output_open(&exporter->spares, target.spare_path ? target.spare_path : usual,
                                target.rules, err);
}

bool exporter_open_like(struct exporter *exporter, struct export_target target,
                        const struct flash *flash, struct error *err)
{
    target.format = flash->has_spare_file ? DUMP_SPLIT : DUMP_RAW;
    return exporter_open(exporter, target, err);
}

struct dump_output exporter_output(struct exporter *exporter)
{
    return (struct dump_output){&exporter->image.store,
                                exporter->spares.path ? &exporter->spares.store : NULL,
                                exporter->target.threads, exporter->target.progress};
}

bool exporter_commit(struct exporter *exporter, struct error *err)
{
    progress_end(exporter->target.progress);
    return store_sync(&exporter->image.store, err) &&
           (!exporter->mapfile.path || output_commit(&exporter->mapfile, err)) &&
           (!exporter->spares.path || output_commit(&exporter->spares, err)) &&
           output_commit(&exporter->image, err);
}

void exporter_close(struct exporter *exporter)
{
    output_close(&exporter->image);
    output_close(&exporter->spares);
    output_close(&exporter->mapfile);
}

bool export_mapfile(struct exporter *exporter, span_list *doubtful, struct error *err)
{
    const struct export_target *target = &exporter->target;
    AUTO_FREE struct text map = {0};
    AUTO_FREE char *path = format_string(err, "%s.map", target->path);
    uint64_t size = exporter->image.store.size;
    bool is_needed = doubtful->count;
    if (!path || (!is_needed && !mapfile_is_beside(target->path, size, &is_needed, err)))
        return false;
    if (!is_needed)
        return true;
    spans_sort(doubtful);
    mapfile_format(doubtful, size, &map);
    return text_check(&map, err) && output_open(&exporter->mapfile, path, target->rules, err) &&
           store_write(&exporter->mapfile.store, 0, map.items, map.count, err);
}

struct job {
    struct exporter *exporter;
    uint64_t sectors;
    struct disk *disk;
    _Atomic uint64_t *counts;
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
    struct job job = {exporter, used, disk, counts};
    size_t tasks = divide_up(used, BATCH_SECTORS);
    progress_begin(target->progress, "Writing", tasks);
    return store_resize(&exporter->image.store, disk->sectors * SECTOR_SIZE, err) &&
           parallel_run((struct parallel_job){tasks, write_sectors, &job, sizeof(struct batch),
                                              target->threads, target->progress},
                        err);
}
