/* MP3: frames whose headers give their lengths, and whose data may start in the frames before. */
#include "formats/stream/stream.h"

enum {
    HEADER_SIZE = 4,
    ID3_HEAD_SIZE = 10,
    ID3V1_SIZE = 128,
    APE_HEAD_SIZE = 32,
    FEWEST_FRAMES = 4
};
enum { LONGEST_PADDING = 4096, XING_SIZE = 120, LAME_LENGTH = 28, LAME_CRC = 32, LAME_SIZE = 36 };
#define SAME_IN_EVERY_FRAME 0xFFFE0C00U /* the mark, the version, the layer and the rate */

struct frame {
    uint32_t size; /* 0 if it is no frame */
    uint32_t side_start, side_size;
    bool is_mpeg1, is_mono;
};

static struct frame decode_header(const uint8_t *bytes)
{
    static const uint16_t kilobits[2][15] = {
        {0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160},
        {0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320}};
    static const uint32_t rates[] = {44100, 48000, 32000};
    unsigned version = bytes[1] >> 3 & 3, speed = bytes[2] >> 4, rate = bytes[2] >> 2 & 3;
    bool is_layer_3 = bytes[0] == 0xFF && (bytes[1] & 0xE6) == 0xE2;
    if (!is_layer_3 || version == 1 || !speed || speed == 15 || rate == 3)
        return (struct frame){0};
    struct frame frame = {.side_start = bytes[1] & 1 ? 4 : 6,
                          .is_mpeg1 = version == 3,
                          .is_mono = bytes[3] >> 6 == 3};
    /* The later versions have half the samples in a frame, at a half or a quarter of the rate. */
    frame.size = (version ? 144000U : 288000U) * kilobits[frame.is_mpeg1][speed] / rates[rate] +
                 (bytes[2] >> 1 & 1);
    frame.side_size = (const uint8_t[2][2]){{17, 9}, {32, 17}}[frame.is_mpeg1][frame.is_mono];
    return frame.size > frame.side_start + frame.side_size ? frame : (struct frame){0};
}

static bool is_id3(const uint8_t *head)
{
    return starts_with(head, "ID3", 3) && head[3] >= 2 && head[3] <= 4 &&
           !(get_be32(head + 6) & 0x80808080);
}

static bool is_mp3(const uint8_t *head)
{
    return is_id3(head) || decode_header(head).size;
}

static bool is_summary(const uint8_t *after_side)
{
    return tag_in(after_side, "XingInfo");
}

/* Any frame may happen to start a sector. */
static bool may_be_inner(const uint8_t *bytes, size_t size)
{
    size_t at = HEADER_SIZE + decode_header(bytes).side_size;
    return !is_id3(bytes) && (at + 4 > size || !is_summary(bytes + at));
}

static uint64_t find_first_frame(struct window *window)
{
    const uint8_t *bytes;
    uint64_t at = 0;
    while ((bytes = window_peek(window, at, ID3_HEAD_SIZE)) && is_id3(bytes))
        at += (bytes[5] & 0x10 ? 2U : 1U) * ID3_HEAD_SIZE + ((uint64_t)bytes[6] << 21 |
                                                             (uint64_t)bytes[7] << 14 |
                                                             (uint64_t)bytes[8] << 7 | bytes[9]);
    for (uint64_t end = at + LONGEST_PADDING;
         at < end && (bytes = window_peek(window, at, 1)) && !*bytes;)
        at++;
    return at;
}

/* What an encoder says of the whole in a first, silent frame. */
struct summary {
    uint64_t end; /* of the frames; 0 if it does not say */
    uint64_t summed_from;
    uint16_t crc; /* 0 if it has none */
};

