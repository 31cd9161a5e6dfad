/* A compressed file, or an archive with the image among its members. It is unpacked to a nameless
 * file, since most of these formats cannot be read by offset. */
#include "base/bounds.h"
#include "base/text.h"
#include "image/image.h"

/* No card is smaller, so a member of this size is more than a note that came with the image. */
#define SMALLEST_IMAGE (1000 * KIB)

struct packed_image {
    struct image image;
    struct store spool; /* every member's bytes */
    uint64_t start;     /* of the image's among them */
};

static bool packed_read(const struct image *image, uint64_t offset, void *data, size_t size,
                        span_list *unread, struct error *err)
{
    const struct packed_image *packed = (const struct packed_image *)image;
    (void)unread;
    return store_read(&packed->spool, packed->start + offset, data, size, err);
}

static bool packed_is_hole(const struct image *image, uint64_t offset, uint64_t size)
{
    const struct packed_image *packed = (const struct packed_image *)image;
    return store_is_hole(&packed->spool, packed->start + offset, size);
}

static void packed_close(struct image *image)
{
    store_close(&((struct packed_image *)image)->spool);
}

/* The image is the largest member: whatever is packed with it is much smaller. */
static const struct member *largest_member(const member_list *members, struct error *err)
{
    const struct member *largest = NULL;
    vec_each (member, members)
        if (member->size && (!largest || member->size > largest->size))
            largest = member;
    if (!largest)
        error_set(err, EINVAL, "archive: it holds no image");
    return largest;
}

static bool is_used_piece(const struct image_set *set, const struct store *spool,
                          const struct member *member)
{
    set_each_file (piece, set, ROLE_PIECE)
        if (piece->is_used && piece->holder == spool && piece->start == member->offset)
            return true;
    return false;
}

/* Fails if another member is large enough to be the image too, and is no piece of it. */
static bool check_only_image(const struct image_set *set, const struct store *spool,
                             const member_list *members, const struct member *image,
                             struct error *err)
{
    vec_each (other, members)
        if (other != image && other->size >= SMALLEST_IMAGE && other->size > image->size / 2 &&
            !is_used_piece(set, spool, other))
            return fail(err, EINVAL,
                        "archive: both %s and %s could be the image; unpack the one you want",
                        image->path, other->path);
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

bool packed_open(struct image **image, const struct image_request *request, struct error *err)
{
    static const struct image_ops ops = {
        .read = packed_read, .is_hole = packed_is_hole, .close = packed_close};
    AUTO(member_list_free) member_list members = {0};
    struct unpack_limits limits = {.total = request->max_unpacked, .bare = true};
    struct archive_source archive = {
        .size = (*image)->size, .read = read_archive, .context = *image};

    uint8_t head[TAR_HEADER_SIZE] = {0};
    if (!image_read(*image, 0, head, (size_t)MIN(sizeof head, archive.size), NULL, err))
        return false;
    if (!is_packed(head) && !is_tar(head))
        return true;
    if (request->access == STORE_WRITE)
        return fail(err, EROFS,
                    "an image that is compressed or in an archive is read-only; "
                    "unpack it first");

    struct packed_image *packed = image_push(image, sizeof *packed, &ops, "compressed", err);
    if (!packed || !store_open_scratch(&packed->spool, err) ||
        !unpack(archive, limits, &packed->spool, &members, err))
        return false;
    const struct member *largest = largest_member(&members, err);
    if (!largest)
        return false;
    packed->start = largest->offset;
    packed->image.size = largest->size;

    /* Every format but tar has a checksum, which has shown that the bytes were in their places. */
    if (is_packed(head))
        packed->image.unplaced_from = ALL_PLACED;

    /* The member now stands for the file that the user named, and may itself be a piece. */
    return image_set_enter_archive(request->set, &members, largest, &packed->spool, err) &&
           pieces_open(image, request, err) &&
           check_only_image(request->set, &packed->spool, &members, largest, err);
}
