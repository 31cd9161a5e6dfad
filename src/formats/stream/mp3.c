/* MP3. A file is a row of frames, with tags such as the title before or after them. A frame is a
 * header that gives its length, then side information, and then room for data. A frame's data may
 * start in the room that the frames before it left unused, which is called the reservoir. */
#include "formats/flac.h"
#include "formats/stream/stream.h"

enum { HEADER_SIZE = 4, HEADER_CRC_SIZE = 2 };
enum { VERSION_2_5 = 0, VERSION_RESERVED = 1, VERSION_1 = 3, MODE_MONO = 3 };

/* The bits of a header that hold the sync word, the version, the layer and the sampling rate. */
#define SAME_IN_EVERY_FRAME 0xFFFE0C00U

/* The tags: ID3v2 before the frames, and APE and ID3v1 after them. */
enum { ID3_VERSION = 3, ID3_FLAGS = 5, ID3_BODY_SIZE = 6, ID3_HEAD_SIZE = 10, ID3_FOOTER = 0x10 };
enum { APE_BODY_SIZE = 12, APE_HEAD_SIZE = 32, ID3V1_SIZE = 128 };

/* A summary is a Xing header. LAME's follows it, if it has all its optional parts. */
enum { XING_FLAGS = 7, XING_LENGTH = 12, XING_SIZE = 120 };
enum { XING_HAS_COUNTS = 0x03, XING_HAS_ALL = 0x0F };
enum { LAME_LENGTH = 28, LAME_CRC = 32, LAME_SIZE = 36, LAME_POLYNOMIAL = 0xA001 };

enum {
    FEWEST_FRAMES = 4,      /* Fewer headers in a row could be chance. */
    LONGEST_PADDING = 4096, /* Of zeros before the first frame. */
    UNCHECKED_FRAMES = 4,   /* The first frames of a cut file reach back into what is gone. */
};

struct frame {
    uint32_t size;                  /* It is 0 if the header is not a frame's. */
    uint32_t side_start, side_size; /* Of the side information. */
    bool is_mpeg1, is_mono;
};

static uint32_t side_size_of(struct frame frame)
{
    if (frame.is_mpeg1)
        return frame.is_mono ? 17 : 32;
    return frame.is_mono ? 9 : 17;
}

static struct frame decode_header(const uint8_t *bytes)
{
    static const uint16_t mpeg1_kilobits[] = {0,   32,  40,  48,  56,  64,  80, 96,
                                              112, 128, 160, 192, 224, 256, 320};
    static const uint16_t later_kilobits[] = {0,  8,  16, 24,  32,  40,  48, 56,
                                              64, 80, 96, 112, 128, 144, 160};
    static const uint32_t mpeg1_rates[] = {44100, 48000, 32000};
    const struct frame none = {0};

    bool is_layer_3 = bytes[0] == 0xFF && (bytes[1] & 0xE6) == 0xE2;
    unsigned version = bytes[1] >> 3 & 3;
    bool has_crc = !(bytes[1] & 1);
    unsigned bitrate = bytes[2] >> 4;
    unsigned rate = bytes[2] >> 2 & 3;
    unsigned padding = bytes[2] >> 1 & 1;
    if (!is_layer_3 || version == VERSION_RESERVED || bitrate == 0 ||
        bitrate >= COUNT_OF(mpeg1_kilobits) || rate >= COUNT_OF(mpeg1_rates))
        return none;

    struct frame frame = {.side_start = has_crc ? HEADER_SIZE + HEADER_CRC_SIZE : HEADER_SIZE,
                          .is_mpeg1 = version == VERSION_1,
                          .is_mono = bytes[3] >> 6 == MODE_MONO};
    frame.side_size = side_size_of(frame);

    /* A frame of MPEG-1 lasts 1152 samples. MPEG-2 has half as many at half the rate, which comes
     * to the same time, and MPEG-2.5 halves the rate again. */
    uint32_t kilobits = frame.is_mpeg1 ? mpeg1_kilobits[bitrate] : later_kilobits[bitrate];
    uint32_t duration = version == VERSION_2_5 ? 2 * 1152 : 1152;
    frame.size = duration * (kilobits * 1000 / 8) / mpeg1_rates[rate] + padding;
    return frame.size > frame.side_start + frame.side_size ? frame : none;
}

