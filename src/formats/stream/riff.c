/* RIFF, which holds both WAV and AVI. */
#include "formats/stream/riff.h"

enum { MOST_HEADER_CHUNKS = 256 };
enum {
    WAVE_PCM = 1,
    WAVE_EXTENSIBLE = 0xFFFE,
    WAVE_CHANNELS = 2,
    WAVE_BITS = 14,
    WAVE_SUBTYPE = 24
};
enum { BITMAP_COMPRESSION = 16 };

/* What a recorder writes before it knows. */
static bool is_placeholder(uint32_t size)
{
    return size == 0 || size >= INT32_MAX - 64U;
}

int track_of(const uint8_t *tag)
{
    bool has_digits = tag[0] - (unsigned)'0' < 10 && tag[1] - (unsigned)'0' < 10;
    return has_digits && is_tag(tag) ? 10 * (tag[0] - '0') + tag[1] - '0' : -1;
}

/* Lists are entered, not skipped, so that every frame of a film is a checkpoint. */
static bool walk_riff(struct window *window, uint64_t end, struct measurement *found)
{
    bool has_media = false;
    for (found->length += RIFF_HEAD_SIZE; found->length + CHUNK_HEAD_SIZE <= end;) {
        const uint8_t *chunk = window_peek(window, found->length, CHUNK_HEAD_SIZE);
        if (!chunk || !is_tag(chunk))
            return false;
        uint32_t size = tag_in(chunk, "LIST") ? 4 : get_le32(chunk + 4);
        found->end_is_marked = has_media && !tag_in(chunk, "data");
        has_media |= tag_in(chunk, "dataLIST");
        if (found->length + CHUNK_HEAD_SIZE + size > MIN(end, window->source->size))
            return false;
        found->length += CHUNK_HEAD_SIZE + padded(size);
    }
    found->length = end;
    return has_media && end <= window->source->size;
}

uint64_t find_chunk(struct window *window, uint64_t *at, const char *tag, uint32_t *size)
{
    const uint8_t *chunk;
    for (int i = 0; i < MOST_HEADER_CHUNKS && (chunk = window_peek(window, *at, CHUNK_HEAD_SIZE)) &&
                    is_tag(chunk) && track_of(chunk) < 0;
         i++) {
        uint64_t body = *at + CHUNK_HEAD_SIZE;
        *size = tag_in(chunk, "LIST") ? 4 : get_le32(chunk + 4);
        *at = body + padded(*size);
        if (tag_in(chunk, tag))
            return body;
    }
    return 0;
}

static struct sample_format read_wave_format(struct window *window, uint64_t at)
{
    const uint8_t *wave = at ? window_peek(window, at, WAVE_SUBTYPE + 2) : NULL;
    if (!wave ||
        get_le16(wave + (get_le16(wave) == WAVE_EXTENSIBLE ? WAVE_SUBTYPE : 0)) != WAVE_PCM)
        return (struct sample_format){0};
    return sample_format_of(get_le16(wave + WAVE_CHANNELS), get_le16(wave + WAVE_BITS), false);
}

static uint32_t riff_size(struct window *window, uint64_t at)
{
    const uint8_t *head = window_peek(window, at, RIFF_HEAD_SIZE);
    return head ? get_le32(head + 4) : 0;
}

struct wav {
    struct sample_format sound;
    uint64_t start; /* of the samples; 0 if there are none */
    uint32_t size;
};

static struct wav read_wav(struct window *window)
{
    struct wav wav;
    uint64_t at = RIFF_HEAD_SIZE;
    wav.sound = read_wave_format(window, find_chunk(window, &at, "fmt ", &wav.size));
    wav.start = find_chunk(window, &at, "data", &wav.size);
    return wav;
}

static enum verdict measure_wav(struct window *window, struct measurement *found)
{
    struct wav wav = read_wav(window);
    uint32_t size = riff_size(window, 0);
    bool lacks_lengths =
        is_placeholder(size) || wav.size >= INT32_MAX - 64U || (!wav.size && size <= wav.start);
    if (wav.start && lacks_lengths) {
        found->length = recording_extent(window, wav.start, &wav.sound);
        if (found->length > wav.start)
            return VERDICT_UNFINISHED;
        found->length = 0;
    }
    bool is_whole = walk_riff(window, 8 + (uint64_t)MAX(size, 4), found);
    found->end_is_marked &= wav.start + wav.size + CHUNK_HEAD_SIZE <= found->length;
    return is_whole ? VERDICT_PLAUSIBLE : VERDICT_INVALID;
}

static bool plan_wav(struct window *window, struct plan *plan)
{
    struct wav wav = read_wav(window);
    uint64_t end = wav.start + padded(wav.size);
    plan->sound = wav.sound;
    plan->length = 8 + (uint64_t)riff_size(window, 0);
    if (!wav.start || !wav.size || !wav.sound.frame_bytes || wav.start + wav.size > plan->length)
        return false;
    return plan_add(window, plan, (struct piece){wav.start, wav.size, PAYLOAD_SOUND}) &&
           (end + CHUNK_HEAD_SIZE > plan->length ||
            plan_add(window, plan,
                     (struct piece){end, (uint32_t)(plan->length - end), PAYLOAD_CHUNK}));
}

