/* GIF: a description of the screen, then blocks that each give their length, and a trailer. */
#include "formats/window.h"

enum { SCREEN_FLAGS = 10, SCREEN_END = 13 };
enum { IMAGE_FLAGS = 9, IMAGE_HEADER_SIZE = 10, CODE_WIDTH_SIZE = 1, EXTENSION_HEADER_SIZE = 2 };
enum { HAS_PALETTE = 0x80, PALETTE_DEPTH = 0x07, COLOUR_SIZE = 3 };

/* The first byte of a block. */
enum { BLOCK_IMAGE = 0x2C, BLOCK_EXTENSION = 0x21, BLOCK_TRAILER = 0x3B };

static bool is_gif(const uint8_t *head)
{
    return starts_with(head, "GIF87a", 6) || starts_with(head, "GIF89a", 6);
}

static uint64_t palette_size(uint8_t flags)
{
    if (!(flags & HAS_PALETTE))
        return 0;
    return (uint64_t)COLOUR_SIZE << ((flags & PALETTE_DEPTH) + 1);
}

/* The offset after the sub-blocks at AT, of which the last is empty, or 0 if they are cut off. */
static uint64_t skip_data(struct window *window, uint64_t at)
{
    const uint8_t *size;
    while ((size = window_peek(window, at, 1)) && *size)
        at += 1U + *size;
    return size ? at + 1 : 0;
}

/* The offset after the image at AT, or 0 if it is cut off. */
static uint64_t skip_image(struct window *window, uint64_t at)
{
    const uint8_t *header = window_peek(window, at, IMAGE_HEADER_SIZE);
    if (!header)
        return 0;
    uint64_t palette_end = at + IMAGE_HEADER_SIZE + palette_size(header[IMAGE_FLAGS]);
    return skip_data(window, palette_end + CODE_WIDTH_SIZE);
}

static enum verdict measure_gif(struct window *window, struct measurement *found)
{
    const uint8_t *screen = window_peek(window, 0, SCREEN_END);
    if (!screen)
        return VERDICT_INVALID;

    uint64_t at = SCREEN_END + palette_size(screen[SCREEN_FLAGS]);
    bool has_image = false;
    const uint8_t *kind;
    while (at && (kind = window_peek(window, at, 1))) {
        found->length = at;
        switch (*kind) {
        case BLOCK_TRAILER:
            found->length++;
            return has_image ? VERDICT_PLAUSIBLE : VERDICT_INVALID;
        case BLOCK_EXTENSION:
            at = skip_data(window, at + EXTENSION_HEADER_SIZE);
            break;
        case BLOCK_IMAGE:
            has_image = true;
            at = skip_image(window, at);
            break;
        default:
            return VERDICT_INVALID;
        }
    }
    return VERDICT_INVALID;
}

const struct format gif_format = {
    .name = "GIF",
    .extension = "gif",
    .extensions = STRINGS("GIF"),
    .scrutiny = SCRUTINY_FRAMES,
    .recognise = is_gif,
    .measure = measure_gif,
};
