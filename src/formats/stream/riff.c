/* Walking RIFF's chunks, and measuring and following AVI. */
#include "formats/stream/riff.h"

#include "formats/stream/wav.h"

enum { MOST_HEADER_CHUNKS = 256 };

/* The offset of the codec's tag in the description of video. */
enum { BITMAP_CODEC = 16 };

/* Before a recorder knows a size, it writes 0, or about as much as the field can hold. */
enum { NEARNESS = 64, LEAST_HUGE_SIZE = INT32_MAX - NEARNESS };

static bool is_placeholder(uint32_t size)
{
    return size == 0 || size >= LEAST_HUGE_SIZE;
}

static bool is_digit(uint8_t byte)
{
    return byte >= '0' && byte <= '9';
}

int riff_track_of(const uint8_t *tag)
{
    if (!is_digit(tag[0]) || !is_digit(tag[1]) || !is_tag(tag))
        return NO_TRACK;
    return 10 * (tag[0] - '0') + (tag[1] - '0');
}

/* The head of the chunk at AT, or NULL if there is none. */
static const uint8_t *chunk_at(struct window *window, uint64_t at)
{
    const uint8_t *chunk = window_peek(window, at, CHUNK_HEAD_SIZE);
    return chunk && is_tag(chunk) ? chunk : NULL;
}

uint64_t riff_find_chunk(struct window *window, uint64_t *at, const char *tag, uint32_t *size)
{
    for (int i = 0; i < MOST_HEADER_CHUNKS; i++) {
        const uint8_t *chunk = chunk_at(window, *at);
        if (!chunk || riff_track_of(chunk) != NO_TRACK)
            break;

        uint64_t body = *at + CHUNK_HEAD_SIZE;
        *size = riff_body_size(chunk);
        *at = body + riff_padded(*size);
        if (tag_is(chunk, tag))
            return body;
    }
    return 0;
}

/* The size that the RIFF chunk at AT gives for its body, or 0. */
static uint32_t declared_size(struct window *window, uint64_t at)
{
    const uint8_t *head = window_peek(window, at, RIFF_HEAD_SIZE);
    return head ? get_le32(head + CHUNK_BODY_SIZE) : 0;
}

bool riff_walk(struct window *window, uint64_t size, uint64_t samples_size,
               struct measurement *found)
{
    uint64_t end = found->length + CHUNK_HEAD_SIZE + MAX(size, TAG_SIZE);
    bool has_media = false;
    found->length += RIFF_HEAD_SIZE;

    while (found->length + CHUNK_HEAD_SIZE <= end) {
        const uint8_t *chunk = chunk_at(window, found->length);
        if (!chunk)
            return false;

        /* A chunk that follows the media shows that they were of the declared length. */
        found->end_is_marked = has_media && !tag_is(chunk, "data");
        if (tag_in(chunk, STRINGS("data", "LIST")))
            has_media = true;

        uint64_t body_size = riff_body_size(chunk);
        if (samples_size && tag_is(chunk, "data"))
            body_size = samples_size;
        if (found->length + CHUNK_HEAD_SIZE + body_size > MIN(end, window->source->size))
            return false;
        found->length += CHUNK_HEAD_SIZE + riff_padded(body_size);
    }

    found->length = end;
    return has_media && end <= window->source->size;
}

/* Where an AVI's frames end, whatever its header says, or 0 if it has none. The last frame may be
 * cut off. */
static uint64_t end_of_frames(struct window *window)
{
    uint64_t at = RIFF_HEAD_SIZE;
    uint64_t end = 0;
    const uint8_t *chunk;
    while ((chunk = chunk_at(window, at)) && !tag_is(chunk, "RIFF")) {
        bool is_frame = riff_track_of(chunk) != NO_TRACK;
        bool may_lie_between = tag_in(chunk, STRINGS("LIST", "JUNK", "ix00", "ix01"));
        if (end && !is_frame && !may_lie_between)
            break;

        at += CHUNK_HEAD_SIZE + riff_padded(riff_body_size(chunk));
        if (is_frame)
            end = MIN(at, window->source->size);
    }
    return end;
}

static enum verdict measure_avi(struct window *window, struct measurement *found)
{
    /* A file is unfinished if frames go on after its declared end and its byte of padding. */
    uint32_t size = declared_size(window, 0);
    uint64_t frames_end = end_of_frames(window);
    if (frames_end && (is_placeholder(size) || frames_end > (uint64_t)size + CHUNK_HEAD_SIZE + 1)) {
        found->length = frames_end;
        return VERDICT_UNFINISHED;
    }

    /* An AVI above a gigabyte goes on in further RIFF chunks. */
    do {
        if (!riff_walk(window, declared_size(window, found->length), 0, found))
            return VERDICT_INVALID;
    } while (window_has(window, found->length, "RIFF") &&
             window_has(window, found->length + RIFF_KIND, "AVIX"));
    return VERDICT_PLAUSIBLE;
}

