#include "image/image.h"

#include "base/text.h"

#define LIST_CONTAINER(open) open,

/* No container's signature is longer. */
enum { LONGEST_SIGNATURE = 32 };

bool image_open(struct image **image, const struct image_request *request, struct error *err)
{
    static container_open *const containers[] = {CONTAINERS(LIST_CONTAINER)};
    *image = NULL;
    for (size_t i = 0; i < COUNT_OF(containers); i++)
        if (!containers[i](image, request, err))
            return false;

    if (request->access == STORE_READ || (*image)->store)
        return true;
    return fail(
        err, EROFS,
        "container: this image (%s) is read-only; `ssmfs convert` writes a copy that is not",
        (*image)->kind);
}

void *image_push(struct image **top, size_t size, const struct image_ops *ops, const char *kind,
                 struct error *err)
{
    if (!ops->read) {
        error_set(err, EINVAL, "container: its image_ops lack the required `read`");
        return NULL;
    }
    struct image *image = allocate(1, size, err);
    if (!image)
        return NULL;

    bool is_placed = !*top || (*top)->unplaced_from == ALL_PLACED;
    *image = (struct image){
        .ops = ops, .kind = kind, .below = *top, .unplaced_from = is_placed ? ALL_PLACED : 0};
    *top = image;
    return image;
}

void image_pop(struct image **top)
{
    struct image *image = *top;
    *top = image->below;
    if (image->ops->close)
        image->ops->close(image);
    vec_each (fact, &image->facts)
        free(fact->value);
    free(image->facts.items);
    free(image);
}

void image_close(struct image **image)
{
    while (*image)
        image_pop(image);
}

bool image_read(const struct image *image, uint64_t offset, void *data, size_t size,
                span_list *unread, struct error *err)
{
    AUTO_FREE span_list ignored = {0};
    return !size || image->ops->read(image, offset, data, size, unread ? unread : &ignored, err);
}

bool image_read_moved(const struct image *below, uint64_t offset, uint64_t shown_at, uint8_t *data,
                      size_t size, span_list *unread, struct error *err)
{
    AUTO_FREE span_list spans = {0};
    size_t held = offset < below->size ? MIN(size, below->size - offset) : 0;
    memset(data + held, 0, size - held);
    if (!image_read(below, offset, data, held, &spans, err))
        return false;

    vec_each (span, &spans) {
        struct span moved = {.offset = span->offset - offset + shown_at, .length = span->length};
        if (!spans_add(unread, moved, err))
            return false;
    }
    struct span beyond_end = {.offset = shown_at + held, .length = size - held};
    return spans_add(unread, beyond_end, err);
}

bool image_has_bytes(const struct image *below, uint64_t offset, const char *bytes, size_t size,
                     bool *has, struct error *err)
{
    char found[LONGEST_SIGNATURE];
    *has = false;
    if (offset > below->size || size > MIN(sizeof found, below->size - offset))
        return true;
    if (!image_read(below, offset, found, size, NULL, err))
        return false;
    *has = memcmp(found, bytes, size) == 0;
    return true;
}

void image_diagnose(const struct image *image, struct findings *findings)
{
    for (; image; image = image->below)
        if (image->ops->diagnose)
            image->ops->diagnose(image, findings);
}

bool image_verify(const struct image *image, struct findings *findings, struct progress *progress,
                  struct error *err)
{
    for (; image; image = image->below)
        if (image->ops->verify && !image->ops->verify(image, findings, progress, err))
            return false;
    return true;
}

bool image_keeps_offsets(const struct image *image)
{
    for (; image->below; image = image->below)
        if (!image->keeps_offsets)
            return false;
    return true;
}

const struct image *image_of_kind(const struct image *image, const char *kind)
{
    while (image && !(image->kind && equal(image->kind, kind)))
        image = image->below;
    return image;
}
