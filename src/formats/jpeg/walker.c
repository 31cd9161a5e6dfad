/* Following a JPEG from marker to marker, one byte at a time if need be. */
#include "formats/jpeg/walker.h"

void jpeg_start(struct jpeg_walker *walker)
{
    memset(walker, 0, sizeof *walker);
    walker->frame = &walker->own_frame;
}

void jpeg_start_unmeasured(struct jpeg_walker *walker)
{
    jpeg_start(walker);
    walker->is_trial = true;
    jpeg_stop_measuring(walker);
}

void jpeg_close(struct jpeg_walker *walker)
{
    free(walker->above);
    walker->above = NULL;
}

void jpeg_begin_trial(struct jpeg_walker *trial, const struct jpeg_walker *walker,
                      uint32_t most_mcus)
{
    uint32_t mcus;
    if (walker->phase == PHASE_SCAN) {
        /* The frame is most of a walker and cannot change within a scan, so it is shared. */
        memcpy(trial, walker, offsetof(struct jpeg_walker, segment));
        trial->frame = walker->frame;
        mcus = MIN(most_mcus, walker->frame->row_mcus);
    } else {
        /* Before the scan there is nothing to measure against, so one MCU of it is enough. */
        memcpy(trial, walker, sizeof *trial);
        trial->frame = &trial->own_frame;
        mcus = 1;
    }

    trial->is_trial = true;
    trial->seam = (struct seam){0};
    trial->seam_start = walker->scan.mcu;
    trial->seam_end = walker->scan.mcu + mcus;
}

void jpeg_stop_measuring(struct jpeg_walker *trial)
{
    trial->above = NULL;
    trial->seam_end = ALL_MCUS;
}

uint32_t jpeg_blind_bytes(const struct jpeg_walker *walker)
{
    if (walker->phase != PHASE_SEGMENT || !marker_is_metadata(walker->code))
        return 0;
    return walker->segment_size - walker->segment_taken;
}

static void take_prefix(struct jpeg_walker *walker, uint8_t byte, uint64_t offset)
{
    if (byte == MARKER_PREFIX)
        walker->phase = PHASE_CODE;
    else if (walker->allows_strays && !walker->scans && jpeg_may_be_stray(walker->code, offset))
        walker->has_strays = true;
    else
        walker->status = JPEG_BAD;
}

/* The first marker must be SOI, and no later one may be. */
static void take_code(struct jpeg_walker *walker, uint8_t code, bool is_first_marker)
{
    walker->code = code;
    walker->segment_size = 0;
    walker->segment_taken = 0;
    bool is_filling = code == MARKER_PREFIX;
    if (is_filling)
        return;

    bool is_start = code == MARKER_SOI;
    walker->phase = is_start ? PHASE_MARKER : PHASE_LENGTH;
    if (code == MARKER_EOI)
        walker->status = walker->scans ? JPEG_END : JPEG_BAD;
    else if (is_start != is_first_marker || code < MARKER_SOF0 || marker_is_restart(code))
        walker->status = JPEG_BAD;
}

/* The length is gathered in `segment_size`, and its bytes are counted in `segment_taken`. */
static void take_length(struct jpeg_walker *walker, uint8_t byte)
{
    walker->segment_size = walker->segment_size << 8 | byte;
    walker->segment_taken++;
    if (walker->segment_taken < SEGMENT_LENGTH_SIZE)
        return;

    uint32_t length = walker->segment_size;
    bool is_too_long =
        !marker_is_metadata(walker->code) && length > SEGMENT_LENGTH_SIZE + LONGEST_SEGMENT;
    if (length < SEGMENT_LENGTH_SIZE || is_too_long)
        walker->status = JPEG_BAD;
    walker->segment_size = length - SEGMENT_LENGTH_SIZE;
    walker->segment_taken = 0;
    walker->phase = PHASE_SEGMENT;
}

static void begin_scan(struct jpeg_walker *walker)
{
    const struct jpeg_frame *frame = walker->frame;
    walker->scan = (struct jpeg_scan){0};
    walker->decoded = frame->block_count && !walker->scans;
    walker->phase = walker->decoded ? PHASE_SCAN : PHASE_OPAQUE_SCAN;
    walker->scans++;
    if (walker->scans > MOST_SCANS)
        walker->status = JPEG_BAD;
    if (!walker->decoded || walker->is_trial)
        return;

    struct error ignored;
    size_t edges = (size_t)frame->row_mcus * frame->columns;
    walker->above = allocate(edges, sizeof *walker->above, &ignored);
    if (!walker->above)
        walker->status = JPEG_NO_MEMORY;
}

/* Gives the first byte that it has not taken. */
static const uint8_t *take_segment(struct jpeg_walker *walker, const uint8_t *at,
                                   const uint8_t *end)
{
    uint32_t step = (uint32_t)MIN((size_t)(end - at), walker->segment_size - walker->segment_taken);
    if (!marker_is_metadata(walker->code))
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

/* Of an opaque scan, only the marker that ends it is seen. */
static void take_opaque(struct jpeg_walker *walker, uint8_t byte)
{
    if (walker->scan.after_ff && byte != 0 && byte != MARKER_PREFIX && !marker_is_restart(byte))
        take_code(walker, byte, false);
    walker->scan.after_ff = byte == MARKER_PREFIX;
}

enum jpeg_status jpeg_feed(struct jpeg_walker *walker, const uint8_t *bytes, size_t size)
{
    const uint8_t *at = bytes;
    const uint8_t *end = bytes + size;
    while (at < end && walker->status == JPEG_MORE) {
        uint64_t offset = walker->position + (size_t)(at - bytes);
        switch (walker->phase) {
        case PHASE_MARKER:
            take_prefix(walker, *at++, offset);
            break;
        case PHASE_CODE:
            take_code(walker, *at++, offset == 1);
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
    }
    walker->position += (size_t)(at - bytes);
    return walker->status;
}
