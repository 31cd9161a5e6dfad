/* Appraising a join in a transport stream by decoding the slice that it falls in. A frame of video
 * is the payload of one PES packet, in which each NAL unit follows a start code. */
#include "base/bounds.h"
#include "formats/bmff/coded.h"
#include "formats/slices.h"
#include "formats/transport.h"

/* A frame, and the way to the first one, are taken to be no longer. */
#define LONGEST_FRAME (8 * MIB)

#define START_CODE "\0\0\1"
enum { START_CODE_SIZE = sizeof START_CODE - 1 };

/* Each frame in a transport stream begins with a delimiter, whose first byte tells the codec. */
enum { AVC_DELIMITER = 0x09, HEVC_DELIMITER = 0x46 };

struct reader {
    struct window *window;
    size_t prefix, stride;
    unsigned video_id;
};

/* The packet that lies at OFFSET with its prefix, or NULL. */
static const uint8_t *packet_at(const struct reader *reader, uint64_t offset)
{
    const uint8_t *packet = window_peek(reader->window, offset + reader->prefix, PACKET_SIZE);
    return packet && is_packet(packet) ? packet : NULL;
}

static bool begins_frame(const uint8_t *packet)
{
    size_t start = payload_start(packet);
    return packet[1] & BEGINS_SECTION && start + PES_TIMES <= PACKET_SIZE &&
           starts_with(packet + start, START_CODE, START_CODE_SIZE) &&
           (packet[start + PES_KIND] & KIND_VIDEO_MASK) == KIND_VIDEO;
}

/* Moves *OFFSET on or back to the nearest packet that begins a frame. */
static bool find_frame(struct reader *reader, uint64_t *offset, bool goes_back)
{
    for (uint64_t way = 0; way < LONGEST_FRAME; way += reader->stride) {
        const uint8_t *packet = packet_at(reader, *offset);
        if (!packet)
            return false;
        if (begins_frame(packet) && (!goes_back || id_of(packet) == reader->video_id)) {
            reader->video_id = id_of(packet);
            return true;
        }
        if (goes_back && !*offset)
            return false;
        *offset = goes_back ? *offset - reader->stride : *offset + reader->stride;
    }
    return false;
}

/* Gathers the frame that begins at FIRST. *BEFORE gets how much of it lies in the packets that
 * begin before JOIN. False if the stream breaks off, or ends, before the next frame. */
static bool gather_frame(const struct reader *reader, uint64_t first, uint64_t join,
                         byte_list *frame, size_t *before)
{
    for (uint64_t at = first; at < first + LONGEST_FRAME; at += reader->stride) {
        const uint8_t *packet = packet_at(reader, at);
        if (!packet)
            return false;
        if (id_of(packet) != reader->video_id)
            continue;
        if (at > first && packet[1] & BEGINS_SECTION)
            return true;

        size_t start = payload_start(packet);
        if (at == first)
            start = MIN(start + PES_TIMES + packet[start + PES_TIMES - 1], PACKET_SIZE);
        if (!bytes_append(frame, packet + start, PACKET_SIZE - start, reader->window->err))
            return window_fail(reader->window);
        if (at < join)
            *before = frame->count;
    }
    return false;
}

/* Where the first NAL unit after OFFSET begins, or 0 if none does. */
static size_t next_unit(const byte_list *frame, size_t offset)
{
    if (offset + START_CODE_SIZE >= frame->count)
        return 0;
    const uint8_t *code =
        memmem(frame->items + offset, frame->count - offset - 1, START_CODE, START_CODE_SIZE);
    return code ? (size_t)(code - frame->items) + START_CODE_SIZE : 0;
}

/* Cuts the frame after its first slice that reaches beyond OFFSET, and gives its start, or 0. */
static size_t cut_after_slice(byte_list *frame, enum nal_codec codec, size_t offset)
{
    for (size_t unit = next_unit(frame, 0), next; unit; unit = next) {
        next = next_unit(frame, unit);
        size_t end = next ? next - START_CODE_SIZE : frame->count;
        if (end > offset && nal_is_slice(codec, frame->items[unit])) {
            frame->count = end;
            return unit;
        }
    }
    return 0;
}

/* Reads the primer, and learns the track and its codec from it. */
static bool read_primer(struct reader *reader, struct slice_trial *slice, enum nal_codec *codec)
{
    byte_list *primer = &slice->trial.primer;
    uint64_t first = 0;
    size_t before;
    if (!find_frame(reader, &first, false) || !gather_frame(reader, first, 0, primer, &before))
        return false;

    size_t unit = next_unit(primer, 0);
    if (!unit || (primer->items[unit] != AVC_DELIMITER && primer->items[unit] != HEVC_DELIMITER))
        return false;
    *codec = primer->items[unit] == HEVC_DELIMITER ? CODEC_HEVC : CODEC_AVC;
    slice_name_codec(slice, *codec == CODEC_HEVC);

    unit = cut_after_slice(primer, *codec, 0);
    primer->count = MIN(primer->count, unit + PRIMER_SLICE_BYTES);
    return unit > 0;
}

struct appraisal transport_appraise_join(struct window *window, uint64_t join, struct codec *codec)
{
    struct appraisal unknown = {.finding = APPRAISED_UNKNOWN};
    const uint8_t *head = window_peek(window, 0, FORMAT_HEAD_SIZE);
    if (!head || !join || !codec_takes_trials(codec))
        return unknown;

    struct reader reader = {.window = window, .prefix = transport_prefix_size(head)};
    reader.stride = reader.prefix + PACKET_SIZE;
    AUTO(slice_trial_free) struct slice_trial slice = {.codec = codec, .window = window};
    enum nal_codec kind;
    uint64_t first = (join - 1) / reader.stride * reader.stride;
    size_t before = 0;
    if (!read_primer(&reader, &slice, &kind) || !find_frame(&reader, &first, true) ||
        !gather_frame(&reader, first, join, &slice.trial.frame, &before))
        return unknown;

    slice.start = cut_after_slice(&slice.trial.frame, kind, before);
    if (!slice.start)
        return unknown;
    enum finding_of_appraisal finding = slice_appraise(&slice);
    return (struct appraisal){.finding = finding, .work = slice.work};
}
