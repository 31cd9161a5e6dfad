/* BMP, which gives its length and is mostly plain rows. */
#include "formats/stream/stream.h"

enum {
    FILE_SIZE = 2,
    PIXELS_START = 10,
    INFO_SIZE = 14,
    WIDTH = 18,
    BITS = 28,
    COMPRESSION = 30,
    HEAD_SIZE = 34
};
enum { OLD_INFO_SIZE = 12, LONGEST_ROW = 1 << 20 };

static bool is_bmp(const uint8_t *head)
{
    uint32_t info = get_le32(head + INFO_SIZE), start = get_le32(head + PIXELS_START);
    bool is_known = info == OLD_INFO_SIZE || info == 40 || info == 52 || info == 56 ||
                    info == 108 || info == 124;
    return starts_with(head, "BM", 2) && is_known && start >= INFO_SIZE + info &&
           start < get_le32(head + FILE_SIZE);
}

static enum verdict measure_bmp(struct window *window, struct measurement *found)
{
    const uint8_t *head = window_peek(window, 0, FORMAT_HEAD_SIZE);
    if (!head || get_le32(head + FILE_SIZE) > window->source->size)
        return VERDICT_INVALID;
    found->length = get_le32(head + FILE_SIZE);
    return VERDICT_PLAUSIBLE;
}

static bool plan_bmp(struct window *window, struct plan *plan)
{
    const uint8_t *head = window_peek(window, 0, HEAD_SIZE);
    if (!head || head[INFO_SIZE] == OLD_INFO_SIZE || get_le32(head + COMPRESSION) ||
        head[BITS] < 24)
        return false;
    uint64_t stride = 4 * divide_up((uint64_t)get_le32(head + WIDTH) * head[BITS], 32);
    uint32_t start = get_le32(head + PIXELS_START);
    plan->length = get_le32(head + FILE_SIZE);
    plan->stride = (uint32_t)stride;
    return stride && stride <= LONGEST_ROW &&
           plan_add(window, plan,
                    (struct piece){start, (uint32_t)plan->length - start, PAYLOAD_PIXELS});
}

STREAM_FORMAT(bmp, TURN_OF_SIGNALS, plan_bmp, next_piece, NULL, NULL);

const struct format bmp_format = {"BMP",
                                  "bmp",
                                  "BMP",
                                  SCRUTINY_HEADER,
                                  is_bmp,
                                  .measure = measure_bmp,
                                  .validate = bmp_validate,
                                  .continuation = &bmp_continuation};