static struct summary read_summary(struct window *window, uint64_t first)
{
    const uint8_t *bytes = window_peek(window, first, HEADER_SIZE);
    struct frame frame = bytes ? decode_header(bytes) : (struct frame){0};
    struct summary summary = {.summed_from = first + frame.size};
    bytes = frame.size
                ? window_peek(window, first + HEADER_SIZE + frame.side_size, XING_SIZE + LAME_SIZE)
                : NULL;
    if (!bytes || !is_summary(bytes) || (bytes[7] & 3) != 3)
        return summary;
    summary.end = first + get_be32(bytes + 12);
    if (bytes[7] == 0x0F && get_be32(bytes + XING_SIZE + LAME_LENGTH) == get_be32(bytes + 12))
        summary.crc = get_be16(bytes + XING_SIZE + LAME_CRC);
    return summary;
}

static uint64_t skip_tags(struct window *window, uint64_t at)
{
    const uint8_t *ape = window_peek(window, at, APE_HEAD_SIZE);
    if (ape && starts_with(ape, "APETAGEX", 8))
        at += APE_HEAD_SIZE + (uint64_t)get_le32(ape + 12);
    at += window_has(window, at, "TAG") ? ID3V1_SIZE : 0;
    return MIN(at, window->source->size);
}

/* Cutters leave the summary as it was, so it only keeps the next file from passing for more frames.
 */
static enum verdict measure_mp3(struct window *window, struct measurement *found)
{
    uint64_t at = find_first_frame(window), frames = 0;
    struct summary summary = read_summary(window, at);
    uint32_t model = 0, size;
    for (const uint8_t *header;
         (header = window_peek(window, at, HEADER_SIZE)) && (size = decode_header(header).size);
         at += size) {
        model = frames++ ? model : get_be32(header);
        if ((get_be32(header) ^ model) & SAME_IN_EVERY_FRAME ||
            (at && at == summary.end && at % SECTOR_SIZE == 0))
            break;
    }
    found->length = skip_tags(window, at);
    if (frames < FEWEST_FRAMES && found->length < window->source->size)
        return found->may_be_inner || !frames ? VERDICT_UNKNOWN : VERDICT_INVALID;
    bool stops_early =
        at < summary.end && at == found->length && found->length < window->source->size;
    return stops_early ? VERDICT_INVALID : VERDICT_PLAUSIBLE;
}

static bool crc_holds(struct window *window, struct summary summary)
{
    uint16_t of_byte[256], crc = 0;
    const uint8_t *bytes;
    size_t size;
    for (unsigned byte = 0; byte < 256; byte++) {
        unsigned value = byte;
        for (int bit = 0; bit < 8; bit++)
            value = value >> 1 ^ (value & 1 ? 0xA001 : 0);
        of_byte[byte] = (uint16_t)value;
    }
    for (uint64_t at = summary.summed_from; (bytes = window_until(window, at, summary.end, &size));
         at += size)
        for (size_t i = 0; i < size; i++)
            crc = crc >> 8 ^ of_byte[(crc ^ bytes[i]) & 0xFF];
    return crc == summary.crc;
}

static bool plan_mp3(struct window *window, struct plan *plan)
{
    plan->first_frame = find_first_frame(window);
    plan->length = read_summary(window, plan->first_frame).end;
    return true;
}

enum { HEADER, RESERVOIR, LAST_HEADER_AT, FRAMES_IN_ORDER };

static uint32_t bits_at(const uint8_t *bytes, unsigned at, unsigned count)
{
    return get_be32(bytes + at / 8) << at % 8 >> (32 - count);
}

