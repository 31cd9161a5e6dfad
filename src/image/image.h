/* An image gives a medium's bytes by offset, and says which of them were never read.
 *
 * It is a stack of containers with the host file at the bottom. A container is one layer of an
 * image file, such as compression, numbered pieces or E01, and each is itself a `struct image` that
 * reads from the one below. Opening offers the top of the stack to each kind of container in turn.
 *
 * Bytes that were never read are not an error: they come with their ranges, and become health in
 * the layer above. A read fails only when the host does, and may run in several threads at once. */
#pragma once

#include "base/findings.h"
#include "base/progress.h"
#include "host/store.h"
#include "image/set.h"
#include "image/spans.h"

/* For `unplaced_from`, when the place of every byte is known. */
#define ALL_PLACED UINT64_MAX

struct image;

struct image_ops {
    /* Required. The caller asks only for bytes that lie within the image. The ranges among them
     * that were never read are appended to UNREAD. */
    bool (*read)(const struct image *image, uint64_t offset, void *data, size_t size,
                 span_list *unread, struct error *err);

    /* Optional. Says whether the range is known to be zeros that were read. */
    bool (*is_hole)(const struct image *image, uint64_t offset, uint64_t size);

    /* Optional. Releases what the container holds, but not its struct. */
    void (*close)(struct image *image);

    /* Optional. Says what opening found out. */
    void (*diagnose)(const struct image *image, struct findings *findings);

    /* Optional. Compares the bytes with a hash that the container holds. */
    bool (*verify)(const struct image *image, struct findings *findings, struct progress *progress,
                   struct error *err);
};

/* What a container records of how the image was made. */
struct image_fact {
    const char *key;
    char *value;
};

/* The first member of each container's own struct. */
struct image {
    const struct image_ops *ops;
    uint64_t size;       /* in bytes. A container must set it after image_push */
    const char *kind;    /* for people, such as "compressed"; NULL for the host file */
    struct image *below; /* NULL for the host file */
    struct store *store; /* only where the bytes are a host file's own, and so can be written */
    VEC(struct image_fact) facts;

    /* From this offset on, the place of the bytes is only a guess. It is ALL_PLACED if none is. A
     * container that does not set it takes on any such doubt below it, for all of its bytes. */
    uint64_t unplaced_from;

    /* Each byte has the same offset as in the files below, laid end to end. */
    bool keeps_offsets;
};

/* What a card's own tables say of the file that it starts in. */
struct card_claim {
    bool starts_card; /* the file begins as a card does */
    bool is_whole;    /* the file holds all that the card lays claim to */
    uint64_t bytes;   /* that it lays claim to, or 0 if that is not known */
};

/* Only the layers above can read those tables, so they answer these questions about pieces. Both
 * hooks are required. */
struct card_evidence {
    /* Reads what the tables at the start of IMAGE say. Content that is no card is no failure. */
    bool (*claim)(const struct image *image, struct card_claim *claim, struct error *err);

    /* Whether the partition table in IMAGE may have a volume start at OFFSET, beyond its end. */
    bool (*expects_volume)(const struct image *image, uint64_t offset, bool *expects,
                           struct error *err);
};

struct image_request {
    struct image_set *set; /* required. The containers mark the files that they use */
    enum store_access access;
    uint64_t max_unpacked;                /* the most bytes that an archive may unpack to */
    const struct card_evidence *evidence; /* required if the set has pieces */
};

/* Opens one kind of container. If *IMAGE is of that kind, the function puts its own layer on top
 * with image_push. Otherwise it changes nothing, and succeeds. */
typedef bool container_open(struct image **image, const struct image_request *request,
                            struct error *err);

/* Every kind of container, in the order in which one may lie within another. packed_open comes
 * twice, for a compressed image that was put into an archive with its companions. */
// clang-format off
#define CONTAINERS(X) \
    X(file_open) \
    X(pieces_open) \
    X(packed_open) \
    X(packed_open) \
    X(ewf_open) \
    X(vhd_open) \
    X(rescued_open) \
    X(swapped_open)
// clang-format on

#define DECLARE_CONTAINER(open) container_open open;
CONTAINERS(DECLARE_CONTAINER)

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

/* These two ask every container of the stack, from the top down. */
void image_diagnose(const struct image *image, struct findings *findings);
bool image_verify(const struct image *image, struct findings *findings, struct progress *progress,
                  struct error *err);

/* Whether an offset in the image is also one in the files that hold it, laid end to end. */
bool image_keeps_offsets(const struct image *image);

/* The topmost container of that kind, or NULL. */
const struct image *image_of_kind(const struct image *image, const char *kind);

/* The file that the user named, or NULL if the image lies within another file. */
static inline struct store *image_host_file(const struct image *image)
{
    while (image->below)
        image = image->below;
    return image->store;
}

/* For containers: allocates a zeroed struct of SIZE bytes whose first member is a `struct image`,
 * and makes that the new top of the stack. Fails if OPS has no `read`. */
void *image_push(struct image **top, size_t size, const struct image_ops *ops, const char *kind,
                 struct error *err);

/* Closes the topmost container alone. */
void image_pop(struct image **top);

/* For containers: image_read, for bytes that lie at OFFSET in BELOW and at SHOWN_AT in the caller.
 * What lies beyond the end of BELOW is zeros that were never read. */
bool image_read_moved(const struct image *below, uint64_t offset, uint64_t shown_at, uint8_t *data,
                      size_t size, span_list *unread, struct error *err);

/* For containers: whether BELOW has these bytes at OFFSET. */
bool image_has_bytes(const struct image *below, uint64_t offset, const char *bytes, size_t size,
                     bool *has, struct error *err);

/* file.c: shows a store as an image. The image only borrows it, and needs no closing. */
struct image image_of_store(struct store *store);

/* Puts one file of a set on *TOP, without locking it. */
bool image_push_file(struct image **top, const struct set_file *file, enum store_access access,
                     struct error *err);
