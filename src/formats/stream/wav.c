/* Reading a WAV's header, and finding where the file ends if the header does not truly say. */
#include "formats/stream/wav.h"

/* In an RF64, a size with this value is to be looked up in the first chunk. */
#define SIZE_ELSEWHERE UINT32_MAX

/* A writer that does not know a size yet may put "????", or about as much as 31 or 32 bits hold. It
 * rounds that down to leave room for the header, by anything up to NEARNESS. */
#define QUESTION_MARKS UINT32_C(0x3F3F3F3F)
#define NEARNESS (16 * MIB)
#define LEAST_HUGE_SIZE (2 * GIB - NEARNESS)

/* Sound goes on beyond a file's supposed end if the join there has so much evidence. Within a
 * sector less will do, since other files begin only with one. */
#define EVIDENCE_AT_SECTOR 10.0
#define EVIDENCE_WITHIN_SECTOR 3.0

/* A section's size has 32 bits, so longer samples are split into sections of so many frames. */
#define SECTION_FRAMES (64 * MIB)

struct pcm wav_read_pcm(struct window *window, uint64_t at)
{
    const uint8_t *wave = at ? window_peek(window, at, WAVE_PLAIN_SIZE) : NULL;
    if (!wave)
        return (struct pcm){0};

    uint16_t encoding = get_le16(wave);
    unsigned channels = get_le16(wave + WAVE_CHANNELS);
    unsigned sample_bytes = (unsigned)divide_up(get_le16(wave + WAVE_BITS), 8);
    if (encoding == ENCODING_EXTENSIBLE) {
        const uint8_t *real = window_peek(window, at + WAVE_REAL_ENCODING, sizeof encoding);
        encoding = real ? get_le16(real) : 0;
    }
    if (encoding != ENCODING_PCM && encoding != ENCODING_FLOAT)
        return (struct pcm){0};
    return pcm_of(channels, sample_bytes, encoding == ENCODING_FLOAT);
}

struct sample_format wav_sample_format(struct pcm pcm)
{
    if (pcm.is_float)
        return (struct sample_format){0};
    return sample_format_of(pcm.channels, 8U * pcm.sample_bytes, false);
}

/* The standard has a size of 32 bits stand unless it is SIZE_ELSEWHERE. One of 0 cannot be meant.
 */
static uint64_t longer_size(uint64_t size, const uint8_t *long_size)
{
    const uint64_t largest = UINT64_C(1) << 60; /* So that sums cannot overflow. */
    return size == SIZE_ELSEWHERE || size == 0 ? MIN(get_le64(long_size), largest) : size;
}

static void read_long_sizes(struct window *window, struct wav *wav)
{
    const uint8_t *chunk = window_peek(window, RIFF_HEAD_SIZE, CHUNK_HEAD_SIZE + DS64_FRAMES);
    if (!chunk || !tag_is(chunk, "ds64"))
        return;

    const uint8_t *body = chunk + CHUNK_HEAD_SIZE;
    wav->has_long_sizes = true;
    wav->riff_size = longer_size(wav->riff_size, body + DS64_RIFF_SIZE);
    wav->size = longer_size(wav->size, body + DS64_SAMPLES_SIZE);
}

struct wav wav_read(struct window *window)
{
    const uint8_t *head = window_peek(window, 0, RIFF_HEAD_SIZE);
    struct wav wav = {.riff_size = head ? get_le32(head + CHUNK_BODY_SIZE) : 0};
    uint64_t at = RIFF_HEAD_SIZE;
    uint32_t size = 0;
    wav.description = riff_find_chunk(window, &at, "fmt ", &size);
    wav.start = riff_find_chunk(window, &at, "data", &size);
    wav.size = size;
    read_long_sizes(window, &wav);

    wav.pcm = wav_read_pcm(window, wav.description);
    const uint8_t *wave = window_peek(window, wav.description, WAVE_PLAIN_SIZE);
    if (wave && wav.description) {
        wav.rate = get_le32(wave + WAVE_RATE);
        wav.frame_size = get_le16(wave + WAVE_FRAME_SIZE);
    }
    return wav;
}