/* Frames go on where the header says that the file ends. The last may be cut off. */
static bool walk_unfinished(struct window *window, struct measurement *found)
{
    const uint8_t *chunk;
    uint64_t at = RIFF_HEAD_SIZE, declared = riff_size(window, 0), end = 0;
    while ((chunk = window_peek(window, at, CHUNK_HEAD_SIZE)) && is_tag(chunk) &&
           !tag_in(chunk, "RIFF")) {
        bool is_frame = track_of(chunk) >= 0;
        if (end && !is_frame && !tag_in(chunk, "LISTJUNKix00ix01"))
            break;
        at += CHUNK_HEAD_SIZE + (tag_in(chunk, "LIST") ? 4 : padded(get_le32(chunk + 4)));
        end = is_frame ? MIN(at, window->source->size) : end;
    }
    if (!end || (!is_placeholder((uint32_t)declared) && end <= declared + 9))
        return false;
    found->length = end;
    return true;
}

/* An AVI above a gigabyte goes on in further RIFF chunks. */
static enum verdict measure_avi(struct window *window, struct measurement *found)
{
    if (walk_unfinished(window, found))
        return VERDICT_UNFINISHED;
    do {
        if (!walk_riff(window, found->length + 8 + MAX(riff_size(window, found->length), 4), found))
            return VERDICT_INVALID;
    } while (window_has(window, found->length, "RIFF") &&
             window_has(window, found->length + 8, "AVIX"));
    return VERDICT_PLAUSIBLE;
}

static bool plan_avi(struct window *window, struct plan *plan)
{
    uint64_t at = RIFF_HEAD_SIZE, header;
    uint32_t size;
    plan->length = 8 + (uint64_t)riff_size(window, 0);
    for (size_t track = 0; track < MOST_TRACKS && (header = find_chunk(window, &at, "strh", &size));
         track++) {
        uint64_t format = find_chunk(window, &at, "strf", &size);
        const uint8_t *codec = window_peek(window, format + BITMAP_COMPRESSION, 4);
        if (codec && tag_in(codec, "MJPGmjpgjpegJPEG") && window_has(window, header, "vids"))
            plan->tracks[track] = PAYLOAD_PICTURE;
        if (!plan->sound.frame_bytes && window_has(window, header, "auds")) {
            plan->sound = read_wave_format(window, format);
            plan->tracks[track] = plan->sound.frame_bytes ? PAYLOAD_SOUND : PAYLOAD_OPAQUE;
        }
    }
    return !is_placeholder((uint32_t)(plan->length - 8));
}

enum { INDEX_END, PADDING };

static void after_index_entry(struct stream *stream)
{
    if (!is_tag(stream->field) || get_le32(stream->field + 8) > stream->plan->length) {
        stream_refute(stream);
        return;
    }
    stream_confirm(stream);
    stream_expect(stream, PAYLOAD_OPAQUE, 0);
}

/* Any tag may occur, but only the usual ones confirm anything, since text is all tags. */
static void after_chunk_head(struct stream *stream)
{
    const uint8_t *tag = stream->field;
    uint64_t position = stream->decoder.position;
    uint32_t size = tag_in(tag, "LISTRIFF") ? 4 : get_le32(tag + 4);
    int track = track_of(tag);
    if (!is_tag(tag) || position + size > stream->plan->length) {
        stream_refute(stream);
        return;
    }
    if (track >= 0 || tag_in(tag, "LISTJUNKidx1"))
        stream_confirm(stream);
    stream->cursor[PADDING] = size % 2;
    if (tag_in(tag, "idx1") && size % INDEX_ENTRY_SIZE == 0) {
        stream->cursor[INDEX_END] = position + size;
        size = 0;
    }
    stream_expect(stream,
                  track >= 0 && track < MOST_TRACKS ? stream->plan->tracks[track] : PAYLOAD_OPAQUE,
                  size);
}

static void next_in_avi(struct stream *stream)
{
    uint64_t position = stream->decoder.position, length = stream->plan->length;
    if (stream->payload == PAYLOAD_FIELD) {
        (stream->size == INDEX_ENTRY_SIZE ? after_index_entry : after_chunk_head)(stream);
    } else if (position >= length) {
        stream_end(stream, length);
    } else if (stream->cursor[PADDING] || position + CHUNK_HEAD_SIZE > length) {
        stream->cursor[PADDING] = 0;
        stream_expect(stream, PAYLOAD_OPAQUE, 1);
    } else {
        stream_expect(stream, PAYLOAD_FIELD,
                      position < stream->cursor[INDEX_END] ? INDEX_ENTRY_SIZE : CHUNK_HEAD_SIZE);
    }
}

static bool is_wav(const uint8_t *head)
{
    return tag_in(head, "RIFF") && tag_in(head + 8, "WAVE");
}

static bool is_avi(const uint8_t *head)
{
    return tag_in(head, "RIFF") && tag_in(head + 8, "AVI ");
}

STREAM_FORMAT(wav, TURN_OF_SIGNALS, plan_wav, next_piece, NULL, NULL);
STREAM_FORMAT(avi, TURN_OF_CLIPS, plan_avi, next_in_avi, NULL, NULL);

const struct format wav_format = {"WAV",
                                  "wav",
                                  "WAV",
                                  SCRUTINY_HEADER,
                                  is_wav,
                                  .measure = measure_wav,
                                  .validate = wav_validate,
                                  .continuation = &wav_continuation,
                                  .mend = mend_wav,
                                  .is_recording = true};
const struct format avi_format = {"AVI",
                                  "avi",
                                  "AVI",
                                  SCRUTINY_FRAMES,
                                  is_avi,
                                  .measure = measure_avi,
                                  .validate = avi_validate,
                                  .continuation = &avi_continuation,
                                  .mend = mend_avi,
                                  .is_recording = true};
