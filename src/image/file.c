/* The bottom of every image: a host file or block device. */
#include "base/bytes.h"
#include "image/image.h"

struct file_image {
    struct image image;
    struct store store;
};

/* A card reader answers EIO for a whole request when one sector is bad. */
static bool read_singly(const struct store *store, uint64_t offset, uint8_t *data, size_t size,
                        span_list *unread, struct error *err)
{
    AUTO(direct_close) struct direct_reader direct = {0};
    if (!direct_open(&direct, store, err))
        return false;

    for (size_t done = 0, step; done < size; done += step) {
        size_t skipped = (offset + done) % direct.sector_size;
        step = MIN(size - done, direct.sector_size - skipped);
        if (store_read(&direct.store, offset + done - skipped, direct.sector, direct.sector_size,
                       err)) {
            memcpy(data + done, direct.sector + skipped, step);
            continue;
        }

        memset(data + done, 0, step);
        struct span lost = {.offset = offset + done, .length = step};
        bool is_the_medium = err->code == EIO || err->code == ENODATA || err->code == EILSEQ;
        if (!is_the_medium || !spans_add(unread, lost, err))
            return false;
    }
    return true;
}

static bool file_read(const struct image *image, uint64_t offset, void *data, size_t size,
                      span_list *unread, struct error *err)
{
    if (store_read(image->store, offset, data, size, err))
        return true;
    return image->store->is_device && read_singly(image->store, offset, data, size, unread, err);
}

static bool file_is_hole(const struct image *image, uint64_t offset, uint64_t size)
{
    return store_is_hole(image->store, offset, size);
}

static void file_close(struct image *image)
{
    store_close(image->store);
}

static const struct image_ops ops = {
    .read = file_read, .is_hole = file_is_hole, .close = file_close};

struct image image_of_store(struct store *store)
{
    return (struct image){
        .ops = &ops, .size = store->size, .store = store, .unplaced_from = ALL_PLACED};
}

/* Bytes that lie in a store which something else keeps open. */
struct held_image {
    struct image image;
    const struct store *holder;
    uint64_t start;
};

static bool held_read(const struct image *image, uint64_t offset, void *data, size_t size,
                      span_list *unread, struct error *err)
{
    const struct held_image *held = (const struct held_image *)image;
    (void)unread;
    return store_read(held->holder, held->start + offset, data, size, err);
}

static bool held_is_hole(const struct image *image, uint64_t offset, uint64_t size)
{
    const struct held_image *held = (const struct held_image *)image;
    return store_is_hole(held->holder, held->start + offset, size);
}

static bool push_held(struct image **top, const struct set_file *file, struct error *err)
{
    static const struct image_ops held_ops = {.read = held_read, .is_hole = held_is_hole};
    struct held_image *held = image_push(top, sizeof *held, &held_ops, NULL, err);
    if (!held)
        return false;
    held->image.size = file->size;
    held->holder = file->holder;
    held->start = file->start;
    return true;
}

bool image_push_file(struct image **top, const struct set_file *file, enum store_access access,
                     struct error *err)
{
    if (file->holder)
        return push_held(top, file, err);

    struct file_image *opened = image_push(top, sizeof *opened, &ops, NULL, err);
    if (!opened)
        return false;

    opened->image.store = &opened->store;
    if (!store_open(&opened->store, file->path, access, err))
        return false;
    opened->image.size = opened->store.size;
    return true;
}

bool file_open(struct image **image, const struct image_request *request, struct error *err)
{
    if (!image_push_file(image, request->set->image, request->access, err))
        return false;
    return !(*image)->store || store_lock((*image)->store, request->access, err);
}