static bool may_be_placeholder(uint64_t size)
{
    return size == QUESTION_MARKS || (size >= LEAST_HUGE_SIZE && size <= 2 * GIB + NEARNESS) ||
           (size >= 4 * GIB - NEARNESS && size < 4 * GIB);
}

static bool has_chunk_at(struct window *window, uint64_t at)
{
    const uint8_t *chunk = window_peek(window, at, CHUNK_HEAD_SIZE);
    return chunk && is_tag(chunk) &&
           at + CHUNK_HEAD_SIZE + get_le32(chunk + CHUNK_BODY_SIZE) <= window->source->size;
}

bool wav_lacks_lengths(struct window *window, const struct wav *wav)
{
    /* The file is said to end where its samples begin, or before. */
    uint64_t length = CHUNK_HEAD_SIZE + wav->riff_size;
    if (length <= wav->start)
        return true;
    if (wav->size == 0)
        return !has_chunk_at(window, wav->start);

    bool is_huge = wav->riff_size >= LEAST_HUGE_SIZE || wav->size >= LEAST_HUGE_SIZE ||
                   wav->riff_size == QUESTION_MARKS || wav->size == QUESTION_MARKS;
    return is_huge && (wav->start + wav->size > length || length > window->source->size);
}

static struct sound_layout layout_of(struct window *window, const struct wav *wav)
{
    return (struct sound_layout){.pcm = wav->pcm,
                                 .extension = "wav",
                                 .start = wav->start,
                                 .end = wav->start + wav->size,
                                 .length = CHUNK_HEAD_SIZE + wav->riff_size,
                                 .has_lengths =
                                     !wav_lacks_lengths(window, wav) &&
                                     wav->start + wav->size <= CHUNK_HEAD_SIZE + wav->riff_size};
}

static bool is_wav(const uint8_t *head)
{
    return tag_is(head + RIFF_KIND, "WAVE") && tag_in(head, STRINGS("RIFF", "RF64", "BW64"));
}

bool sound_read_layout(struct window *window, struct sound_layout *layout)
{
    const uint8_t *head = window_peek(window, 0, RIFF_HEAD_SIZE);
    if (!head || !is_wav(head))
        return false;

    struct wav wav = wav_read(window);
    *layout = layout_of(window, &wav);
    return wav.start && wav.pcm.channels;
}

/* The edge of the samples from FROM up to TO, which must fit in the window. NULL if there is none.
 */
static struct sound_edge *edge_between(struct window *window, const struct sound_layout *layout,
                                       uint64_t from, uint64_t to, enum sound_side side)
{
    struct sound_piece piece = {
        .pcm = layout->pcm, .size = (size_t)(to - from), .offset = from - layout->start};
    piece.bytes = window_peek(window, from, piece.size);
    struct sound_edge *edge = piece.bytes ? sound_edge_of(piece, side, window->err) : NULL;
    if (piece.bytes && !edge)
        window_fail(window);
    return edge;
}

static double evidence_at(struct window *window, const struct sound_layout *layout, uint64_t offset)
{
    uint64_t from = offset - MIN(offset - layout->start, WINDOW_SIZE);
    uint64_t to = MIN(offset + WINDOW_SIZE, window->source->size);
    AUTO_FREE struct sound_edge *before =
        edge_between(window, layout, from, offset, SOUND_BEFORE_JOIN);
    AUTO_FREE struct sound_edge *after = edge_between(window, layout, offset, to, SOUND_AFTER_JOIN);
    return before && after ? sound_join_evidence(before, after) : 0;
}

bool sound_goes_on(struct window *window, const struct sound_layout *layout, uint64_t offset)
{
    /* A writer that has added chunks after the samples has finished with them. */
    bool has_trailer = layout->has_lengths && has_chunk_at(window, riff_padded(layout->end));
    uint64_t next_sector = divide_up(offset, SECTOR_SIZE) * SECTOR_SIZE;
    if (has_trailer || !layout->pcm.channels || offset <= layout->start)
        return false;

    const uint8_t *sector = window_peek(window, next_sector, SECTOR_SIZE);
    if (!sector || is_blank(sector, SECTOR_SIZE) || format_of_start(sector) ||
        pcm_is_foreign(layout->pcm, next_sector - layout->start, sector, SECTOR_SIZE))
        return false;
    if (next_sector == offset)
        return evidence_at(window, layout, offset) >= EVIDENCE_AT_SECTOR;

    /* A few bytes of padding can pass for quiet sound, so they must be seen not to be blank. */
    size_t rest_size = (size_t)(next_sector - offset);
    const uint8_t *rest = window_peek(window, offset, rest_size);
    if (!rest || (rest_size >= TAG_SIZE && is_filled(rest, rest_size, 0)))
        return false;
    double needed = rest_size >= TAG_SIZE ? EVIDENCE_WITHIN_SECTOR : EVIDENCE_AT_SECTOR;
    return evidence_at(window, layout, offset) >= needed &&
           evidence_at(window, layout, next_sector) >= needed;
}

