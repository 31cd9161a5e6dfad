/* An image with a mapfile. Its bytes are those below, and the mapfile says which were never read.
 */
#include "image/image.h"
#include "image/mapfile_choice.h"

struct rescued_image {
    struct image image;
    struct mapfile_choice choice;
};

static const span_list *unread_of(const struct image *image)
{
    return &((const struct rescued_image *)image)->choice.unread;
}

static bool rescued_read(const struct image *image, uint64_t offset, void *data, size_t size,
                         span_list *unread, struct error *err)
{
    struct span range = {.offset = offset, .length = size};
    return image_read(image->below, offset, data, size, unread, err) &&
           spans_within(unread_of(image), range, unread, err);
}

static bool rescued_is_hole(const struct image *image, uint64_t offset, uint64_t size)
{
    return !spans_touch(unread_of(image), (struct span){.offset = offset, .length = size}) &&
           image_is_hole(image->below, offset, size);
}

static void rescued_diagnose(const struct image *image, struct findings *findings)
{
    const struct rescued_image *rescued = (const struct rescued_image *)image;
    vec_each (finding, &rescued->choice.findings.list)
        findings_add(findings, finding->layer, finding->severity, "%s", finding->text);
}

static void rescued_close(struct image *image)
{
    mapfile_choice_free(&((struct rescued_image *)image)->choice);
}

bool rescued_open(struct image **image, const struct image_request *request, struct error *err)
{
    static const struct image_ops ops = {.read = rescued_read,
                                         .is_hole = rescued_is_hole,
                                         .close = rescued_close,
                                         .diagnose = rescued_diagnose};
    struct image *below = *image;
    struct rescued_image *rescued = image_push(image, sizeof *rescued, &ops, NULL, err);
    if (!rescued || !mapfile_choose(request->set, below->size, &rescued->choice, err))
        return false;
    if (!rescued->choice.findings.list.count) {
        image_pop(image);
        return true;
    }

    /* Writing would leave the map's holes where there are good bytes. */
    rescued->image.store = rescued->choice.unread.count ? NULL : below->store;
    rescued->image.keeps_offsets = true;
    rescued->image.unplaced_from = below->unplaced_from;
    rescued->image.size = below->size;
    rescued->image.kind = rescued->choice.used ? "with a mapfile" : below->kind;
    return true;
}
