/* Following a JPEG from marker to marker. */
#include "formats/jpeg/walker.h"

enum { MOST_SCANS = 100 };

void jpeg_start(struct jpeg_walker *walker)
{
    memset(walker, 0, sizeof *walker);
    walker->frame = &walker->own_frame;
}

void jpeg_start_unmeasured(struct jpeg_walker *walker)
{
    jpeg_start(walker);
    walker->is_trial = true;
    walker->seam_end = UINT32_MAX;
}

void jpeg_close(struct jpeg_walker *walker)
{
    free(walker->above);
    walker->above = NULL;
}

void jpeg_begin_trial(struct jpeg_walker *trial, const struct jpeg_walker *walker,
                      uint32_t most_mcus)
{
    /* Within a scan the header cannot change, and it is most of the walker. */
    bool in_scan = walker->phase == PHASE_SCAN;
    memcpy(trial, walker, in_scan ? offsetof(struct jpeg_walker, segment) : sizeof *trial);
    trial->frame = in_scan ? walker->frame : &trial->own_frame;
    trial->is_trial = true;
    trial->seam = (struct seam){0};
    trial->seam_start = walker->scan.mcu;
    trial->seam_end = walker->scan.mcu + (in_scan ? MIN(most_mcus, walker->frame->row_mcus) : 1);
}

void jpeg_stop_measuring(struct jpeg_walker *trial)
{
    trial->above = NULL;
    trial->seam_end = ALL_MCUS;
}

uint32_t jpeg_blind_bytes(const struct jpeg_walker *walker)
{
    return walker->phase == PHASE_SEGMENT && walker->code >= MARKER_APP0
               ? walker->segment_size - walker->segment_taken
               : 0;
}

static void take_code(struct jpeg_walker *walker, uint8_t code, bool at_start)
{
    walker->code = code;
    walker->segment_size = walker->segment_taken = 0;
    if (code == 0xFF) /* filling */
        return;
    walker->phase = code == MARKER_SOI ? PHASE_MARKER : PHASE_LENGTH;
    if (code == MARKER_EOI)
        walker->status = walker->scans ? JPEG_END : JPEG_BAD;
    else if ((code == MARKER_SOI) != at_start || code < MARKER_SOF0 ||
             (code >= MARKER_RST0 && code <= MARKER_RST7))
        walker->status = JPEG_BAD;
}

static void take_length(struct jpeg_walker *walker, uint8_t byte)
{
    walker->segment_size = walker->segment_size << 8 | byte;
    if (++walker->segment_taken < 2)
        return;
    if (walker->segment_size < 2 ||
        (walker->code < MARKER_APP0 && walker->segment_size - 2 > MOST_SEGMENT))
        walker->status = JPEG_BAD;
    walker->segment_size -= 2;
    walker->segment_taken = 0;
    walker->phase = PHASE_SEGMENT;
}

static void begin_scan(struct jpeg_walker *walker)
{
    const struct jpeg_frame *frame = walker->frame;
    walker->scan = (struct jpeg_scan){0};
    walker->decoded = frame->block_count && !walker->scans;
    walker->phase = walker->decoded ? PHASE_SCAN : PHASE_OPAQUE_SCAN;
    if (++walker->scans > MOST_SCANS)
        walker->status = JPEG_BAD;
    if (!walker->decoded || walker->is_trial)
        return;
    struct error ignored;
    walker->above =
        allocate((size_t)frame->row_mcus * frame->columns, sizeof *walker->above, &ignored);
    if (!walker->above)
        walker->status = JPEG_NO_MEMORY;
}

static const uint8_t *take_segment(struct jpeg_walker *walker, const uint8_t *at,
                                   const uint8_t *end)
{
    uint32_t step = (uint32_t)MIN((size_t)(end - at), walker->segment_size - walker->segment_taken);
    if (walker->code < MARKER_APP0)
        memcpy(walker->segment + walker->segment_taken, at, step);
    walker->segment_taken += step;
    if (walker->segment_taken == walker->segment_size) {
        walker->phase = PHASE_MARKER;
        if (!jpeg_parse_segment(walker))
            walker->status = JPEG_BAD;
        else if (walker->code == MARKER_SOS)
            begin_scan(walker);
    }
    return at + step;
}

/* A progressive scan, or another that we do not decode: only its markers are seen. */
static void take_opaque(struct jpeg_walker *walker, uint8_t byte)
{
    if (walker->scan.after_ff && byte != 0 && byte != 0xFF &&
        (byte < MARKER_RST0 || byte > MARKER_RST7))
        take_code(walker, byte, false);
    walker->scan.after_ff = byte == 0xFF;
}

enum jpeg_status jpeg_feed(struct jpeg_walker *walker, const uint8_t *bytes, size_t size)
{
    const uint8_t *at = bytes, *end = bytes + size;
    while (at < end && walker->status == JPEG_MORE)
        switch (walker->phase) {
        case PHASE_MARKER:
            walker->status = *at++ == 0xFF ? JPEG_MORE : JPEG_BAD;
            walker->phase = PHASE_CODE;
            break;
        case PHASE_CODE:
            take_code(walker, *at, walker->position + (size_t)(at - bytes) == 1);
            at++;
            break;
        case PHASE_LENGTH:
            take_length(walker, *at++);
            break;
        case PHASE_SEGMENT:
            at = take_segment(walker, at, end);
            break;
        case PHASE_SCAN:
            at = jpeg_decode_scan(walker, at, end);
            break;
        case PHASE_OPAQUE_SCAN:
            take_opaque(walker, *at++);
            break;
        }
    walker->position += (size_t)(at - bytes);
    return walker->status;
}
