/* Following a JPEG across fragments: by its seams, and inside the Exif segment by its thumbnail's.
 */
#include "base/bounds.h"
#include "formats/jpeg/jpeg.h"

enum { MARK_RESTARTS = 0x02 };
enum {
    QUICK_MCUS = 48,        /* three times the weight of indifference */
    LEAST_REMNANT_MCUS = 8, /* a viewer shows next to nothing of fewer */
    MOST_THUMBNAIL_STARTS = 8,
};

struct jpeg_decoder {
    struct decoder decoder;
    bool in_thumbnail;
    struct jpeg_walker main, thumbnail;
};

/* In a scan FF is followed by 00, by a restart marker, or at the very end by the end marker. */
static uint8_t mark(const uint8_t *bytes, size_t size)
{
    uint8_t marks = MARK_INTERIOR;
    const uint8_t *end = bytes + size - 1;
    bool may_have_ended = bytes[0] == MARKER_EOI; /* its FF would be in the fragment before */
    for (const uint8_t *at = bytes; at < end && (at = memchr(at, 0xFF, (size_t)(end - at))); at++) {
        if (at[1] == MARKER_EOI)
            break;
        if (at[1] >= MARKER_RST0 && at[1] <= MARKER_RST7)
            marks |= MARK_RESTARTS;
        else if (at[1] != 0x00 && at[1] != 0xFF)
            return may_have_ended ? marks : 0;
    }
    return marks;
}

static bool admits(const struct decoder *decoder, uint8_t marks)
{
    const struct jpeg_walker *main = &((const struct jpeg_decoder *)decoder)->main;
    if (decoder->stage != STAGE_BODY)
        return true;
    return marks & MARK_INTERIOR && (main->frame->restart_interval || !(marks & MARK_RESTARTS));
}

static void publish(struct jpeg_decoder *jpeg)
{
    static const enum decoding statuses[] = {[JPEG_END] = DECODING_END,
                                             [JPEG_BAD] = DECODING_BAD,
                                             [JPEG_SEAM_DONE] = DECODING_ENOUGH,
                                             [JPEG_NO_MEMORY] = DECODING_BAD};
    static const enum stage stages[] = {
        [PHASE_SCAN] = STAGE_BODY, [PHASE_OPAQUE_SCAN] = STAGE_OPAQUE};
    const struct jpeg_walker *main = &jpeg->main;
    jpeg->decoder = (struct decoder){.status = statuses[main->status],
                                     .stage = stages[main->phase],
                                     .position = main->position,
                                     .blind_bytes = jpeg->in_thumbnail ? 0 : jpeg_blind_bytes(main),
                                     .past_header = main->scans,
                                     .has_remnant = main->phase == PHASE_SCAN &&
                                                    main->scan.mcu >= LEAST_REMNANT_MCUS};
}

static void start(struct decoder *decoder, struct window *preview, struct file_hints hints)
{
    (void)preview, (void)hints;
    jpeg_start(&((struct jpeg_decoder *)decoder)->main);
}

static void close_decoder(struct decoder *decoder)
{
    jpeg_close(&((struct jpeg_decoder *)decoder)->main);
    jpeg_close(&((struct jpeg_decoder *)decoder)->thumbnail);
}

/* Whether the bytes, which end inside an opaque segment, end inside a picture there. */
static bool follow_thumbnail(struct jpeg_decoder *jpeg, const uint8_t *bytes, size_t size)
{
    const uint8_t *end = bytes + size, *at = end - MIN(size, jpeg->main.segment_taken);
    if (jpeg->in_thumbnail && jpeg_feed(&jpeg->thumbnail, bytes, size) == JPEG_MORE)
        return true;
    for (int tries = 0; tries < MOST_THUMBNAIL_STARTS; tries++, at++) {
        at = memmem(at, (size_t)(end - at), "\xFF\xD8\xFF", 3);
        if (!at)
            break;
        jpeg_close(&jpeg->thumbnail);
        jpeg_start(&jpeg->thumbnail);
        if (jpeg_feed(&jpeg->thumbnail, at, (size_t)(end - at)) == JPEG_MORE)
            return true;
    }
    return false;
}

static bool feed(struct decoder *decoder, const uint8_t *bytes, size_t size, struct error *err)
{
    struct jpeg_decoder *jpeg = (struct jpeg_decoder *)decoder;
    jpeg_feed(&jpeg->main, bytes, size);
    jpeg->in_thumbnail = jpeg_blind_bytes(&jpeg->main) && follow_thumbnail(jpeg, bytes, size);
    publish(jpeg);
    bool out_of_memory =
        jpeg->main.status == JPEG_NO_MEMORY || jpeg->thumbnail.status == JPEG_NO_MEMORY;
    return !out_of_memory || fail(err, ENOMEM, "out of memory");
}

static void begin_trial(struct decoder *trial, const struct decoder *decoder,
                        enum trial_depth depth)
{
    const struct jpeg_decoder *known = (const struct jpeg_decoder *)decoder;
    struct jpeg_decoder *jpeg = (struct jpeg_decoder *)trial;
    *trial = *decoder;
    jpeg_begin_trial(&jpeg->main, &known->main, depth == TRIAL_QUICK ? QUICK_MCUS : UINT32_MAX);
    jpeg->in_thumbnail = known->in_thumbnail;
    if (known->in_thumbnail)
        jpeg_begin_trial(&jpeg->thumbnail, &known->thumbnail, UINT32_MAX);
    if (depth == TRIAL_DECODE) {
        jpeg->main.above = NULL;
        jpeg->main.seam_end = UINT32_MAX;
    }
}

static void feed_trial(struct decoder *trial, const uint8_t *bytes, size_t size)
{
    struct jpeg_decoder *jpeg = (struct jpeg_decoder *)trial;
    jpeg_feed(&jpeg->main, bytes, size);
    /* Any number of FF may come before a marker, but so many are erased flash. */
    if (jpeg->main.phase == PHASE_CODE && is_filled(bytes + size / 2, size / 2, 0xFF))
        jpeg->main.status = JPEG_BAD;
    publish(jpeg);
    bool refuted = jpeg->in_thumbnail && jpeg_feed(&jpeg->thumbnail, bytes, size) == JPEG_BAD;
    if (refuted && trial->status == DECODING_MORE)
        trial->status = DECODING_ENOUGH;
}

static float score(const struct decoder *trial)
{
    const struct jpeg_decoder *jpeg = (const struct jpeg_decoder *)trial;
    const struct jpeg_walker *measured = jpeg->in_thumbnail ? &jpeg->thumbnail : &jpeg->main;
    bool is_refuted = jpeg->main.status == JPEG_BAD || measured->status == JPEG_BAD;
    return is_refuted ? SCORE_NONE : jpeg_seam_score(measured);
}

const struct continuation jpeg_continuation = {.turn = TURN_OF_PICTURES,
                                               .decoder_size = sizeof(struct jpeg_decoder),
                                               .largest_file = MAX_PICTURE_BYTES,
                                               .has_end_mark = true,
                                               .mark = mark,
                                               .start = start,
                                               .feed = feed,
                                               .close = close_decoder,
                                               .admits = admits,
                                               .begin_trial = begin_trial,
                                               .feed_trial = feed_trial,
                                               .score = score};