/* Each track has a header that tells video from sound, and then a description. Only one track of
 * sound is followed. */
static bool plan_avi(struct window *window, struct plan *plan)
{
    uint32_t declared = declared_size(window, 0);
    plan->length = CHUNK_HEAD_SIZE + (uint64_t)declared;

    uint64_t at = RIFF_HEAD_SIZE;
    for (size_t track = 0; track < MOST_TRACKS; track++) {
        uint32_t size;
        uint64_t header = riff_find_chunk(window, &at, "strh", &size);
        if (!header)
            break;
        uint64_t description = riff_find_chunk(window, &at, "strf", &size);

        const uint8_t *codec = window_peek(window, description + BITMAP_CODEC, TAG_SIZE);
        bool is_jpeg = codec && tag_in(codec, STRINGS("MJPG", "mjpg", "jpeg", "JPEG"));
        if (is_jpeg && window_has(window, header, "vids"))
            plan->tracks[track] = PAYLOAD_PICTURE;

        if (!plan->sound.frame_bytes && window_has(window, header, "auds")) {
            plan->sound = wav_sample_format(wav_read_pcm(window, description));
            plan->tracks[track] = plan->sound.frame_bytes ? PAYLOAD_SOUND : PAYLOAD_OPAQUE;
        }
    }
    return !is_placeholder(declared);
}

/* The slots of the stream's cursor. */
enum {
    INDEX_END,   /* Where the index ends, once its head has been read. */
    PADDING_DUE, /* The bytes of padding that follow the current chunk: 0 or 1. */
};

static void after_index_entry(struct stream *stream)
{
    if (!is_tag(stream->field) || get_le32(stream->field + INDEX_OFFSET) > stream->plan->length) {
        stream_refute(stream);
        return;
    }
    stream_confirm(stream);
    stream_expect(stream, PAYLOAD_OPAQUE, 0);
}

static void after_chunk_head(struct stream *stream)
{
    const uint8_t *chunk = stream->field;
    uint64_t position = stream->decoder.position;
    uint32_t size = tag_is(chunk, "RIFF") ? TAG_SIZE : riff_body_size(chunk);
    if (!is_tag(chunk) || position + size > stream->plan->length) {
        stream_refute(stream);
        return;
    }

    /* Any tag may occur, but only the usual ones confirm anything, since any text looks like one.
     */
    int track = riff_track_of(chunk);
    if (track != NO_TRACK || tag_in(chunk, STRINGS("LIST", "JUNK", "idx1")))
        stream_confirm(stream);

    stream->cursor[PADDING_DUE] = size % 2;
    if (tag_is(chunk, "idx1") && size % INDEX_ENTRY_SIZE == 0) {
        /* The index is not skipped, but read entry by entry. */
        stream->cursor[INDEX_END] = position + size;
        stream_expect(stream, PAYLOAD_OPAQUE, 0);
    } else if (track != NO_TRACK && track < MOST_TRACKS) {
        stream_expect(stream, stream->plan->tracks[track], size);
    } else {
        stream_expect(stream, PAYLOAD_OPAQUE, size);
    }
}

static void next_in_avi(struct stream *stream)
{
    uint64_t position = stream->decoder.position;
    uint64_t length = stream->plan->length;

    if (stream->payload == PAYLOAD_FIELD && stream->size == INDEX_ENTRY_SIZE) {
        after_index_entry(stream);
    } else if (stream->payload == PAYLOAD_FIELD) {
        after_chunk_head(stream);
    } else if (position >= length) {
        stream_end(stream, length);
    } else if (stream->cursor[PADDING_DUE] || position + CHUNK_HEAD_SIZE > length) {
        stream->cursor[PADDING_DUE] = 0;
        stream_expect(stream, PAYLOAD_OPAQUE, 1);
    } else if (position < stream->cursor[INDEX_END]) {
        stream_expect(stream, PAYLOAD_FIELD, INDEX_ENTRY_SIZE);
    } else {
        stream_expect(stream, PAYLOAD_FIELD, CHUNK_HEAD_SIZE);
    }
}

static bool is_avi(const uint8_t *head)
{
    return tag_is(head, "RIFF") && tag_is(head + RIFF_KIND, "AVI ");
}

static const struct framing avi_framing = {.make_plan = plan_avi, .next = next_in_avi};
STREAM_FORMAT(avi, .turn = TURN_OF_CLIPS);

const struct format avi_format = {
    .name = "AVI",
    .extension = "avi",
    .extensions = STRINGS("AVI"),
    .scrutiny = SCRUTINY_FRAMES,
    .is_recording = true,
    .demuxer = "avi",
    .recognise = is_avi,
    .measure = measure_avi,
    .validate = avi_validate,
    .continuation = &avi_continuation,
    .mend = riff_mend_avi,
};
