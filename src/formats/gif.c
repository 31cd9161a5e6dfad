/* GIF, whose blocks each give their length. */
#include "formats/window.h"

enum { SCREEN_END = 13, SCREEN_FLAGS = 10, IMAGE_HEADER_SIZE = 10, HAS_PALETTE = 0x80 };
enum { IMAGE = 0x2C, EXTENSION = 0x21, TRAILER = 0x3B };

static bool is_gif(const uint8_t *head)
{
    return starts_with(head, "GIF87a", 6) || starts_with(head, "GIF89a", 6);
}

static uint64_t palette_size(uint8_t flags)
{
    return flags & HAS_PALETTE ? 3U << ((flags & 7) + 1) : 0;
}

/* Past a sequence of sub-blocks, or 0. */
static uint64_t skip_data(struct window *window, uint64_t at)
{
    const uint8_t *size;
    while ((size = window_peek(window, at, 1)) && *size)
        at += 1U + *size;
    return size ? at + 1 : 0;
}

static enum verdict measure_gif(struct window *window, struct measurement *found)
{
    const uint8_t *block = window_peek(window, 0, SCREEN_END);
    bool has_image = false;
    for (uint64_t at = block ? SCREEN_END + palette_size(block[SCREEN_FLAGS]) : 0;
         at && (block = window_peek(window, at, 1));) {
        found->length = at + (*block == TRAILER);
        if (*block == TRAILER)
            return has_image ? VERDICT_PLAUSIBLE : VERDICT_INVALID;
        if (*block == EXTENSION) {
            at = skip_data(window, at + 2);
            continue;
        }
        if (*block != IMAGE || !(block = window_peek(window, at, IMAGE_HEADER_SIZE)))
            break;
        has_image = true;
        at = skip_data(window,
                       at + IMAGE_HEADER_SIZE + palette_size(block[IMAGE_HEADER_SIZE - 1]) + 1);
    }
    return VERDICT_INVALID;
}

const struct format gif_format = {"GIF",           "gif",  "GIF",
                                  SCRUTINY_FRAMES, is_gif, .measure = measure_gif};
