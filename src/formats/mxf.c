/* MXF, which broadcast recorders write to SSM cards. */
#include "formats/window.h"

enum { KEY_SIZE = 16, PACK_KIND = 13, PACK_HEADER = 0x02, PACK_FOOTER = 0x04, PACK_INDEX = 0x11 };

static bool is_mxf(const uint8_t *head)
{
    return starts_with(head, "\x06\x0E\x2B\x34\x02\x05\x01\x01\x0D\x01\x02\x01\x01\x02", 14);
}

/* The size of a whole key-length-value triplet, or 0. */
static uint64_t triplet_size(struct window *window, uint64_t offset, int *pack)
{
    const uint8_t *key = window_peek(window, offset, KEY_SIZE + 1);
    if (!key || memcmp(key, "\x06\x0E\x2B\x34", 4) != 0)
        return 0;
    *pack = memcmp(key + 4, "\x02\x05\x01\x01\x0D\x01\x02\x01\x01", 9) == 0 ? key[PACK_KIND] : 0;
    size_t digits = key[KEY_SIZE] & 0x80 ? key[KEY_SIZE] & 0x7FU : 0;
    uint64_t size = digits ? 0 : key[KEY_SIZE];
    const uint8_t *digit = digits <= 8 ? window_peek(window, offset + KEY_SIZE + 1, digits) : NULL;
    for (size_t i = 0; digit && i < digits; i++)
        size = size << 8 | digit[i];
    uint64_t header = KEY_SIZE + 1 + digits;
    return digit && size <= window->source->size - offset - header ? header + size : 0;
}

static enum verdict measure_mxf(struct window *window, struct measurement *found)
{
    uint64_t *length = &found->length;
    bool has_footer = false;
    int pack = 0;
    for (uint64_t size; pack != PACK_INDEX && (size = triplet_size(window, *length, &pack));) {
        if (*length && pack == PACK_HEADER)
            break;
        *length += size;
        has_footer |= pack == PACK_FOOTER;
    }
    return has_footer ? VERDICT_PLAUSIBLE : VERDICT_INVALID;
}

const struct format mxf_format = {"MXF",           "mxf",  "MXF",
                                  SCRUTINY_FRAMES, is_mxf, .measure = measure_mxf};