/* An ID3v2 tag is of version 2 to 4, and uses only 7 bits of each byte of its size. */
static bool is_id3(const uint8_t *head)
{
    return starts_with(head, "ID3", 3) && head[ID3_VERSION] >= 2 && head[ID3_VERSION] <= 4 &&
           !(get_be32(head + ID3_BODY_SIZE) & 0x80808080);
}

static uint64_t id3_size(const uint8_t *head)
{
    uint64_t body = 0;
    for (size_t i = ID3_BODY_SIZE; i < ID3_HEAD_SIZE; i++)
        body = body << 7 | head[i];
    uint64_t footer = head[ID3_FLAGS] & ID3_FOOTER ? ID3_HEAD_SIZE : 0;
    return ID3_HEAD_SIZE + body + footer;
}

static bool is_mp3(const uint8_t *head)
{
    return is_id3(head) || decode_header(head).size;
}

static bool is_summary(const uint8_t *after_side)
{
    return tag_in(after_side, STRINGS("Xing", "Info"));
}

/* Any frame may happen to start a sector. Only a tag or a summary shows a file's own start. */
static bool may_be_inner(const uint8_t *bytes, size_t size)
{
    size_t after_side = HEADER_SIZE + decode_header(bytes).side_size;
    bool has_summary = after_side + TAG_SIZE <= size && is_summary(bytes + after_side);
    return !is_id3(bytes) && !has_summary;
}

static uint64_t find_first_frame(struct window *window)
{
    const uint8_t *bytes;
    uint64_t at = 0;
    while ((bytes = window_peek(window, at, ID3_HEAD_SIZE)) && is_id3(bytes))
        at += id3_size(bytes);

    uint64_t end = at + LONGEST_PADDING;
    while (at < end && (bytes = window_peek(window, at, 1)) && *bytes == 0)
        at++;
    return at;
}

/* What an encoder says of the whole file in a first, silent frame. */
struct summary {
    uint64_t end;         /* Where the frames end, or 0 if it does not say. */
    uint64_t summed_from; /* The checksum covers the frames from here on. */
    uint16_t crc;         /* It is 0 if there is none. */
};

static struct summary read_summary(struct window *window, uint64_t first_frame)
{
    const uint8_t *header = window_peek(window, first_frame, HEADER_SIZE);
    struct frame frame = header ? decode_header(header) : (struct frame){0};
    struct summary summary = {.summed_from = first_frame + frame.size};
    if (!frame.size)
        return summary;

    const uint8_t *xing =
        window_peek(window, first_frame + HEADER_SIZE + frame.side_size, XING_SIZE + LAME_SIZE);
    if (!xing || !is_summary(xing) || (xing[XING_FLAGS] & XING_HAS_COUNTS) != XING_HAS_COUNTS)
        return summary;
    uint32_t length = get_be32(xing + XING_LENGTH);
    summary.end = first_frame + length;

    /* LAME's header is known by giving the same length again. */
    const uint8_t *lame = xing + XING_SIZE;
    if (xing[XING_FLAGS] == XING_HAS_ALL && get_be32(lame + LAME_LENGTH) == length)
        summary.crc = get_be16(lame + LAME_CRC);
    return summary;
}

/* Where the tags end that may follow the last frame at AT. */
static uint64_t skip_tags(struct window *window, uint64_t at)
{
    const uint8_t *ape = window_peek(window, at, APE_HEAD_SIZE);
    if (ape && starts_with(ape, "APETAGEX", 8))
        at += APE_HEAD_SIZE + (uint64_t)get_le32(ape + APE_BODY_SIZE);
    if (window_has(window, at, "TAG"))
        at += ID3V1_SIZE;
    return MIN(at, window->source->size);
}

static bool is_like(const uint8_t *header, uint32_t model)
{
    return ((get_be32(header) ^ model) & SAME_IN_EVERY_FRAME) == 0;
}

/* Where the frames from AT on end. *HEADERS counts those seen, even one that is another file's. */
static uint64_t skip_frames(struct window *window, uint64_t at, struct summary summary,
                            uint64_t *headers)
{
    uint32_t model = 0;
    const uint8_t *header;
    while ((header = window_peek(window, at, HEADER_SIZE))) {
        uint32_t size = decode_header(header).size;
        if (!size)
            break;
        if (*headers == 0)
            model = get_be32(header);
        (*headers)++;

        /* Editors leave the summary as it was, so frames may go on after its end. They are taken
         * for the next file's only if they start a sector there. */
        bool is_next_file = at > 0 && at == summary.end && at % SECTOR_SIZE == 0;
        if (is_next_file || !is_like(header, model))
            break;
        at += size;
    }
    return at;
}