/* The first sector after FROM at which a long stretch begins that is not samples, or that is blank.
 * A stream cannot follow floats or many channels, and would run on through all that lies behind. */
static uint64_t end_of_plausible(struct window *window, const struct wav *wav, uint64_t from)
{
    enum { LONGEST_FOREIGN = 64, LONGEST_BLANK = 8192 }; /* In sectors. */
    uint64_t at = divide_up(from, SECTOR_SIZE) * SECTOR_SIZE;
    size_t foreign = 0;
    size_t blank = 0;
    const uint8_t *sector;
    for (; (sector = window_peek(window, at, SECTOR_SIZE)); at += SECTOR_SIZE) {
        if (format_of_start(sector))
            return at - foreign * SECTOR_SIZE;
        blank = is_blank(sector, SECTOR_SIZE) ? blank + 1 : 0;
        foreign = pcm_is_foreign(wav->pcm, at - wav->start, sector, SECTOR_SIZE) ? foreign + 1 : 0;
        if (foreign == LONGEST_FOREIGN || blank == LONGEST_BLANK)
            return at + SECTOR_SIZE - foreign * SECTOR_SIZE;
    }
    return window->source->size;
}

/* Where the recording ends whose samples reach at least to FROM, which is the start of a frame. */
static uint64_t end_of_recording(struct window *window, const struct wav *wav, uint64_t from)
{
    struct sample_format followed = wav_sample_format(wav->pcm);
    if (followed.frame_bytes || !wav->pcm.channels)
        return stream_recording_end(window, from, &followed);

    struct content plausible = *window->source;
    plausible.size = end_of_plausible(window, wav, from);
    struct window within = {.source = &plausible, .err = window->err};
    uint64_t end = stream_recording_end(&within, from, NULL);
    window->failed |= within.failed;
    window->effort += within.effort;
    return end;
}

/* Recorders that split a long recording close files at just the sizes that others use as
 * placeholders. Such a size is believed if something ends there, or if the sound gets so far. */
static bool has_false_lengths(struct window *window, const struct wav *wav)
{
    uint64_t length = CHUNK_HEAD_SIZE + wav->riff_size;
    uint64_t samples_end = wav->start + riff_padded(wav->size);
    if (wav->has_long_sizes ||
        (!may_be_placeholder(wav->riff_size) && !may_be_placeholder(wav->size)))
        return false;
    if (length == window->source->size ||
        (samples_end < length && has_chunk_at(window, samples_end)))
        return false;
    return end_of_recording(window, wav, wav->start) + NEARNESS < length;
}

/* Where the file ends if it was never closed, and otherwise 0. */
static uint64_t unfinished_end(struct window *window, const struct wav *wav)
{
    if (wav_lacks_lengths(window, wav) || has_false_lengths(window, wav)) {
        uint64_t end = end_of_recording(window, wav, wav->start);
        return end > wav->start ? end : 0;
    }

    /* The lengths may be those of an update some seconds before the end. */
    struct sound_layout layout = layout_of(window, wav);
    if (layout.end > window->source->size || !sound_goes_on(window, &layout, layout.end))
        return 0;

    uint64_t last_frame = layout.end - wav->size % pcm_frame_bytes(wav->pcm);
    uint64_t end = end_of_recording(window, wav, last_frame);
    return end > layout.end ? end : 0;
}

static enum verdict measure_wav(struct window *window, struct measurement *found)
{
    struct wav wav = wav_read(window);
    found->length = wav.start ? unfinished_end(window, &wav) : 0;
    if (found->length)
        return VERDICT_UNFINISHED;

