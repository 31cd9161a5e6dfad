/* A new volume on a card in an ordinary reader, whose controller keeps the blocks and the CIS. */
#include "base/interrupt.h"
#include "create/build.h"
#include "create/compose.h"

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

static bool open_device(struct store *device, struct export_target target,
                        const struct profile *profile, struct error *err)
{
    int sector_size = 0;
    if (!target.rules.force)
        return fail(err, EEXIST,
                    "this is a device, and all its files would be lost; --force formats it");
    for (const char *const *input = target.rules.inputs; input && *input; input++)
        if (is_same_file(*input, target.path))
            return fail(err, EINVAL, "the device is an input of this command");
    if (is_read_only_device(target.path))
        return fail(err, EROFS, "the card is write-protected: the device is read-only");
    if (!store_open(device, target.path, STORE_WRITE, err) || !store_lock(device, STORE_WRITE, err))
        return false;
    if (ioctl(device->fd, BLKSSZGET, &sector_size) != 0 || sector_size != SECTOR_SIZE)
        return fail(err, EINVAL, "the device's sectors are not of %d bytes", SECTOR_SIZE);
    return device->size == profile->sectors * SECTOR_SIZE ||
           fail(err, EINVAL, "the device has %" PRIu64 " sectors, but %s has %" PRIu64,
                device->size / SECTOR_SIZE, profile->name, profile->sectors);
}

/* Writes the sectors that are in use, or with READ_BACK compares them. */
static bool pass_over(struct composition *composition, const struct store *device,
                      uint8_t *read_back, struct progress *progress, struct error *err)
{
    AUTO_FREE struct batch *batch = allocate(1, sizeof *batch, err);
    progress_begin(progress, read_back ? "Reading back" : "Writing", composition->used);
    for (uint64_t first = 0; batch && first < composition->used; first += BATCH_SECTORS) {
        size_t count = (size_t)MIN(BATCH_SECTORS, composition->used - first);
        size_t size = count * SECTOR_SIZE;
        if (!not_interrupted(err) ||
            !disk_read(&composition->overlay.disk, first, count, batch->data, batch->health, err) ||
            !(read_back ? store_read(device, first * SECTOR_SIZE, read_back, size, err)
                        : store_write(device, first * SECTOR_SIZE, batch->data, size, err)))
            return false;
        for (size_t at = 0; read_back && at < size; at += SECTOR_SIZE)
            if (memcmp(read_back + at, batch->data + at, SECTOR_SIZE) != 0)
                return fail(err, EIO, "sector %" PRIu64 " does not read back as it was written",
                            first + at / SECTOR_SIZE);
        progress_advance(progress, count);
    }
    return batch;
}

static bool verify(struct composition *composition, const struct store *device,
                   struct progress *progress, struct error *err)
{
    AUTO(direct_close) struct direct_reader reader = {0};
    AUTO_FREE uint8_t *read_back = aligned_alloc(DIRECT_ALIGNMENT, BATCH_BYTES);
    /* For a device that cannot be read directly. */
    posix_fadvise(device->fd, 0, 0, POSIX_FADV_DONTNEED);
    return (read_back || fail(err, ENOMEM, "out of memory")) && direct_open(&reader, device, err) &&
           pass_over(composition, &reader.store, read_back, progress, err);
}

bool build_write_device(const struct build *build, struct export_target target, struct error *err)
{
    AUTO(store_close) struct store device = {0};
    AUTO(composition_close) struct composition composition = {0};
    if (!check_recipe(build->recipe, err) ||
        !open_device(&device, target, &build->recipe->profile, err) ||
        !compose(&composition, build->recipe, &build->payload, &build->layout, err))
        return false;
    bool done = pass_over(&composition, &device, NULL, target.progress, err) &&
                store_sync(&device, err) && verify(&composition, &device, target.progress, err);
    progress_end(target.progress);
    /* Where the kernel will not look at the new table, it does when the card is next put in. */
    ioctl(device.fd, BLKRRPART);
    return done || fail_within(err, "the card is not usable");
}
