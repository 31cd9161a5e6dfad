#include "formats/stream/stream.h"

/* What a field or a whole frame is worth: within the fragment on trial, and beyond it. */
#define BONUS_CONFIRMED 0.60F
#define BONUS_CONFIRMED_LATER 0.30F

enum {
    SMALLEST_PICTURE = 128,    /* a film repeats a frame by an empty one */
    FURTHEST_LOOK = 128 << 10, /* for a field that would confirm a join */
    LEAST_PADDING = 4,         /* fewer zeros occur in any file */
    LEAST_REMNANT = 4096,      /* less of a film or a drawing shows nothing */
};

void stream_expect(struct stream *stream, enum payload payload, uint64_t size)
{
    stream->payload =
        payload == PAYLOAD_PICTURE && size < SMALLEST_PICTURE ? PAYLOAD_OPAQUE : payload;
    stream->size = stream->left = size;
    stream->sound.phase = 0;
    if (stream->payload != PAYLOAD_PICTURE)
        return;
    if (stream->is_trial || stream->is_validating) {
        jpeg_start_unmeasured(&stream->picture);
    } else {
        jpeg_close(&stream->picture);
        jpeg_start(&stream->picture);
    }
    jpeg_parse_huffman(&stream->picture.own_frame, stream->plan->huffman,
                       stream->plan->huffman + STANDARD_TABLES_SIZE);
}

void stream_confirm(struct stream *stream)
{
    bool began_before =
        stream->payload == PAYLOAD_FIELD && stream->decoder.position - stream->size < stream->join;
    if (stream->is_trial && !stream->confirmed_at && !began_before)
        stream->confirmed_at = stream->decoder.position;
}

static void note_seam(struct stream *stream)
{
    if (stream->at_join == PAYLOAD_PICTURE)
        stream->seam = jpeg_seam_score(&stream->picture);
    if (stream->at_join == PAYLOAD_SOUND)
        stream->seam = sound_score(&stream->sound);
    if (stream->at_join == PAYLOAD_PIXELS)
        stream->seam = pixels_score(&stream->pixels);
}

static void finish_seam(struct stream *stream)
{
    note_seam(stream);
    stream->at_join = PAYLOAD_OPAQUE;
}

/* Once its seam is measured, a trial decodes on to see whether the frame ends where it must. */
static void take_picture(struct stream *stream, const uint8_t *bytes, size_t size)
{
    struct jpeg_walker *picture = &stream->picture;
    uint64_t before = picture->position;
    if (jpeg_feed(picture, bytes, size) == JPEG_SEAM_DONE) {
        size_t taken = (size_t)(picture->position - before);
        finish_seam(stream);
        picture->status = stream->seam > SCORE_ACCEPTABLE ? JPEG_BAD : JPEG_MORE;
        picture->above = NULL;
        picture->seam_end = UINT32_MAX;
        jpeg_feed(picture, bytes + taken, size - taken);
    }
    if (picture->status > JPEG_END && !stream->is_validating)
        stream_refute(stream);
}

static void take_signal(struct stream *stream, const uint8_t *bytes, size_t size)
{
    bool is_sound = stream->payload == PAYLOAD_SOUND, is_measured = false;
    if (stream->is_validating)
        texture_take(&stream->texture, is_sound ? &stream->plan->sound : NULL,
                     stream->size - stream->left, bytes, size);
    else if (!stream->is_trial && is_sound)
        sound_remember(&stream->sound, &stream->history, stream->plan->sound, bytes, size);
    else if (!stream->is_trial)
        pixels_remember(&stream->pixels, bytes, size);
    else if (stream->at_join == stream->payload)
        is_measured = is_sound ? sound_try(&stream->sound, stream->plan->sound, bytes, size)
                               : pixels_try(&stream->pixels, bytes, size);
    if (is_measured)
        finish_seam(stream);
}

static void take(struct stream *stream, const uint8_t *bytes, size_t size)
{
    uint64_t done = stream->size - stream->left;
    if (stream->payload == PAYLOAD_FIELD)
        memcpy(stream->field + done, bytes, size);
    if (stream->payload == PAYLOAD_PICTURE)
        take_picture(stream, bytes, size);
    if (stream->payload == PAYLOAD_SOUND || stream->payload == PAYLOAD_PIXELS)
        take_signal(stream, bytes, size);
    if (stream->payload == PAYLOAD_KNOWN &&
        memcmp(bytes, stream->plan->known.items + done, size) != 0)
        stream_refute(stream);
    stream->left -= size;
    stream->decoder.position += size;
    if (stream->payload == PAYLOAD_KNOWN && size >= sizeof(uint64_t) && !is_blank(bytes, size))
        stream_confirm(stream);
}

static void finish_payload(struct stream *stream)
{
    finish_seam(stream);
    if (stream->payload == PAYLOAD_PICTURE) {
        bool is_whole = stream->picture.status == JPEG_END;
        stream->frames++;
        stream->bad_frames += !is_whole;
        if (!is_whole && !stream->is_validating) {
            stream_refute(stream);
            return;
        }
        stream_confirm(stream);
    }
    stream->container->next(stream);
}

static void advance(struct stream *stream, const uint8_t *bytes, size_t size)
{
    const uint8_t *first = bytes;
    while (stream->decoder.status == DECODING_MORE && (size || !stream->left)) {
        size_t step = MIN(size, stream->left);
        if (step)
            take(stream, bytes, step);
        else
            finish_payload(stream);
        bytes += step;
        size -= step;
    }
    /* Most systems pad a file's last sector. */
    size_t padding = MIN(size, SECTOR_SIZE - stream->decoder.position % SECTOR_SIZE);
    bool has_own_bytes = bytes > first && padding >= LEAST_PADDING && bytes[-1] != bytes[0];
    if (stream->decoder.status == DECODING_END && has_own_bytes && is_blank(bytes, padding))
        stream_confirm(stream);
}

