/* The container interface: a medium's bytes by offset, and which of them were never read.
 *
 * An image is a stack of containers with the host file at the bottom. Bytes that were never read
 * are not an error: they come as zeros, with their ranges, and become health in the layer above.
 * A read fails only when the host does, and may run in several threads at once. */
#pragma once

#include "host/store.h"

/* Of a NAND dump's size to that of its file of spare areas. */
enum { PAGES_PER_SPARES = 32 };

struct span {
    uint64_t offset, length;
};

typedef VEC(struct span) span_list;

struct image;

struct image_ops {
    /* The bytes lie within the image. Appends the ranges among them that were never read. */
    bool (*read)(const struct image *image, uint64_t offset, void *data, size_t size,
                 span_list *unread, struct error *err);
    bool (*is_hole)(const struct image *image, uint64_t offset, uint64_t size); /* may be NULL */
    void (*close)(struct image *image); /* releases what it holds, but not itself; may be NULL */
};

/* The first member of each container's own struct. */
struct image {
    const struct image_ops *ops;
    uint64_t size;
    const char *kind;     /* for people, such as "compressed"; NULL for the host file */
    struct image *below;  /* NULL for the host file */
    struct image *spares; /* a file of spare areas that came in the same container, or NULL */
    struct store *store;  /* only where the bytes are a host file's own, and so can be written */
};

struct image_request {
    const char *path;
    enum store_access access;
    uint64_t max_unpacked;
};

/* A container. If *IMAGE is of its kind, it puts its own on top with image_push. */
typedef bool container_open(struct image **image, const struct image_request *request,
                            struct error *err);

/* Opens and locks the file, and every container in it. *IMAGE needs closing even on failure. */
bool image_open(struct image **image, const struct image_request *request, struct error *err);
void image_close(struct image **image);

/* UNREAD may be NULL, for a caller that only looks for a signature. */
bool image_read(const struct image *image, uint64_t offset, void *data, size_t size,
                span_list *unread, struct error *err);

/* Whether the range is known, without reading it, to be zeros that were read. */
static inline bool image_is_hole(const struct image *image, uint64_t offset, uint64_t size)
{
    return image->ops->is_hole && image->ops->is_hole(image, offset, size);
}

/* The file that the user named. */
static inline struct store *image_host_file(const struct image *image)
{
    while (image->below)
        image = image->below;
    return image->store;
}

/* For containers: a zeroed struct of SIZE bytes, which starts with an image that lies on *TOP and
 * becomes it. */
void *image_push(struct image **top, size_t size, const struct image_ops *ops, const char *kind,
                 struct error *err);

/* file.c: a store as an image, which borrows it and needs no closing. */
struct image image_of_store(struct store *store);
container_open file_open;