    /* Only a chunk after the samples marks the end, not one that follows a list in the header. */
    bool is_whole = riff_walk(window, wav.riff_size, wav.start ? wav.size : 0, found);
    if (wav.start + wav.size + CHUNK_HEAD_SIZE > found->length)
        found->end_is_marked = false;
    return is_whole ? VERDICT_PLAUSIBLE : VERDICT_INVALID;
}

static bool plan_wav(struct window *window, struct plan *plan)
{
    struct wav wav = wav_read(window);
    plan->sound = wav_sample_format(wav.pcm);
    plan->length = CHUNK_HEAD_SIZE + wav.riff_size;
    if (!wav.start || !wav.size || !plan->sound.frame_bytes || wav.start + wav.size > plan->length)
        return false;
    if (wav_lacks_lengths(window, &wav))
        return false;

    uint64_t longest = SECTION_FRAMES * plan->sound.frame_bytes;
    for (uint64_t done = 0; done < wav.size; done += longest) {
        struct section samples = {.offset = wav.start + done,
                                  .size = (uint32_t)MIN(wav.size - done, longest),
                                  .payload = PAYLOAD_SOUND};
        if (!plan_add(window, plan, samples))
            return false;
    }

    /* If there is room for a chunk after the samples, its tag can confirm them. */
    uint64_t end = wav.start + riff_padded(wav.size);
    if (end + CHUNK_HEAD_SIZE > plan->length)
        return true;
    struct section rest = {.offset = end,
                           .size = (uint32_t)MIN(plan->length - end, UINT32_MAX),
                           .payload = PAYLOAD_CHUNK};
    return plan_add(window, plan, rest);
}

static const struct framing wav_framing = {.make_plan = plan_wav};
STREAM_FORMAT(wav, .turn = TURN_OF_SIGNALS);

static enum grain grain_of(struct pcm pcm, uint64_t offset, const uint8_t *sector)
{
    if (is_blank(sector, SECTOR_SIZE))
        return GRAIN_BLANK;
    if (pcm_is_foreign(pcm, offset, sector, SECTOR_SIZE))
        return GRAIN_NOISE;
    return pcm_is_smooth(pcm, offset, sector, SECTOR_SIZE) ? GRAIN_SMOOTH : GRAIN_OTHER;
}

/* Integers that look like noise may be a harsh sound, but impossible floats are never a sound. */
static bool has_hole(struct window *window, const struct wav *wav)
{
    struct texture texture = {0};
    uint64_t end = wav->start + wav->size;
    for (uint64_t at = wav->start; at < end && !texture.has_hole;) {
        struct texture_piece piece = {.size = (size_t)MIN(SECTOR_SIZE - at % SECTOR_SIZE, end - at),
                                      .offset = at - wav->start,
                                      .frame_bytes = pcm_frame_bytes(wav->pcm)};
        piece.bytes = window_peek(window, at, piece.size);
        if (!piece.bytes)
            break;
        if (piece.size == SECTOR_SIZE)
            piece.grain = grain_of(wav->pcm, piece.offset, piece.bytes);
        if (piece.grain == GRAIN_NOISE && wav->pcm.is_float)
            return true;

        texture_take_piece(&texture, piece);
        at += piece.size;
    }
    return texture.has_hole;
}

/* A stream follows neither floats nor many channels, so their holes are sought here. */
static enum verdict validate_wav(struct window *window)
{
    struct wav wav = wav_read(window);
    if (!wav.pcm.channels || !wav.start || wav_sample_format(wav.pcm).frame_bytes)
        return wav_validate(window);
    return has_hole(window, &wav) ? VERDICT_FLAWED : VERDICT_PLAUSIBLE;
}

const struct format wav_format = {
    .name = "WAV",
    .extension = "wav",
    .extensions = STRINGS("WAV"),
    .scrutiny = SCRUTINY_HEADER,
    .is_recording = true,
    .recognise = is_wav,
    .measure = measure_wav,
    .validate = validate_wav,
    .continuation = &wav_continuation,
    .mend = wav_mend,
};

bool format_is_sound(const struct format *format)
{
    return format == &wav_format;
}