/* No checksum covers the tag, so the file is never proven. */
static enum verdict measure_tagged_flac(struct window *window, uint64_t start,
                                        struct measurement *found)
{
    found->extension = "flac";
    enum verdict verdict = flac_measure_from(window, start, found);

    /* Unlike an MP3's, its last frame has a number and a checksum. */
    found->end_is_marked = verdict_is_valid(verdict);
    return MIN(verdict, VERDICT_PLAUSIBLE);
}

static enum verdict measure_mp3(struct window *window, struct measurement *found)
{
    uint64_t first_frame = find_first_frame(window);
    if (flac_begins_at(window, first_frame))
        return measure_tagged_flac(window, first_frame, found);

    struct summary summary = read_summary(window, first_frame);
    uint64_t headers = 0;
    uint64_t end = skip_frames(window, first_frame, summary, &headers);
    found->length = skip_tags(window, end);
    if (found->length == window->source->size)
        return VERDICT_PLAUSIBLE;

    if (headers < FEWEST_FRAMES)
        return found->may_be_inner || !headers ? VERDICT_UNKNOWN : VERDICT_INVALID;
    bool has_closing_tag = found->length != end;
    return end < summary.end && !has_closing_tag ? VERDICT_INVALID : VERDICT_PLAUSIBLE;
}

static bool crc_holds(struct window *window, struct summary summary)
{
    uint16_t crc_of_byte[256];
    for (unsigned byte = 0; byte < COUNT_OF(crc_of_byte); byte++) {
        unsigned value = byte;
        for (int bit = 0; bit < 8; bit++)
            value = (value >> 1) ^ (value & 1 ? LAME_POLYNOMIAL : 0);
        crc_of_byte[byte] = (uint16_t)value;
    }

    uint16_t crc = 0;
    const uint8_t *bytes;
    size_t size;
    for (uint64_t at = summary.summed_from; (bytes = window_until(window, at, summary.end, &size));
         at += size)
        for (size_t i = 0; i < size; i++)
            crc = (crc >> 8) ^ crc_of_byte[(crc ^ bytes[i]) & 0xFF];
    return crc == summary.crc;
}

static bool plan_mp3(struct window *window, struct plan *plan)
{
    plan->first_frame = find_first_frame(window);
    plan->length = read_summary(window, plan->first_frame).end;
    return !flac_begins_at(window, plan->first_frame);
}

/* The slots of the stream's cursor. */
enum {
    LAST_HEADER,    /* Its four bytes as a number, or 0 before the first frame. */
    LAST_HEADER_AT, /* Its offset. */
    RESERVOIR,      /* In bytes. */
    FRAMES_TRIED,   /* How many frames a trial has passed. */
};

/* COUNT bits from bit number AT on, the highest first. */
static uint32_t bits_at(const uint8_t *bytes, unsigned at, unsigned count)
{
    return (get_be32(bytes + at / 8) << (at % 8)) >> (32 - count);
}

/* How many bytes before its own room the frame's data starts. */
static uint32_t reach_of(struct frame frame, const uint8_t *side)
{
    return bits_at(side, 0, frame.is_mpeg1 ? 9 : 8);
}

/* How many whole bytes of data the frame has. The side information has a record for each channel
 * in each granule, which begins with its number of bits. */
static uint32_t data_size_of(struct frame frame, const uint8_t *side)
{
    enum { LENGTH_BITS = 12 };
    unsigned channels = frame.is_mono ? 1 : 2;
    unsigned granules = frame.is_mpeg1 ? 2 : 1;
    unsigned first_record = frame.is_mpeg1 ? 16 + 2 * channels : 8 + channels;
    unsigned record_bits = frame.is_mpeg1 ? 59 : 63;

    uint32_t bits = 0;
    for (unsigned i = 0; i < channels * granules; i++)
        bits += bits_at(side, first_record + i * record_bits, LENGTH_BITS);
    return bits / 8;
}

static struct frame last_frame(const struct stream *stream)
{
    uint32_t bits = (uint32_t)stream->cursor[LAST_HEADER];
    uint8_t header[HEADER_SIZE];
    put_be16(header, bits >> 16);
    put_be16(header + 2, bits);
    return decode_header(header);
}

