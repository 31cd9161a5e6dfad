/* Following a JPEG across fragments. In the scan, a cell is judged by its seam. In a segment of
 * metadata there is nothing to judge it by, unless the break lies within an embedded thumbnail, so
 * a second walker follows that. */
#include "base/bounds.h"
#include "formats/jpeg/jpeg.h"

/* This format's own mark: the cell has restart markers. */
enum { MARK_RESTARTS = 0x02 };

enum {
    /* A quick trial measures so many MCUs, which is three times seam.c's INDIFFERENCE_WEIGHT. */
    QUICK_MCUS = 48,
    /* A viewer shows next to nothing of fewer MCUs. */
    LEAST_REMNANT_MCUS = 8,
    /* In one cell, so many places that look like the start of a thumbnail are tried. */
    MOST_THUMBNAIL_STARTS = 8,
};

struct jpeg_decoder {
    struct decoder decoder;
    bool in_thumbnail; /* The known bytes end within the thumbnail. */
    struct jpeg_walker main, thumbnail;
};

/* In a scan, FF is followed by 00, by a restart marker, or at the very end by the end marker. */
static uint8_t mark(const uint8_t *bytes, size_t size)
{
    uint8_t marks = MARK_INTERIOR;
    const uint8_t *last = bytes + size - 1;
    for (const uint8_t *at = bytes; at < last; at++) {
        at = memchr(at, MARKER_PREFIX, (size_t)(last - at));
        if (!at || at[1] == MARKER_EOI)
            break;

        if (marker_is_restart(at[1])) {
            marks |= MARK_RESTARTS;
        } else if (at[1] != 0x00 && at[1] != MARKER_PREFIX) {
            /* Anything may follow an end marker whose FF lies in the cell before. */
            return bytes[0] == MARKER_EOI ? marks : 0;
        }
    }
    return marks;
}

static bool admits(const struct decoder *decoder, uint8_t marks)
{
    const struct jpeg_walker *main = &((const struct jpeg_decoder *)decoder)->main;
    if (decoder->stage != STAGE_BODY)
        return true;
    if ((marks & MARK_RESTARTS) && !main->frame->restart_interval)
        return false;
    return marks & MARK_INTERIOR;
}

static enum stage stage_of(enum jpeg_phase phase)
{
    if (phase == PHASE_SCAN)
        return STAGE_BODY;
    return phase == PHASE_OPAQUE_SCAN ? STAGE_OPAQUE : STAGE_HEADER;
}

/* Brings what the search sees up to date with the main walker. */
static void publish(struct jpeg_decoder *jpeg)
{
    static const enum decoding statuses[] = {[JPEG_MORE] = DECODING_MORE,
                                             [JPEG_END] = DECODING_END,
                                             [JPEG_BAD] = DECODING_BAD,
                                             [JPEG_SEAM_DONE] = DECODING_ENOUGH,
                                             [JPEG_NO_MEMORY] = DECODING_BAD};
    const struct jpeg_walker *main = &jpeg->main;
    jpeg->decoder = (struct decoder){
        .status = statuses[main->status],
        .stage = stage_of(main->phase),
        .position = main->position,
        .blind_bytes = jpeg->in_thumbnail ? 0 : jpeg_blind_bytes(main),
        .past_header = main->scans > 0,
        .has_remnant = main->phase == PHASE_SCAN && main->scan.mcu >= LEAST_REMNANT_MCUS,
    };
}

static void start(struct decoder *decoder, struct window *lookahead, struct file_hints hints)
{
    (void)lookahead;
    (void)hints;
    jpeg_start(&((struct jpeg_decoder *)decoder)->main);
}

static void close_decoder(struct decoder *decoder)
{
    struct jpeg_decoder *jpeg = (struct jpeg_decoder *)decoder;
    jpeg_close(&jpeg->main);
    jpeg_close(&jpeg->thumbnail);
}

