#include "card/export.h"

#include "base/parallel.h"
#include "flash/smartmedia/header.h"

enum { TASK_SECTORS = BATCH_SECTORS };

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

static bool open_outputs(struct exporter *exporter, struct export_target target, struct error *err)
{
    *exporter = (struct exporter){.target = target, .dump = {.container = target.container}};
    if (!output_open(&exporter->image, target.path, target.rules, err) ||
        !check_replaceable(target.path, err))
        return false;
    exporter->pages_image = image_of_store(&exporter->image.store);
    exporter->spares_image = image_of_store(&exporter->spares.store);
    exporter->dump.image = &exporter->pages_image;
    exporter->image.store.unordered = true;
    if (target.container != CONTAINER_SPLIT)
        return true;
    AUTO_FREE char *usual = format_string(err, "%s.spare", target.path);
    exporter->dump.spares = &exporter->spares_image;
    return usual && output_open(&exporter->spares, target.spare_path ? target.spare_path : usual,
                                target.rules, err);
}

bool exporter_open(struct exporter *exporter, struct export_target target,
                   const struct geometry *geometry, struct error *err)
{
    uint8_t header[SMC_HEADER_SIZE];
    struct dump *dump = &exporter->dump;
    if (!open_outputs(exporter, target, err))
        return false;
    if (!geometry)
        return true;
    dump->geometry = geometry;
    dump->pages = dump->spares                   ? PAGES_APART
                  : geometry_is_paired(geometry) ? PAGES_PAIRED
                                                 : PAGES_PLAIN;
    dump->start = target.container == CONTAINER_SMC ? SMC_HEADER_SIZE : 0;
    smc_header_make(geometry, header);
    return store_write(dump->image->store, 0, header, dump->start, err);
}

static bool copy_bytes(const struct image *from, const struct store *to, uint64_t start,
                       uint64_t end, struct error *err)
{
    uint8_t buffer[64 << 10];
    for (uint64_t step; start < end; start += step) {
        step = MIN(sizeof buffer, end - start);
        if (!image_read(from, start, buffer, step, NULL, err) ||
            !store_write(to, start, buffer, step, err))
            return false;
    }
    return true;
}

bool exporter_open_like(struct exporter *exporter, struct export_target target,
                        const struct dump *source, struct error *err)
{
    struct dump *dump = &exporter->dump;
    target.container = source->container;
    if (!open_outputs(exporter, target, err))
        return false;
    dump->geometry = source->geometry;
    dump->pages = source->pages;
    dump->start = source->start;
    uint64_t end = dump->start + geometry_physical_sectors(dump->geometry) * dump_stride(dump);
    uint64_t kept = MIN(source->end, dump->pages == PAGES_PADDED ? end : dump->start);
    return store_resize(dump->image->store, end, err) &&
           copy_bytes(source->image, dump->image->store, 0, kept, err) &&
           copy_bytes(source->image, dump->image->store, end, source->end, err);
}

bool exporter_commit(struct exporter *exporter, struct error *err)
{
    progress_end(exporter->target.progress);
    return store_sync(&exporter->image.store, err) &&
           (!exporter->dump.spares || output_commit(&exporter->spares, err)) &&
           output_commit(&exporter->image, err);
}

void exporter_close(struct exporter *exporter)
{
    output_close(&exporter->image);
    output_close(&exporter->spares);
}

struct job {
    struct exporter *exporter;
    uint64_t sectors;
    struct disk *disk;
    _Atomic uint64_t *counts;
    const struct dump *source;
    const struct nand_plan *plan;
};

struct scratch {
    struct batch batch;
    struct record records[TASK_SECTORS];
};

static bool run(struct job job, bool (*task)(void *, size_t, void *, struct error *),
                struct error *err)
{
    const struct export_target *target = &job.exporter->target;
    size_t tasks = divide_up(job.sectors, TASK_SECTORS);
    progress_begin(target->progress, "Writing", tasks);
    return parallel_run((struct parallel_job){tasks, task, &job, sizeof(struct scratch),
                                              target->threads, target->progress},
                        err);
}

static bool write_sectors(void *context, size_t task, void *scratch, struct error *err)
{
    const struct job *job = context;
    struct batch *batch = scratch;
    uint64_t first = (uint64_t)task * TASK_SECTORS;
    size_t count = MIN(TASK_SECTORS, job->sectors - first);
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
    return store_resize(&exporter->image.store, disk->sectors * SECTOR_SIZE, err) &&
           run((struct job){.exporter = exporter, .sectors = used, .disk = disk, .counts = counts},
               write_sectors, err);
}

