/* Finding the cells of a proven JPEG in which other bytes would have passed just as well. */
#include "formats/jpeg/jpeg.h"
#include "formats/jpeg/parts.h"

/* Whether a whole cell lies between the two offsets. */
static bool spans_a_cell(uint64_t from, uint64_t to, uint32_t cell_bytes)
{
    return (divide_up(from, cell_bytes) + 1) * cell_bytes <= to;
}

/* Within a segment of metadata, only an embedded picture such as the thumbnail can be checked. */
static bool segment_has_unchecked_cell(struct window *window, uint64_t start, uint64_t end,
                                       uint32_t cell_bytes)
{
    enum { MOST_PICTURES_TRIED = 8 };
    unsigned tried = 0;
    uint64_t unchecked_from = start;
    uint64_t at = start;
    while (spans_a_cell(unchecked_from, end, cell_bytes)) {
        const uint8_t *head = window_peek(window, at, JPEG_SIGNATURE_SIZE + 1);
        if (!head || spans_a_cell(unchecked_from, at, cell_bytes))
            return true;

        if (jpeg_recognise(head) && tried < MOST_PICTURES_TRIED) {
            uint64_t length;
            tried++;
            if (jpeg_walk(window, at, end, &length) != VERDICT_INVALID) {
                at += length;
                unchecked_from = at;
                continue;
            }
        }
        at++;
    }
    return false;
}

/* A progressive scan that refines the DCs is one bare bit for each block, so any bytes decode. Its
 * segment ends with the band's first and last coefficient, and the previous and the present bit. */
static bool refines_dcs(struct window *window, struct jpeg_segment scan)
{
    enum { BAND_SIZE = 3 };
    const uint8_t *band = window_peek(window, scan.end - BAND_SIZE, BAND_SIZE);
    return band && band[1] == 0 && band[2] >> 4 != 0;
}

/* Looks at the picture at START. If the answer is no, *END gets about where the picture ends. */
static bool picture_has_unchecked_cell(struct window *window, uint64_t start, uint32_t cell_bytes,
                                       uint64_t *end)
{
    struct jpeg_segment segment = {.end = start + MARKER_SIZE};
    while (jpeg_next_segment(window, &segment)) {
        if (marker_is_metadata(segment.code) &&
            segment_has_unchecked_cell(window, segment.body, segment.end, cell_bytes))
            return true;
        if (segment.code != MARKER_SOS)
            continue;

        uint64_t scan_end = jpeg_skip_scan(window, segment.end);
        if (refines_dcs(window, segment) && spans_a_cell(segment.end, scan_end, cell_bytes))
            return true;
        segment.end = scan_end;
    }
    *end = segment.end + MARKER_SIZE;
    return false;
}

bool jpeg_has_unchecked_cell(struct window *window, uint32_t cell_bytes)
{
    uint64_t end;
    if (picture_has_unchecked_cell(window, 0, cell_bytes, &end))
        return true;

    /* Nothing checks the gap before a further picture. */
    struct declarations declared;
    jpeg_read_declarations(window, end, &declared);
    for (size_t i = 0; i < declared.picture_count; i++) {
        uint64_t start = declared.pictures[i].start;
        if (start >= end && (spans_a_cell(end, start, cell_bytes) ||
                             picture_has_unchecked_cell(window, start, cell_bytes, &end)))
            return true;
    }
    return false;
}