/* For bytes that end inside a segment of metadata: whether they end inside a picture there. */
static bool follow_thumbnail(struct jpeg_decoder *jpeg, const uint8_t *bytes, size_t size)
{
    if (jpeg->in_thumbnail && jpeg_feed(&jpeg->thumbnail, bytes, size) == JPEG_MORE)
        return true;

    /* A new one is looked for in those of the bytes that belong to the segment. */
    const uint8_t *end = bytes + size;
    const uint8_t *at = end - MIN(size, jpeg->main.segment_taken);
    for (int tried = 0; tried < MOST_THUMBNAIL_STARTS; tried++) {
        at = memmem(at, (size_t)(end - at), JPEG_SIGNATURE, JPEG_SIGNATURE_SIZE);
        if (!at)
            break;
        jpeg_close(&jpeg->thumbnail);
        jpeg_start(&jpeg->thumbnail);
        if (jpeg_feed(&jpeg->thumbnail, at, (size_t)(end - at)) == JPEG_MORE)
            return true;
        at++;
    }
    return false;
}

static bool feed(struct decoder *decoder, const uint8_t *bytes, size_t size, struct error *err)
{
    struct jpeg_decoder *jpeg = (struct jpeg_decoder *)decoder;
    jpeg_feed(&jpeg->main, bytes, size);
    jpeg->in_thumbnail = jpeg_blind_bytes(&jpeg->main) && follow_thumbnail(jpeg, bytes, size);
    publish(jpeg);

    if (jpeg->main.status == JPEG_NO_MEMORY || jpeg->thumbnail.status == JPEG_NO_MEMORY)
        return fail(err, ENOMEM, "out of memory");
    return true;
}

static void begin_trial(struct decoder *trial, const struct decoder *decoder,
                        enum trial_depth depth)
{
    const struct jpeg_decoder *known = (const struct jpeg_decoder *)decoder;
    struct jpeg_decoder *jpeg = (struct jpeg_decoder *)trial;
    *trial = *decoder;
    jpeg_begin_trial(&jpeg->main, &known->main, depth == TRIAL_QUICK ? QUICK_MCUS : ALL_MCUS);
    if (depth == TRIAL_DECODE)
        jpeg_stop_measuring(&jpeg->main);

    jpeg->in_thumbnail = known->in_thumbnail;
    if (known->in_thumbnail)
        jpeg_begin_trial(&jpeg->thumbnail, &known->thumbnail, ALL_MCUS);
}

static void feed_trial(struct decoder *trial, const uint8_t *bytes, size_t size)
{
    struct jpeg_decoder *jpeg = (struct jpeg_decoder *)trial;
    jpeg_feed(&jpeg->main, bytes, size);

    /* Any number of FF may come before a marker, but so many of them are erased flash. */
    if (jpeg->main.phase == PHASE_CODE && is_filled(bytes + size / 2, size / 2, MARKER_PREFIX))
        jpeg->main.status = JPEG_BAD;
    publish(jpeg);

    /* A thumbnail that breaks spoils the score, but the picture itself still decodes. */
    bool is_refuted = jpeg->in_thumbnail && jpeg_feed(&jpeg->thumbnail, bytes, size) == JPEG_BAD;
    if (is_refuted && trial->status == DECODING_MORE)
        trial->status = DECODING_ENOUGH;
}

static float score(const struct decoder *trial)
{
    const struct jpeg_decoder *jpeg = (const struct jpeg_decoder *)trial;
    const struct jpeg_walker *measured = jpeg->in_thumbnail ? &jpeg->thumbnail : &jpeg->main;
    if (jpeg->main.status == JPEG_BAD || measured->status == JPEG_BAD)
        return SCORE_NONE;
    return jpeg_seam_score(measured);
}

const struct continuation jpeg_continuation = {
    .decoder_size = sizeof(struct jpeg_decoder),
    .feed = feed,
    .begin_trial = begin_trial,
    .feed_trial = feed_trial,
    .score = score,
    .turn = TURN_OF_PICTURES,
    .largest_file = MAX_PICTURE_BYTES,
    .has_end_mark = true,
    .start = start,
    .close = close_decoder,
    .mark = mark,
    .admits = admits,
};
