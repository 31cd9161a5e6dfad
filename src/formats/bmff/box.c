#include "formats/bmff/box.h"

/* A box whose size is given as 1 has its real size after its tag, in 64 bits. */
enum { HAS_LONG_SIZE = 1, LONG_SIZE_BYTES = 8 };

/* A search gives up after so many boxes. */
enum { MOST_BOXES = 4096 };

/* No file is as large. Greater sizes are cut down to this, so that no sum of offsets overflows. */
#define LARGEST_BOX (UINT64_C(1) << 48)

uint32_t box_number_at(struct window *window, uint64_t offset)
{
    const uint8_t *bytes = window_peek(window, offset, sizeof(uint32_t));
    return bytes ? get_be32(bytes) : 0;
}

struct box box_at(struct window *window, uint64_t start)
{
    const uint8_t *head = window_peek(window, start, BOX_HEAD_SIZE);
    if (!head || !is_tag(head + BOX_TAG))
        return (struct box){0};

    struct box box = {.start = start, .body = start + BOX_HEAD_SIZE};
    memcpy(box.tag, head + BOX_TAG, sizeof box.tag);

    uint64_t size = get_be32(head);
    if (size == HAS_LONG_SIZE) {
        uint64_t high = box_number_at(window, box.body);
        uint64_t low = box_number_at(window, box.body + sizeof(uint32_t));
        size = MIN(high << 32 | low, LARGEST_BOX);
        box.body += LONG_SIZE_BYTES;
    }

    box.is_open = start + size < box.body;
    box.end = box.is_open ? box.body : start + size;
    return box;
}

struct box box_find(struct window *window, uint64_t at, uint64_t end, const char *const *tags)
{
    for (int i = 0; i < MOST_BOXES && at < end; i++) {
        struct box box = box_at(window, at);
        if (!box.end || box.end > end)
            break;
        if (tag_in(box.tag, tags))
            return box;
        at = box.end;
    }
    return (struct box){0};
}

struct box box_child(struct window *window, struct box parent, const char *tag)
{
    return box_find(window, parent.body, parent.end, STRINGS(tag));
}
