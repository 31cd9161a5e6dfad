/* Taking a stream's payloads one after another, as a decoder, as a trial or to validate the file.
 * A decoder remembers what came last, a trial compares its first bytes with that, and a validation
 * looks for holes. */
#include "formats/stream/stream.h"

/* What a confirmation takes off a trial's score. One within the cell on trial vouches for that
 * cell. A later one only shows that the cells after it fit, so it counts half. If they are raised,
 * fields outweigh seams, although another film from the same camera may have a field in the same
 * place. recover/assemble/scores.h says how to tune them. */
#define BONUS_CONFIRMED 0.60F
#define BONUS_CONFIRMED_LATER 0.30F

/* The seam of a confirmed cell counts as no worse than this, so its score is at most 0. */
#define WORST_CONFIRMED_SEAM (SCORE_ACCEPTABLE / 2)

/* All are in bytes. */
enum {
    SMALLEST_PICTURE = 128,    /* A smaller frame is empty, and repeats the one before. */
    FURTHEST_LOOK = 128 << 10, /* A trial goes so far for a field that would confirm it. */
    LEAST_KNOWN = 8,           /* Fewer known bytes could match by chance. */
    LEAST_PADDING = 4,         /* Fewer zeros in a row occur in any file. */
    LEAST_REMNANT = 4096,      /* Less of a film or a drawing shows nothing. */
};

static bool is_opaque(enum payload payload)
{
    return payload == PAYLOAD_OPAQUE || payload == PAYLOAD_COMPRESSED;
}

static bool has_seams(enum payload payload)
{
    return payload == PAYLOAD_PICTURE || payload == PAYLOAD_SOUND || payload == PAYLOAD_PIXELS;
}

/* Only a decoder measures a new frame, since only its frames are continued by trials. */
static void begin_picture(struct stream *stream)
{
    if (stream->is_trial || stream->is_validating) {
        jpeg_start_unmeasured(&stream->picture);
    } else {
        jpeg_close(&stream->picture);
        jpeg_start(&stream->picture);
    }

    const uint8_t *tables = stream->plan->huffman;
    jpeg_parse_huffman(&stream->picture.own_frame, tables, tables + STANDARD_TABLES_SIZE);
}

void stream_expect(struct stream *stream, enum payload payload, uint64_t size)
{
    if (payload == PAYLOAD_PICTURE && size < SMALLEST_PICTURE)
        payload = PAYLOAD_OPAQUE;

    stream->payload = payload;
    stream->size = size;
    stream->left = size;
    stream->sound.phase = 0;
    if (payload == PAYLOAD_PICTURE)
        begin_picture(stream);
}

void stream_confirm(struct stream *stream)
{
    /* A field that began before the join may have passed on the strength of its known part. */
    bool began_before =
        stream->payload == PAYLOAD_FIELD && stream->decoder.position - stream->size < stream->join;
    if (stream->is_trial && !stream->confirmed_at && !began_before)
        stream->confirmed_at = stream->decoder.position;
}

static void update_seam(struct stream *stream)
{
    if (stream->at_join == PAYLOAD_PICTURE)
        stream->seam = jpeg_seam_score(&stream->picture);
    else if (stream->at_join == PAYLOAD_SOUND)
        stream->seam = sound_score(&stream->sound);
    else if (stream->at_join == PAYLOAD_PIXELS)
        stream->seam = pixels_score(&stream->pixels);
}

static void finish_seam(struct stream *stream)
{
    update_seam(stream);
    stream->at_join = PAYLOAD_OPAQUE;
}

static void take_picture(struct stream *stream, const uint8_t *bytes, size_t size)
{
    struct jpeg_walker *picture = &stream->picture;
    uint64_t before = picture->position;

    /* Once its seam is measured, a trial decodes on to see whether the frame ends where it must. */
    if (jpeg_feed(picture, bytes, size) == JPEG_SEAM_DONE) {
        size_t taken = (size_t)(picture->position - before);
        finish_seam(stream);
        picture->status = stream->seam > SCORE_ACCEPTABLE ? JPEG_BAD : JPEG_MORE;
        jpeg_stop_measuring(picture);
        jpeg_feed(picture, bytes + taken, size - taken);
    }

    bool is_valid_so_far = picture->status == JPEG_MORE || picture->status == JPEG_END;
    if (!is_valid_so_far && !stream->is_validating)
        stream_refute(stream);
}

