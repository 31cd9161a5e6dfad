/* BMP, whose header gives the file's length, and which is mostly plain rows of pixels. */
#include "formats/stream/stream.h"

/* Offsets in the header. Its second part, the information, begins with its own size. */
enum {
    FILE_SIZE = 2,
    PIXELS_START = 10,
    INFO_START = 14,
    WIDTH = 18,
    BITS = 28,
    COMPRESSION = 30,
    HEAD_SIZE = 34,
};

/* The size of the information in each version. The first has its fields in other places. */
enum { INFO_CORE = 12, INFO_V1 = 40, INFO_V2 = 52, INFO_V3 = 56, INFO_V4 = 108, INFO_V5 = 124 };

/* With fewer bits, a pixel's bytes are not levels of colour, and cannot be compared. */
enum { FEWEST_BITS = 24, ROW_ALIGNMENT = 4 };

static bool is_bmp(const uint8_t *head)
{
    uint32_t info = get_le32(head + INFO_START);
    uint32_t start = get_le32(head + PIXELS_START);
    bool is_known_version = info == INFO_CORE || info == INFO_V1 || info == INFO_V2 ||
                            info == INFO_V3 || info == INFO_V4 || info == INFO_V5;
    return starts_with(head, "BM", 2) && is_known_version && start >= INFO_START + info &&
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
    if (!head || head[INFO_START] == INFO_CORE || get_le32(head + COMPRESSION) != 0 ||
        head[BITS] < FEWEST_BITS)
        return false;

    uint64_t row_bytes = divide_up((uint64_t)get_le32(head + WIDTH) * head[BITS], 8);
    uint64_t stride = divide_up(row_bytes, ROW_ALIGNMENT) * ROW_ALIGNMENT;
    if (!stride || stride > LONGEST_ROW)
        return false;

    uint32_t length = get_le32(head + FILE_SIZE);
    uint32_t start = get_le32(head + PIXELS_START);
    struct section rows = {.offset = start, .size = length - start, .payload = PAYLOAD_PIXELS};
    plan->length = length;
    plan->stride = (uint32_t)stride;
    return plan_add(window, plan, rows);
}

static const struct framing bmp_framing = {.make_plan = plan_bmp};
STREAM_FORMAT(bmp, .turn = TURN_OF_SIGNALS);

const struct format bmp_format = {
    .name = "BMP",
    .extension = "bmp",
    .extensions = STRINGS("BMP"),
    .scrutiny = SCRUTINY_HEADER,
    .recognise = is_bmp,
    .measure = measure_bmp,
    .validate = bmp_validate,
    .continuation = &bmp_continuation,
};
