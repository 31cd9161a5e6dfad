/* The cameras' raw files that are not built on TIFF: Fujifilm's RAF and Canon's CRW. */
#include "base/bounds.h"
#include "formats/window.h"

/* A RAF's header lists its parts at these places, each as an offset and then a size. Only some
 * sensors have the second pair. */
enum {
    RAF_PREVIEW = 84,
    RAF_DESCRIPTION = 92,
    RAF_DATA = 100,
    RAF_SECOND_DESCRIPTION = 120,
    RAF_SECOND_DATA = 128,
    RAF_HEADER_SIZE = 136,
    RAF_LISTING_SIZE = 8,
};

enum { CRW_HEADER_SIZE = 26, CRW_COUNT_SIZE = 2, CRW_RECORD_SIZE = 10, CRW_OFFSET_SIZE = 4 };
enum { CRW_MOST_RECORDS = 16 };

/* The last cameras to write CRW had 6 megapixels. */
#define LARGEST_CRW (32 * MIB)

static bool is_raf(const uint8_t *head)
{
    return starts_with(head, "FUJIFILMCCD-RAW ", 16);
}

static enum verdict measure_raf(struct window *window, struct measurement *found)
{
    static const size_t listings[] = {RAF_PREVIEW, RAF_DESCRIPTION, RAF_DATA,
                                      RAF_SECOND_DESCRIPTION, RAF_SECOND_DATA};
    const uint8_t *header = window_peek(window, 0, RAF_HEADER_SIZE);
    if (!header)
        return VERDICT_INVALID;

    /* The header ends where the preview starts, so a short one has fewer listings. */
    uint32_t preview = get_be32(header + RAF_PREVIEW);
    uint64_t end = 0;
    for (size_t i = 0; i < COUNT_OF(listings) && listings[i] + RAF_LISTING_SIZE <= preview; i++) {
        uint64_t offset = get_be32(header + listings[i]);
        uint64_t size = get_be32(header + listings[i] + 4);
        end = MAX(end, offset + size);
    }

    bool fits = end <= window->source->size;
    if (!fits || !window_has(window, preview, "\xFF\xD8\xFF"))
        return VERDICT_INVALID;
    found->length = end;
    return VERDICT_PLAUSIBLE;
}

static bool is_crw(const uint8_t *head)
{
    return starts_with(head, "II\x1A\0\0\0HEAPCCDR", 14);
}

/* Whether the bytes from TABLE up to END are a count and then just so many records. */
static bool is_crw_table(struct window *window, uint64_t table, uint64_t end)
{
    uint64_t first_record = table + CRW_COUNT_SIZE;
    if (first_record >= end || (end - first_record) % CRW_RECORD_SIZE != 0)
        return false;
    uint64_t records = (end - first_record) / CRW_RECORD_SIZE;
    if (records > CRW_MOST_RECORDS)
        return false;

    const uint8_t *count = window_peek(window, table, CRW_COUNT_SIZE);
    return count && get_le16(count) == records;
}

/* Nothing at the start gives the length. The file ends with a table and then that table's offset,
 * so each even place is tried as the place of that offset. */
static enum verdict measure_crw(struct window *window, struct measurement *found)
{
    for (uint64_t at = CRW_HEADER_SIZE; at < LARGEST_CRW; at += 2) {
        const uint8_t *offset = window_peek(window, at, CRW_OFFSET_SIZE);
        if (!offset)
            break;
        if (is_crw_table(window, CRW_HEADER_SIZE + (uint64_t)get_le32(offset), at)) {
            found->length = at + CRW_OFFSET_SIZE;
            found->end_is_marked = true;
            return VERDICT_PLAUSIBLE;
        }
    }
    return VERDICT_INVALID;
}

const struct format raf_format = {
    .name = "RAF",
    .extension = "raf",
    .extensions = STRINGS("RAF"),
    .scrutiny = SCRUTINY_HEADER,
    .recognise = is_raf,
    .measure = measure_raf,
};

const struct format crw_format = {
    .name = "CRW",
    .extension = "crw",
    .extensions = STRINGS("CRW"),
    .scrutiny = SCRUTINY_HEADER,
    .recognise = is_crw,
    .measure = measure_crw,
};
