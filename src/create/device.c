/* A new volume on a card in an ordinary reader, whose controller keeps the blocks and the CIS. */
#include "base/interrupt.h"
#include "create/build.h"
#include "create/device_plan.h"
#include "disk/plain.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/ioctl.h>

enum { DIRECT_ALIGNMENT = 4096 };

static bool check_recipe(const struct recipe *recipe, struct error *err)
{
    const struct identity *given = &recipe->identity;
    if (recipe->format != DUMP_LOGICAL)
        return fail(err, EINVAL, "a reader takes only logical sectors, so --to does not apply");
    bool has_identity = given->model[0] || given->serial[0] || given->firmware[0] ||
                        given->maker[0] || given->product[0] || given->version[0] ||
                        given->card_id[0] || given->zones.count || given->write_protect;
    return !has_identity ||
           fail(err, EINVAL, "a card's identity and protection cannot be set through a reader");
}

/* Linux's driver for the SDDR-09 offers every good block but the first two, up to 1,000 in a zone.
 * That is more than the standard capacity where a card has less than a whole zone. */
static bool is_size_of(const struct profile *profile, uint64_t sectors)
{
    const struct geometry *geometry = profile->geometry;
    if (!geometry || geometry->blocks >= ZONE_BLOCKS)
        return sectors == profile->sectors;
    return sectors >= profile->sectors && sectors % geometry->block_sectors == 0 &&
           sectors / geometry->block_sectors <= geometry->blocks - 2;
}

static bool open_device(struct store *device, struct export_target target,
                        const struct recipe *recipe, struct error *err)
{
    if (!target.rules.force)
        return fail(err, EEXIST,
                    "this is a device, and all its files would be lost; --force formats it");
    for (const char *const *input = target.rules.inputs; input && *input; input++)
        if (is_same_file(*input, target.path))
            return fail(err, EINVAL, "the device is an input of this command");
    if (is_read_only_device(target.path))
        return fail(err, EROFS, "the card is write-protected: the device is read-only");

    int sector_size = 0;
    if (!store_open(device, target.path, STORE_WRITE, err) || !store_lock(device, STORE_WRITE, err))
        return false;
    if (ioctl(device->fd, BLKSSZGET, &sector_size) != 0 || sector_size != SECTOR_SIZE)
        return fail(err, EINVAL, "the device's sectors are not of %d bytes", SECTOR_SIZE);

    const struct profile *profile = &recipe->profile;
    if (!profile->sectors || shape_has_size(&recipe->shape))
        return device->size / SECTOR_SIZE == recipe->device_sectors ||
               fail(err, EIO, "the device has changed its size");
    return is_size_of(profile, device->size / SECTOR_SIZE) ||
           fail(err, EINVAL, "the device has %" PRIu64 " sectors, but %s has %" PRIu64,
                device->size / SECTOR_SIZE, profile->name, profile->sectors);
}

struct writer {
    struct store device;
    struct composition composition;
    struct device_plan plan;
    struct batch *batch;
    uint8_t *read_back;
    struct progress *progress;
};

static void writer_close(struct writer *writer)
{
    free(writer->read_back);
    free(writer->batch);
    device_plan_free(&writer->plan);
    composition_close(&writer->composition);
    store_close(&writer->device);
}

/* What a stage writes. */
enum filling { ZEROS, NEW_VOLUME };

/* Puts what the sectors are to hold into the writer's batch. */
static bool fetch(struct writer *writer, enum filling filling, uint64_t first, size_t count,
                  struct error *err)
{
    struct batch *batch = writer->batch;
    if (filling == NEW_VOLUME)
        return disk_read(&writer->composition.overlay.disk, first, count, batch->data,
                         batch->health, err);
    memset(batch->data, 0, count * SECTOR_SIZE);
    return true;
}

static bool compare(struct writer *writer, const struct store *reader, uint64_t first, size_t count,
                    struct error *err)
{
    size_t size = count * SECTOR_SIZE;
    if (!store_read(reader, first * SECTOR_SIZE, writer->read_back, size, err))
        return false;

    for (size_t at = 0; at < size; at += SECTOR_SIZE)
        if (memcmp(writer->read_back + at, writer->batch->data + at, SECTOR_SIZE) != 0)
            return fail(err, EIO, "sector %" PRIu64 " does not read back as it was written",
                        first + at / SECTOR_SIZE);
    return true;
}

