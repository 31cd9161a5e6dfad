#include "flash/smartmedia/writer.h"

#include "base/parallel.h"
#include "flash/smartmedia/ftl.h"
#include "flash/smartmedia/header.h"

enum { TASK_SECTORS = BATCH_SECTORS };

static void begin_dump(struct new_dump *out, struct dump_output output, struct dump shape)
{
    *out =
        (struct new_dump){.dump = shape, .pages = image_of_store(output.pages), .output = output};
    out->dump.image = &out->pages;
    out->dump.faults = NULL;
    out->dump.spares = output.spares ? &out->spares : NULL;
    if (output.spares)
        out->spares = image_of_store(output.spares);
}

static bool new_dump_as(struct new_dump *out, struct dump_output output, enum dump_format format,
                        const struct geometry *geometry, struct error *err)
{
    uint8_t header[SMC_HEADER_SIZE];
    struct dump shape = {.format = format,
                         .pages = geometry_is_paired(geometry) ? PAGES_PAIRED : PAGES_PLAIN,
                         .geometry = geometry,
                         .start = format == DUMP_SMC ? SMC_HEADER_SIZE : 0};
    if (format == DUMP_SPLIT)
        shape.pages = PAGES_APART;
    begin_dump(out, output, shape);
    smc_header_make(geometry, header);
    return store_write(output.pages, 0, header, shape.start, err);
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

bool new_dump_like(struct new_dump *out, struct dump_output output, const struct dump *source,
                   struct error *err)
{
    uint64_t end =
        source->start + geometry_physical_sectors(source->geometry) * dump_stride(source);
    bool keeps_padding = source->pages == PAGES_PADDED && !dump_has_slips(source);
    uint64_t kept = MIN(source->end, keeps_padding ? end : source->start);
    begin_dump(out, output, *source);
    return store_resize(output.pages, end, err) &&
           copy_bytes(source->image, output.pages, 0, kept, err) &&
           (dump_has_slips(source) ||
            copy_bytes(source->image, output.pages, end, source->end, err));
}

/* What the threads that write a dump share. It has either `source`, or `disk` and `plan`. */
struct job {
    const struct new_dump *out;
    uint64_t sectors;
    struct disk *disk;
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
    const struct dump_output *output = &job.out->output;
    size_t tasks = divide_up(job.sectors, TASK_SECTORS);
    progress_begin(output->progress, "Writing", tasks);
    struct parallel_job parallel = {.tasks = tasks,
                                    .run = task,
                                    .context = &job,
                                    .scratch_size = sizeof(struct scratch),
                                    .threads = output->threads,
                                    .progress = output->progress};
    return parallel_run(parallel, err);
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
    return dump_write(&job->out->dump, first, count, records, err);
}

bool smartmedia_copy(const struct flash *flash, enum dump_format format, struct dump_output output,
                     struct error *err)
{
    const struct dump *source = &ftl_of(flash)->dump;
    uint64_t sectors = MIN(dump_sectors_held(source), geometry_physical_sectors(source->geometry));
    struct new_dump out;
    if (!new_dump_as(&out, output, format, source->geometry, err))
        return false;
    /* The header holds the card's unique ID. */
    if (source->format == DUMP_SMC && format == DUMP_SMC &&
        !copy_bytes(source->image, output.pages, 0, SMC_HEADER_SIZE, err))
        return false;
    return run((struct job){.out = &out, .sectors = sectors, .source = source}, copy_pages, err);
}

static bool encode_sector(const struct nand_plan *plan, uint32_t logical, uint32_t page,
                          enum health health, struct record *record, struct error *err)
{
    const struct ftl *source = plan->source;
    bool same_codes = source && source->flash.ecc == ECC_ON;
    uint32_t block = same_codes && health != HEALTH_GOOD ? source->flash.map[logical] : NO_BLOCK;
    struct record stored;
    if (block != NO_BLOCK &&
        !dump_read(&source->dump, (uint64_t)block * plan->geometry->block_sectors + page, 1,
                   &stored, err))
        return false;
    record_carry(record, health, block != NO_BLOCK ? &stored : NULL,
                 address_encode(logical % geometry_zone_logical(plan->geometry)), ECC_ON);
    if (plan->geometry->is_rom)
        memset(record->spare, 0xFF, SPARE_SIZE);
    return true;
}

/* Reads COUNT logical blocks in a row at once, since each read may have to open a host file. */
static bool encode_logical(const struct job *job, uint32_t logical, uint32_t count,
                           struct batch *batch, struct record *records, struct error *err)
{
    size_t size = job->plan->geometry->block_sectors;
    if (!disk_read(job->disk, logical * size, count * size, batch->data, batch->health, err))
        return false;
    for (size_t i = 0; i < count * size; i++) {
        memcpy(records[i].data, batch->data + i * SECTOR_SIZE, SECTOR_SIZE);
        if (!encode_sector(job->plan, logical + (uint32_t)(i / size), (uint32_t)(i % size),
                           batch->health[i], &records[i], err))
            return false;
    }
    return true;
}

static bool encode_other(const struct nand_plan *plan, uint32_t block, struct record *records,
                         struct error *err)
{
    uint32_t content = plan->blocks[block], count = plan->geometry->block_sectors;
    if (content == PLAN_COPY)
        return dump_read_block(&plan->source->dump, block, records, err);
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

    for (uint32_t i = 0, count; i < blocks; i += count) {
        struct record *records = scratch->records + (size_t)i * size;
        count = 1;
        if (!plan_is_logical(contents[i])) {
            if (!encode_other(job->plan, first + i, records, err))
                return false;
            continue;
        }

        while (i + count < blocks && contents[i + count] == contents[i] + count)
            count++;
        if (!encode_logical(job, contents[i], count, &scratch->batch, records, err))
            return false;
    }
    return dump_write(&job->out->dump, (uint64_t)first * size, TASK_SECTORS, scratch->records, err);
}

bool new_dump_fill(struct new_dump *out, const struct nand_plan *plan, struct disk *disk,
                   struct error *err)
{
    uint64_t sectors = geometry_physical_sectors(plan->geometry);
    return run((struct job){.out = out, .sectors = sectors, .disk = disk, .plan = plan},
               write_blocks, err);
}

bool smartmedia_write(const struct nand_plan *plan, struct disk *disk, enum dump_format format,
                      struct dump_output output, struct error *err)
{
    struct new_dump out;
    return new_dump_as(&out, output, format, plan->geometry, err) &&
           new_dump_fill(&out, plan, disk, err);
}