static void take_sound(struct stream *stream, const uint8_t *bytes, size_t size)
{
    const struct sample_format *format = &stream->plan->sound;
    if (stream->is_validating)
        texture_take(&stream->texture, format, stream->size - stream->left, bytes, size);
    else if (!stream->is_trial)
        sound_remember(&stream->sound, &stream->history, *format, bytes, size);
    else if (stream->at_join == PAYLOAD_SOUND && sound_try(&stream->sound, *format, bytes, size))
        finish_seam(stream);
}

static void take_pixels(struct stream *stream, const uint8_t *bytes, size_t size)
{
    if (stream->is_validating)
        texture_take(&stream->texture, NULL, stream->size - stream->left, bytes, size);
    else if (!stream->is_trial)
        pixels_remember(&stream->pixels, bytes, size);
    else if (stream->at_join == PAYLOAD_PIXELS && pixels_try(&stream->pixels, bytes, size))
        finish_seam(stream);
}

/* A validation passes whole sectors where it can. */
static void take_slice(struct stream *stream, const uint8_t *bytes, size_t size)
{
    if (!is_blank(bytes, size))
        stream->texture.has_hole |= stream->slice_has_blank;
    else if (size == SECTOR_SIZE)
        stream->slice_has_blank = true;
}

/* Takes bytes that all lie within the current payload. */
static void take(struct stream *stream, const uint8_t *bytes, size_t size)
{
    uint64_t done = stream->size - stream->left;
    switch (stream->payload) {
    case PAYLOAD_FIELD:
        memcpy(stream->field + done, bytes, size);
        break;
    case PAYLOAD_KNOWN:
        if (memcmp(bytes, stream->plan->known.items + done, size) != 0)
            stream_refute(stream);
        break;
    case PAYLOAD_PICTURE:
        take_picture(stream, bytes, size);
        break;
    case PAYLOAD_SOUND:
        take_sound(stream, bytes, size);
        break;
    case PAYLOAD_PIXELS:
        take_pixels(stream, bytes, size);
        break;
    case PAYLOAD_COMPRESSED:
        if (stream->is_validating && stream->in_slice)
            take_slice(stream, bytes, size);
        break;
    default:
        break;
    }

    stream->left -= size;
    stream->decoder.position += size;
    if (stream->payload == PAYLOAD_KNOWN && size >= LEAST_KNOWN && !is_blank(bytes, size))
        stream_confirm(stream);
}

static void finish_payload(struct stream *stream)
{
    finish_seam(stream);

    if (stream->payload == PAYLOAD_PICTURE) {
        stream->frames++;
        if (stream->picture.status != JPEG_END) {
            stream->bad_frames++;
            if (!stream->is_validating) {
                stream_refute(stream);
                return;
            }
        }
        stream_confirm(stream);
    }

    if (stream->framing->next)
        stream->framing->next(stream);
    else
        stream_next_section(stream);
}

/* Most systems pad a file's last sector, so blanks that begin just at the end confirm it. AFTER is
 * the SIZE bytes that follow the file's last one. */
static bool ends_in_padding(const struct stream *stream, const uint8_t *after, size_t size)
{
    size_t padding = MIN(size, SECTOR_SIZE - stream->decoder.position % SECTOR_SIZE);
    return padding >= LEAST_PADDING && after[-1] != after[0] && is_blank(after, padding);
}

static void advance(struct stream *stream, const uint8_t *bytes, size_t size)
{
    size_t done = 0;
    while (stream->decoder.status == DECODING_MORE) {
        if (!stream->left) {
            finish_payload(stream);
            continue;
        }
        if (done == size)
            break;
        size_t step = MIN(size - done, stream->left);
        take(stream, bytes + done, step);
        done += step;
    }

    if (stream->decoder.status == DECODING_END && done > 0 &&
        ends_in_padding(stream, bytes + done, size - done))
        stream_confirm(stream);
}