/* Writes the runs, or with a READER compares them. */
static bool pass_over(struct writer *writer, const run_list *runs, enum filling filling,
                      const struct store *reader, struct error *err)
{
    progress_begin(writer->progress, reader ? "Reading back" : "Writing", runs_length(runs));
    vec_each (run, runs)
        for (uint64_t done = 0; done < run->count; done += BATCH_SECTORS) {
            uint64_t first = run->start + done;
            size_t count = (size_t)MIN(BATCH_SECTORS, run->count - done);
            if (!not_interrupted(err) || !fetch(writer, filling, first, count, err))
                return false;

            bool is_done = reader ? compare(writer, reader, first, count, err)
                                  : store_write(&writer->device, first * SECTOR_SIZE,
                                                writer->batch->data, count * SECTOR_SIZE, err);
            if (!is_done)
                return false;
            progress_advance(writer->progress, count);
        }
    return true;
}

/* The runs are on the card when it returns. */
static bool write_runs(struct writer *writer, const run_list *runs, enum filling filling,
                       struct error *err)
{
    return pass_over(writer, runs, filling, NULL, err) && store_sync(&writer->device, err);
}

static bool verify_runs(struct writer *writer, const run_list *runs, enum filling filling,
                        struct error *err)
{
    AUTO(direct_close) struct direct_reader reader = {0};
    /* If the device cannot be read directly, the cache must not answer in its place. */
    posix_fadvise(writer->device.fd, 0, 0, POSIX_FADV_DONTNEED);
    return direct_open(&reader, &writer->device, err) &&
           pass_over(writer, runs, filling, &reader.store, err);
}

static bool write_and_verify(struct writer *writer, const run_list *runs, struct error *err)
{
    return write_runs(writer, runs, NEW_VOLUME, err) && verify_runs(writer, runs, NEW_VOLUME, err);
}

/* As far as the card still takes writes. The caller has a failure to report already. */
static void erase_boot_sectors(struct writer *writer)
{
    struct error ignored;
    memset(writer->batch->data, 0, SECTOR_SIZE);
    vec_each (run, &writer->plan.boot)
        store_write(&writer->device, run->start * SECTOR_SIZE, writer->batch->data, SECTOR_SIZE,
                    &ignored);
    store_sync(&writer->device, &ignored);
}

/* device_plan.h gives the reasons for this order. */
static bool write_stages(struct writer *writer, struct error *err)
{
    const struct device_plan *plan = &writer->plan;
    if (!write_runs(writer, &plan->old_boot, ZEROS, err) ||
        !write_runs(writer, &plan->old_tables, ZEROS, err) ||
        !write_runs(writer, &plan->tables, ZEROS, err))
        return false;

    /* A card that is smaller than it claims puts its last files where the tables are to go. */
    if (!write_and_verify(writer, &plan->files, err) ||
        !verify_runs(writer, &plan->tables, ZEROS, err) ||
        !write_and_verify(writer, &plan->tables, err))
        return false;

    if (write_and_verify(writer, &plan->boot, err))
        return true;
    erase_boot_sectors(writer);
    return false;
}

static bool prepare(struct writer *writer, const struct build *build, struct error *err)
{
    struct image image = image_of_store(&writer->device);
    struct plain_disk card;
    plain_disk_init(&card, &image);
    if (!compose(&writer->composition, build->recipe, &build->payload, &build->design, err) ||
        !device_plan_make(&writer->plan, &writer->composition, &build->design, &card.disk, err))
        return false;

    writer->batch = allocate(1, sizeof *writer->batch, err);
    writer->read_back = aligned_alloc(DIRECT_ALIGNMENT, BATCH_BYTES);
    return (writer->batch && writer->read_back) || fail(err, ENOMEM, "out of memory");
}

bool build_write_device(const struct build *build, struct export_target target, struct error *err)
{
    AUTO(writer_close) struct writer writer = {.progress = target.progress};
    if (!check_recipe(build->recipe, err) ||
        !open_device(&writer.device, target, build->recipe, err) || !prepare(&writer, build, err) ||
        !not_interrupted(err))
        return false;

    bool done = write_stages(&writer, err);
    progress_end(target.progress);
    /* Where the kernel will not look at the new table, it does when the card is next put in. */
    ioctl(writer.device.fd, BLKRRPART);
    return done || fail_within(err, "the card is not usable until it is formatted again");
}
