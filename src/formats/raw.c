/* The cameras' raw files that are not built on TIFF: Fujifilm's RAF and Canon's CRW. */
#include "base/bounds.h"
#include "formats/window.h"

enum { RAF_HEADER_SIZE = 136 };
enum { CRW_HEADER_SIZE = 26, CRW_RECORD_SIZE = 10, CRW_MOST_RECORDS = 16 };
#define LARGEST_CRW (32 * MIB) /* the last camera to write them had 6 megapixels */

static bool is_raf(const uint8_t *head)
{
    return starts_with(head, "FUJIFILMCCD-RAW ", 16);
}

/* The header lists a preview, the sensor's description and its data, and for some sensors a second
 * of the last two. */
static enum verdict measure_raf(struct window *window, struct measurement *found)
{
    static const size_t parts[] = {84, 92, 100, 120, 128};
    const uint8_t *header = window_peek(window, 0, RAF_HEADER_SIZE);
    uint64_t end = 0;
    if (!header)
        return VERDICT_INVALID;
    uint32_t preview = get_be32(header + parts[0]);
    for (size_t i = 0; i < COUNT_OF(parts) && parts[i] + 8 <= preview; i++)
        end = MAX(end, (uint64_t)get_be32(header + parts[i]) + get_be32(header + parts[i] + 4));
    if (end > window->source->size || !window_has(window, preview, "\xFF\xD8\xFF"))
        return VERDICT_INVALID;
    found->length = end;
    return VERDICT_PLAUSIBLE;
}

static bool is_crw(const uint8_t *head)
{
    return starts_with(head, "II\x1A\0\0\0HEAPCCDR", 14);
}

/* Nothing at the start gives the length. The file ends with a table, and then that table's offset.
 */
static enum verdict measure_crw(struct window *window, struct measurement *found)
{
    const uint8_t *bytes;
    for (uint64_t at = CRW_HEADER_SIZE; at < LARGEST_CRW && (bytes = window_peek(window, at, 4));
         at += 2) {
        uint64_t table = CRW_HEADER_SIZE + (uint64_t)get_le32(bytes), size = at - table - 2;
        if (size % CRW_RECORD_SIZE || size / CRW_RECORD_SIZE - 1 >= CRW_MOST_RECORDS)
            continue;
        bytes = window_peek(window, table, 2);
        if (bytes && get_le16(bytes) == size / CRW_RECORD_SIZE) {
            found->length = at + 4;
            found->end_is_marked = true;
            return VERDICT_PLAUSIBLE;
        }
    }
    return VERDICT_INVALID;
}

const struct format raf_format = {"RAF",           "raf",  "RAF",
                                  SCRUTINY_HEADER, is_raf, .measure = measure_raf};
const struct format crw_format = {"CRW",           "crw",  "CRW",
                                  SCRUTINY_HEADER, is_crw, .measure = measure_crw};
