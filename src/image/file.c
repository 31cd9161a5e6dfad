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
    for (size_t done = 0, step; done < size; done += step) {
        step = MIN(size - done, SECTOR_SIZE - (offset + done) % SECTOR_SIZE);
        if (store_read(store, offset + done, data + done, step, err))
            continue;
        memset(data + done, 0, step);
        if (err->code != EIO || !vec_push(unread, err, (struct span){offset + done, step}))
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

static const struct image_ops ops = {file_read, file_is_hole, file_close};

struct image image_of_store(struct store *store)
{
    return (struct image){.ops = &ops, .size = store->size, .store = store};
}

bool file_open(struct image **image, const struct image_request *request, struct error *err)
{
    struct file_image *file = image_push(image, sizeof *file, &ops, NULL, err);
    if (!file)
        return false;
    file->image.store = &file->store;
    if (!store_open(&file->store, request->path, request->access, err))
        return false;
    file->image.size = file->store.size;
    return store_lock(&file->store, request->access, err);
}