void stream_start(const struct framing *framing, struct decoder *decoder, struct window *lookahead,
                  struct file_hints hints)
{
    struct stream *stream = (struct stream *)decoder;
    stream->framing = framing;
    stream->hints = hints;
    decoder->stage = STAGE_OPAQUE;

    if (!framing->make_plan) {
        error_set(lookahead->err, EINVAL, "the framing of a file format has no `make_plan`");
        lookahead->failed = true;
        return;
    }

    stream->plan = allocate(1, sizeof *stream->plan, lookahead->err);
    if (!stream->plan || !jpeg_standard_tables(stream->plan->huffman)) {
        window_fail(lookahead);
        return;
    }
    if (!framing->make_plan(lookahead, stream->plan))
        return;

    uint32_t stride = stream->plan->stride;
    if (stride && !pixels_open(&stream->pixels, stride, hints.cell_bytes, lookahead->err)) {
        window_fail(lookahead);
        return;
    }
    decoder->stage = STAGE_BODY;
    decoder->past_header = true;
}

void stream_close(struct decoder *decoder)
{
    struct stream *stream = (struct stream *)decoder;
    if (stream->plan) {
        free(stream->plan->sections.items);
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

    bool is_after_picture =
        stream->payload == PAYLOAD_PICTURE && stream->picture.status == JPEG_END;
    bool is_blind = is_opaque(stream->payload) || is_after_picture;
    decoder->blind_bytes = is_blind ? (uint32_t)MIN(stream->left, UINT32_MAX) : 0;
    decoder->has_remnant = decoder->position >= LEAST_REMNANT;

    if (stream->picture.status == JPEG_NO_MEMORY)
        return fail(err, ENOMEM, "out of memory");
    return true;
}

bool stream_admits(const struct decoder *decoder, uint8_t marks)
{
    const struct stream *stream = (const struct stream *)decoder;
    bool cell_is_compressed =
        stream->payload == PAYLOAD_COMPRESSED && stream->left >= stream->hints.cell_bytes;
    return !cell_is_compressed || !(marks & (MARK_ANOTHERS | MARK_BLANK));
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

    if (known->payload == PAYLOAD_PICTURE) {
        jpeg_begin_trial(&stream->picture, &known->picture, ALL_MCUS);
        if (!stream->seeks_score)
            jpeg_stop_measuring(&stream->picture);
    }
}

void stream_feed_trial(struct decoder *trial, const uint8_t *bytes, size_t size)
{
    struct stream *stream = (struct stream *)trial;
    advance(stream, bytes, size);
    update_seam(stream);
    if (!stream->seeks_score || trial->status != DECODING_MORE)
        return;

    /* After its seam a trial goes on to the next field, unless that is not worth the way. */
    bool is_measured = !has_seams(stream->at_join);
    bool is_hopeless = stream->seam > SCORE_ACCEPTABLE;
    bool field_is_far = trial->position + stream->left > stream->join + FURTHEST_LOOK;
    if (stream->confirmed_at || (is_measured && (is_hopeless || field_is_far)))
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
    return MIN(stream->seam, WORST_CONFIRMED_SEAM) - BONUS_CONFIRMED;
}

enum verdict stream_validate(const struct framing *framing, struct window *window)
{
    struct stream stream = {.is_validating = true};
    struct decoder *decoder = &stream.decoder;
    stream_start(framing, decoder, window, (struct file_hints){.cell_bytes = SECTOR_SIZE});

    /* The bytes are taken by the sector, since holes are judged by the sector. */
    while (decoder->stage == STAGE_BODY && decoder->status == DECODING_MORE) {
        size_t size;
        const uint8_t *bytes = window_next(window, decoder->position, &size);
        if (!bytes)
            break;
        for (size_t done = 0; done < size; done += SECTOR_SIZE)
            advance(&stream, bytes + done, MIN(SECTOR_SIZE, size - done));
    }
    stream_close(decoder);

    /* If most frames fail, they are not damaged, but of a kind that we do not decode. */
    bool has_bad_frame = stream.bad_frames && 2 * stream.bad_frames <= stream.frames;
    if (decoder->status == DECODING_BAD || has_bad_frame || stream.texture.has_hole)
        return VERDICT_FLAWED;
    return VERDICT_PLAUSIBLE;
}