/* A frame's data must start within the reservoir, and end within the frame. */
static void after_side_information(struct stream *stream)
{
    struct frame frame = last_frame(stream);
    const uint8_t *side = stream->field + frame.side_start - HEADER_SIZE;
    uint32_t reach = reach_of(frame, side);
    uint32_t data_size = data_size_of(frame, side);
    uint32_t room = frame.size - frame.side_start - frame.side_size;

    uint64_t checked_from = stream->plan->first_frame + UNCHECKED_FRAMES * (uint64_t)frame.size;
    bool fits = reach <= stream->cursor[RESERVOIR] && data_size <= reach + room;
    if (!fits && stream->decoder.position > checked_from) {
        stream_refute(stream);
        return;
    }
    stream->cursor[RESERVOIR] = reach + room - MIN(data_size, reach + room);

    /* One frame may fit by chance, so it takes a second to confirm a join. */
    if (stream->is_trial)
        stream->cursor[FRAMES_TRIED]++;
    if (stream->cursor[FRAMES_TRIED] > 1)
        stream_confirm(stream);
    stream_expect(stream, PAYLOAD_OPAQUE, room);
}

/* Whether the frames may stop at AT, where there is no header. */
static bool may_end_at(const struct stream *stream, uint64_t at)
{
    uint64_t entry_size = stream->hints.size;
    if (stream->is_validating || at == stream->plan->length)
        return true;
    if (entry_size)
        return at <= entry_size && entry_size - at <= ID3V1_SIZE;
    if (stream->plan->length)
        return false;

    /* With nothing to give the length, they must stop in a cell that had a header. Otherwise any
     * wrong cell would pass for the last. */
    uint64_t cell_bytes = stream->hints.cell_bytes;
    return stream->cursor[LAST_HEADER_AT] / cell_bytes == at / cell_bytes;
}

static void after_header(struct stream *stream)
{
    uint64_t at = stream->decoder.position - HEADER_SIZE;
    uint32_t model = (uint32_t)stream->cursor[LAST_HEADER];
    struct frame frame = decode_header(stream->field);

    if (frame.size && (!model || is_like(stream->field, model))) {
        stream->cursor[LAST_HEADER] = get_be32(stream->field);
        stream->cursor[LAST_HEADER_AT] = at;
        stream_expect(stream, PAYLOAD_FIELD, frame.side_start + frame.side_size - HEADER_SIZE);
    } else if (may_end_at(stream, at)) {
        stream_end(stream, MAX(at, stream->hints.size));
    } else {
        stream_refute(stream);
    }
}

/* An entry's size counts for more than the summary, which may be out of date. */
static void before_frame(struct stream *stream)
{
    const struct plan *plan = stream->plan;
    uint64_t position = stream->decoder.position;
    uint64_t entry_size = stream->hints.size;

    if (position < plan->first_frame)
        stream_expect(stream, PAYLOAD_OPAQUE, plan->first_frame);
    else if (entry_size && position >= entry_size)
        stream_end(stream, entry_size);
    else if (!entry_size && plan->length && position == plan->length)
        stream_end(stream, position);
    else
        stream_expect(stream, PAYLOAD_FIELD, HEADER_SIZE);
}

static void next_in_mp3(struct stream *stream)
{
    if (stream->payload != PAYLOAD_FIELD)
        before_frame(stream);
    else if (stream->size == HEADER_SIZE)
        after_header(stream);
    else
        after_side_information(stream);
}

static const struct framing mp3_framing = {.make_plan = plan_mp3, .next = next_in_mp3};
STREAM_FORMAT(mp3, .turn = TURN_OF_CLIPS);

/* The summary's checksum is the better test, where there is one. */
static enum verdict validate_by_crc_or_frames(struct window *window)
{
    if (flac_begins_at(window, find_first_frame(window)))
        return VERDICT_PLAUSIBLE;

    struct summary summary = read_summary(window, find_first_frame(window));
    if (summary.crc && summary.end <= window->source->size)
        return crc_holds(window, summary) ? VERDICT_PLAUSIBLE : VERDICT_FLAWED;
    return mp3_validate(window);
}

const struct format mp3_format = {
    .name = "MP3",
    .extension = "mp3",
    .extensions = STRINGS("MP3"),
    .scrutiny = SCRUTINY_FRAMES,
    .is_recording = true,
    .ends_unmarked = true,
    .recognise = is_mp3,
    .measure = measure_mp3,
    .validate = validate_by_crc_or_frames,
    .may_be_inner = may_be_inner,
    .continuation = &mp3_continuation,
};
