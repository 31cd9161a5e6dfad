#include "image/image.h"

/* Each names a container_open, in the order in which one may lie within another. */
#define CONTAINERS(X) X(packed_open)

#define DECLARE(open) container_open open;
#define LIST(open) open,
CONTAINERS(DECLARE)

bool image_open(struct image **image, const struct image_request *request, struct error *err)
{
    static container_open *const containers[] = {file_open, CONTAINERS(LIST)};
    *image = NULL;
    for (size_t i = 0; i < COUNT_OF(containers); i++)
        if (!containers[i](image, request, err))
            return false;
    return true;
}

void *image_push(struct image **top, size_t size, const struct image_ops *ops, const char *kind,
                 struct error *err)
{
    struct image *image = allocate(1, size, err);
    if (image) {
        *image = (struct image){.ops = ops, .kind = kind, .below = *top};
        *top = image;
    }
    return image;
}

void image_close(struct image **image)
{
    while (*image) {
        struct image *top = *image;
        *image = top->below;
        if (top->ops->close)
            top->ops->close(top);
        free(top);
    }
}

bool image_read(const struct image *image, uint64_t offset, void *data, size_t size,
                span_list *unread, struct error *err)
{
    AUTO_FREE span_list ignored = {0};
    return !size || image->ops->read(image, offset, data, size, unread ? unread : &ignored, err);
}