/* A frame may reach back only into what the frames before it left unused. */
static void after_side_information(struct stream *stream, struct frame frame)
{
    const uint8_t *side = stream->field + frame.side_start - HEADER_SIZE;
    unsigned channels = frame.is_mono ? 1 : 2, parts = channels << frame.is_mpeg1, bits = 0;
    unsigned at = frame.is_mpeg1 ? 16 + 2 * channels : 8 + channels;
    uint32_t reach = bits_at(side, 0, frame.is_mpeg1 ? 9 : 8),
             room = frame.size - frame.side_start - frame.side_size;
    for (unsigned part = 0; part < parts; part++, at += frame.is_mpeg1 ? 59 : 63)
        bits += bits_at(side, at, 12);
    bool is_first = stream->decoder.position <=
                    stream->plan->first_frame + FEWEST_FRAMES * (uint64_t)frame.size;
    if (!is_first && (reach > stream->cursor[RESERVOIR] || bits / 8 > reach + room)) {
        stream_refute(stream);
        return;
    }
    stream->cursor[RESERVOIR] = reach + room - MIN(bits / 8, reach + room);

    stream->cursor[FRAMES_IN_ORDER] = stream->is_trial ? stream->cursor[FRAMES_IN_ORDER] + 1 : 0;
    if (stream->cursor[FRAMES_IN_ORDER] > 1)
        stream_confirm(stream);
    stream_expect(stream, PAYLOAD_OPAQUE, room);
}

/* With nothing to give the length, the frames must stop in a unit that had some. */
static bool may_end_at(const struct stream *stream, uint64_t at)
{
    uint64_t size = stream->hints.size, unit = stream->hints.cell_bytes;
    if (stream->is_validating || at == stream->plan->length)
        return true;
    if (size)
        return at <= size && size - at <= ID3V1_SIZE;
    return !stream->plan->length && stream->cursor[LAST_HEADER_AT] / unit == at / unit;
}

static void after_header(struct stream *stream)
{
    uint64_t at = stream->decoder.position - HEADER_SIZE, model = stream->cursor[HEADER];
    struct frame frame = decode_header(stream->field);
    if (!frame.size || (model && (get_be32(stream->field) ^ model) & SAME_IN_EVERY_FRAME)) {
        if (may_end_at(stream, at))
            stream_end(stream, MAX(at, stream->hints.size));
        else
            stream_refute(stream);
        return;
    }
    stream->cursor[HEADER] = get_be32(stream->field);
    stream->cursor[LAST_HEADER_AT] = at;
    stream_expect(stream, PAYLOAD_FIELD, frame.side_start + frame.side_size - HEADER_SIZE);
}

static void next_in_mp3(struct stream *stream)
{
    uint64_t position = stream->decoder.position, size = stream->hints.size;
    uint8_t header[HEADER_SIZE];
    put_be16(header, (uint32_t)stream->cursor[HEADER] >> 16);
    put_be16(header + 2, (uint32_t)stream->cursor[HEADER]);
    if (stream->payload == PAYLOAD_FIELD && stream->size == HEADER_SIZE)
        after_header(stream);
    else if (stream->payload == PAYLOAD_FIELD)
        after_side_information(stream, decode_header(header));
    else if (position < stream->plan->first_frame)
        stream_expect(stream, PAYLOAD_OPAQUE, stream->plan->first_frame);
    else if (size ? position >= size : position == stream->plan->length && position)
        stream_end(stream, size ? size : position);
    else
        stream_expect(stream, PAYLOAD_FIELD, HEADER_SIZE);
}

STREAM_FORMAT(mp3, TURN_OF_CLIPS, plan_mp3, next_in_mp3, NULL, NULL);

static enum verdict validate_mp3(struct window *window)
{
    struct summary summary = read_summary(window, find_first_frame(window));
    if (summary.crc && summary.end <= window->source->size)
        return crc_holds(window, summary) ? VERDICT_PLAUSIBLE : VERDICT_FLAWED;
    return mp3_validate(window);
}

const struct format mp3_format = {"MP3",
                                  "mp3",
                                  "MP3",
                                  SCRUTINY_FRAMES,
                                  is_mp3,
                                  .measure = measure_mp3,
                                  .validate = validate_mp3,
                                  .may_be_inner = may_be_inner,
                                  .continuation = &mp3_continuation,
                                  .is_recording = true,
                                  .ends_unmarked = true};
