/* Opening an image's host file, and finding the image if that file is an archive. */
#include "base/bounds.h"
#include "card/card.h"
#include "host/unpack.h"

static int larger_first(const void *a, const void *b)
{
    return COMPARE(((const struct member *)b)->size, ((const struct member *)a)->size);
}

static struct store window(const struct store *spool, const struct member *member)
{
    struct store store = *spool;
    store.base = member->offset;
    store.size = member->size;
    return store;
}

/* The image is the largest member: whatever is packed with it is much smaller. */
static bool unpack_image(struct image_file *file, uint64_t max_unpacked, struct error *err)
{
    AUTO(member_list_free) member_list members = {0};
    if (!store_open_scratch(&file->unpacked, err) ||
        !unpack(&file->host, (struct unpack_limits){.total = max_unpacked, .bare = true},
                &file->unpacked, &members, err))
        return false;
    vec_sort(&members, larger_first);
    if (!members.count || !members.items[0].size)
        return fail(err, EINVAL, "archive: it holds no image");
    const struct member *image = members.items;
    if (members.count > 1 && image[1].size >= 1000 * KIB && image[1].size > image->size / 2)
        return fail(err, EINVAL,
                    "archive: both %s and %s could be the image; unpack the one you want",
                    image->path, image[1].path);
    vec_each (member, &members)
        if (member->size * (SECTOR_SIZE / SPARE_SIZE) == image->size &&
            is_power_of_two(image->size))
            file->packed_spares = window(&file->unpacked, member);
    file->unpacked = window(&file->unpacked, image);
    file->content = &file->unpacked;
    return true;
}

bool image_file_open(struct image_file *file, const char *path, enum store_access access,
                     uint64_t max_unpacked, struct error *err)
{
    bool packed;
    file->content = &file->host;
    if (!store_open(&file->host, path, access, err) || !store_lock(&file->host, access, err) ||
        !is_packed(&file->host, &packed, err))
        return false;
    if (packed && access == STORE_WRITE)
        return fail(err, EROFS, "a compressed image is read-only; unpack it first");
    return !packed || unpack_image(file, max_unpacked, err);
}

void image_file_close(struct image_file *file)
{
    store_close(&file->host);
    store_close(&file->unpacked);
}