void stream_start(const struct container *container, struct decoder *decoder,
                  struct window *preview, struct file_hints hints)
{
    struct stream *stream = (struct stream *)decoder;
    stream->container = container;
    stream->hints = hints;
    stream->plan = allocate(1, sizeof *stream->plan, preview->err);
    decoder->stage = STAGE_OPAQUE;
    if (!stream->plan || !jpeg_standard_tables(stream->plan->huffman)) {
        window_fail(preview);
        return;
    }
    if (!container->make_plan(preview, stream->plan))
        return;
    if (stream->plan->stride &&
        !pixels_open(&stream->pixels, stream->plan->stride, hints.cell_bytes, preview->err)) {
        window_fail(preview);
        return;
    }
    decoder->stage = STAGE_BODY;
    decoder->past_header = true;
}

void stream_close(struct decoder *decoder)
{
    struct stream *stream = (struct stream *)decoder;
    if (stream->plan) {
        free(stream->plan->pieces.items);
        free(stream->plan->known.items);
    }
    free(stream->plan);
    free(stream->pixels.rows);
    if (!stream->is_validating)
        jpeg_close(&stream->picture);
}

bool stream_feed(struct decoder *decoder, const uint8_t *bytes, size_t size, struct error *err)
{
    struct stream *stream = (struct stream *)decoder;
    if (decoder->stage == STAGE_OPAQUE)
        return true;
    advance(stream, bytes, size);
    if (stream->payload == PAYLOAD_SOUND)
        sound_learn(&stream->sound, &stream->history);
    bool is_blind = stream->payload <= PAYLOAD_COMPRESSED ||
                    (stream->payload == PAYLOAD_PICTURE && stream->picture.status == JPEG_END);
    decoder->blind_bytes = is_blind ? (uint32_t)MIN(stream->left, UINT32_MAX) : 0;
    decoder->has_remnant = decoder->position >= LEAST_REMNANT;
    return stream->picture.status != JPEG_NO_MEMORY || fail(err, ENOMEM, "out of memory");
}

bool stream_admits(const struct decoder *decoder, uint8_t marks)
{
    const struct stream *stream = (const struct stream *)decoder;
    return stream->payload != PAYLOAD_COMPRESSED || stream->left < stream->hints.cell_bytes ||
           !(marks & (MARK_ANOTHERS | MARK_BLANK));
}

void stream_begin_trial(struct decoder *trial, const struct decoder *decoder,
                        enum trial_depth depth)
{
    const struct stream *known = (const struct stream *)decoder;
    struct stream *stream = (struct stream *)trial;
    memcpy(stream, known, offsetof(struct stream, history));
    stream->is_trial = true;
    stream->seeks_score = depth != TRIAL_DECODE;
    stream->join = decoder->position;
    stream->at_join = stream->seeks_score ? known->payload : PAYLOAD_OPAQUE;
    stream->seam = SCORE_INDIFFERENT;
    if (known->payload != PAYLOAD_PICTURE)
        return;
    jpeg_begin_trial(&stream->picture, &known->picture, UINT32_MAX);
    if (!stream->seeks_score) {
        stream->picture.above = NULL;
        stream->picture.seam_end = UINT32_MAX;
    }
}

void stream_feed_trial(struct decoder *trial, const uint8_t *bytes, size_t size)
{
    struct stream *stream = (struct stream *)trial;
    advance(stream, bytes, size);
    note_seam(stream);
    if (!stream->seeks_score || trial->status != DECODING_MORE)
        return;
    bool is_measured = stream->at_join < PAYLOAD_PICTURE;
    bool is_hopeless = is_measured && stream->seam > SCORE_ACCEPTABLE;
    bool field_is_far = trial->position + stream->left > stream->join + FURTHEST_LOOK;
    if (stream->confirmed_at || is_hopeless || (is_measured && field_is_far))
        trial->status = DECODING_ENOUGH;
}

float stream_score(const struct decoder *trial)
{
    const struct stream *stream = (const struct stream *)trial;
    if (trial->status == DECODING_BAD)
        return SCORE_NONE;
    if (!stream->confirmed_at)
        return stream->seam;
    if (stream->confirmed_at > stream->join + stream->hints.cell_bytes)
        return stream->seam - BONUS_CONFIRMED_LATER;
    return MIN(stream->seam, SCORE_ACCEPTABLE / 2) - BONUS_CONFIRMED;
}

/* If most frames fail, they are of a kind that we do not decode. */
enum verdict stream_validate(const struct container *container, struct window *window)
{
    struct stream stream = {.is_validating = true};
    const uint8_t *bytes;
    size_t size;
    stream_start(container, &stream.decoder, window,
                 (struct file_hints){.cell_bytes = SECTOR_SIZE});
    while (stream.decoder.stage == STAGE_BODY && stream.decoder.status == DECODING_MORE &&
           (bytes = window_next(window, stream.decoder.position, &size)))
        for (size_t done = 0; done < size; done += SECTOR_SIZE)
            advance(&stream, bytes + done, MIN(SECTOR_SIZE, size - done));
    stream_close(&stream.decoder);
    bool has_bad_frame = stream.bad_frames && 2 * stream.bad_frames <= stream.frames;
    return stream.decoder.status == DECODING_BAD || has_bad_frame || stream.texture.has_hole
               ? VERDICT_FLAWED
               : VERDICT_PLAUSIBLE;
}