static bool copy_pages(void *context, size_t task, void *scratch, struct error *err)
{
    const struct job *job = context;
    struct record *records = ((struct scratch *)scratch)->records;
    uint64_t first = (uint64_t)task * TASK_SECTORS;
    size_t count = MIN(TASK_SECTORS, job->sectors - first);
    for (size_t done = 0; done < count; done += MAX_BLOCK_SECTORS)
        if (!dump_read(job->source, first + done, MAX_BLOCK_SECTORS, records + done, err))
            return false;
    return dump_write(&job->exporter->dump, first, count, records, err);
}

bool export_pages(struct exporter *exporter, const struct dump *source, struct error *err)
{
    uint64_t sectors = MIN(dump_sectors_held(source), geometry_physical_sectors(source->geometry));
    /* The header holds the card's unique ID. */
    if (source->container == CONTAINER_SMC && exporter->dump.container == CONTAINER_SMC &&
        !copy_bytes(source->image, exporter->dump.image->store, 0, SMC_HEADER_SIZE, err))
        return false;
    return run((struct job){.exporter = exporter, .sectors = sectors, .source = source}, copy_pages,
               err);
}

/* Reads COUNT logical blocks in a row at once, since each read may have to open a host file. */
static bool encode_logical(const struct job *job, uint32_t logical, uint32_t count,
                           struct batch *batch, struct record *records, struct error *err)
{
    const struct geometry *geometry = job->plan->geometry;
    size_t size = geometry->block_sectors;
    if (!disk_read(job->disk, logical * size, count * size, batch->data, batch->health, err))
        return false;
    for (size_t i = 0; i < count * size; i++) {
        memcpy(records[i].data, batch->data + i * SECTOR_SIZE, SECTOR_SIZE);
        records_seal(
            &records[i], 1,
            address_encode((logical + (uint32_t)(i / size)) % geometry_zone_logical(geometry)),
            ECC_ON);
        if (geometry->is_rom)
            memset(records[i].spare, 0xFF, SPARE_SIZE);
        else if (health_is_lost(batch->health[i]) || batch->health[i] == HEALTH_SUSPECT)
            records[i].spare[SPARE_DATA_STATUS] = STATUS_BAD;
    }
    return true;
}

static bool encode_other(const struct nand_plan *plan, uint32_t block, struct record *records,
                         struct error *err)
{
    uint32_t content = plan->blocks[block], count = plan->geometry->block_sectors;
    if (content == PLAN_COPY)
        return dump_read_block(plan->source, block, records, err);
    memset(records, 0xFF, count * sizeof *records);
    for (size_t page = 0; page < count && content == PLAN_BAD; page++)
        records[page].spare[SPARE_BLOCK_STATUS] = STATUS_BAD;
    if (content == PLAN_CIS) {
        memcpy(records->data, plan->cis, SECTOR_SIZE);
        records_seal(records, 1, CIS_ADDRESS_FIELD, ECC_ON);
    }
    return true;
}

static bool write_blocks(void *context, size_t task, void *memory, struct error *err)
{
    const struct job *job = context;
    struct scratch *scratch = memory;
    uint32_t size = job->plan->geometry->block_sectors, blocks = TASK_SECTORS / size,
             first = (uint32_t)task * blocks;
    const uint32_t *contents = job->plan->blocks + first;
    for (uint32_t i = 0, run = 1; i < blocks; i += run, run = 1) {
        struct record *records = scratch->records + (size_t)i * size;
        while (contents[i] < PLAN_ERASED && i + run < blocks &&
               contents[i + run] == contents[i] + run)
            run++;
        if (!(contents[i] < PLAN_ERASED
                  ? encode_logical(job, contents[i], run, &scratch->batch, records, err)
                  : encode_other(job->plan, first + i, records, err)))
            return false;
    }
    return dump_write(&job->exporter->dump, (uint64_t)first * size, TASK_SECTORS, scratch->records,
                      err);
}

bool export_nand(struct exporter *exporter, const struct nand_plan *plan, struct disk *disk,
                 struct error *err)
{
    uint64_t sectors = geometry_physical_sectors(plan->geometry);
    return run((struct job){.exporter = exporter, .sectors = sectors, .disk = disk, .plan = plan},
               write_blocks, err);
}
