/* A compressed file, or an archive with the image among its members. It is unpacked to a nameless
 * file, since none of these formats can be read by offset. */
#include "base/bounds.h"
#include "base/bytes.h"
#include "host/unpack.h"
#include "image/image.h"

/* No card is smaller, so a member of this size is more than a note that came with the image. */
#define SMALLEST_IMAGE (1000 * KIB)

struct member_image {
    struct image image;
    const struct store *spool;
    uint64_t start;
};

struct packed_image {
    struct member_image main, spares;
    struct store spool;
};

static bool member_read(const struct image *image, uint64_t offset, void *data, size_t size,
                        span_list *unread, struct error *err)
{
    const struct member_image *member = (const struct member_image *)image;
    (void)unread;
    return store_read(member->spool, member->start + offset, data, size, err);
}

static bool member_is_hole(const struct image *image, uint64_t offset, uint64_t size)
{
    const struct member_image *member = (const struct member_image *)image;
    return store_is_hole(member->spool, member->start + offset, size);
}

static void packed_close(struct image *image)
{
    store_close(&((struct packed_image *)image)->spool);
}

static const struct image_ops ops = {
    .read = member_read, .is_hole = member_is_hole, .close = packed_close};

static struct image *show_member(struct packed_image *packed, const struct member *member,
                                 struct member_image *view)
{
    view->image.ops = &ops;
    view->image.size = member->size;
    view->spool = &packed->spool;
    view->start = member->offset;
    return &view->image;
}

static int larger_first(const void *a, const void *b)
{
    return COMPARE(((const struct member *)b)->size, ((const struct member *)a)->size);
}

/* The image is the largest member: whatever is packed with it is much smaller. */
static bool choose_members(struct packed_image *packed, member_list *members, struct error *err)
{
    vec_sort(members, larger_first);
    if (!members->count || !members->items[0].size)
        return fail(err, EINVAL, "archive: it holds no image");
    const struct member *largest = members->items, *second = largest + 1;
    if (members->count > 1 && second->size >= SMALLEST_IMAGE && second->size > largest->size / 2)
        return fail(err, EINVAL,
                    "archive: both %s and %s could be the image; unpack the one you want",
                    largest->path, second->path);
    struct image *image = show_member(packed, largest, &packed->main);
    vec_each (member, members)
        if (member->size * PAGES_PER_SPARES == largest->size && is_power_of_two(largest->size))
            image->spares = show_member(packed, member, &packed->spares);
    return true;
}

static bool read_archive(const void *image, uint64_t offset, void *data, size_t size,
                         struct error *err)
{
    AUTO_FREE span_list unread = {0};
    if (!image_read(image, offset, data, size, &unread, err))
        return false;
    return !unread.count ||
           fail(err, EIO, "it lacks the bytes from %" PRIu64, unread.items->offset);
}

container_open packed_open;

bool packed_open(struct image **image, const struct image_request *request, struct error *err)
{
    AUTO(member_list_free) member_list members = {0};
    struct unpack_limits limits = {.total = request->max_unpacked, .bare = true};
    struct archive_source archive = {(*image)->size, read_archive, *image};
    uint8_t head[PACKED_HEAD_SIZE] = {0};
    if (!image_read(*image, 0, head, MIN(sizeof head, archive.size), NULL, err))
        return false;
    if (!is_packed(head))
        return true;
    if (request->access == STORE_WRITE)
        return fail(err, EROFS, "a compressed image is read-only; unpack it first");
    struct packed_image *packed = image_push(image, sizeof *packed, &ops, "compressed", err);
    return packed && store_open_scratch(&packed->spool, err) &&
           unpack(archive, limits, &packed->spool, &members, err) &&
           choose_members(packed, &members, err);
}
