/* The record in which a track keeps its parameter sets: avcC or hvcC, of ISO/IEC 14496-15. */
#include "base/bytes.h"
#include "base/text.h"
#include "formats/reindex/bits.h"
#include "formats/reindex/coding.h"

#include <stdio.h>

enum { RECORD_VERSION = 1, SET_LENGTH_SIZE = 2, LENGTH_SIZE_BITS = 3 };
enum { AVC_LENGTH_SIZE = 4, AVC_SETS = 5, AVC_COUNT_BITS = 0x1F };
enum { HEVC_LENGTH_SIZE = 21, HEVC_ARRAY_COUNT = 22, HEVC_ARRAY_HEAD = 3 };

bool coding_note_set(struct coding *coding, enum nal_role role, const uint8_t *bytes, size_t size)
{
    if (role == NAL_SEQUENCE_SET)
        return coding_syntax(coding)->read_sequence_set(coding, bytes, size);
    if (role == NAL_PICTURE_SET)
        return coding_syntax(coding)->read_picture_set(coding, bytes, size);
    return true;
}

/* Notes COUNT sets from the offset *AT on, and moves that past them. */
static bool read_sets(struct coding *coding, const struct codec_settings *settings, size_t *at,
                      unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        if (*at + SET_LENGTH_SIZE > settings->record_size)
            return false;
        uint32_t length = get_be16(settings->record + *at);
        const uint8_t *set = settings->record + *at + SET_LENGTH_SIZE;
        *at += SET_LENGTH_SIZE + length;
        if (*at > settings->record_size || length < NAL_HEAD_SIZE ||
            !coding_note_set(coding, coding_syntax(coding)->role(set, length), set, length))
            return false;
    }
    return true;
}

static bool read_avc_record(struct coding *coding, const struct codec_settings *settings)
{
    const uint8_t *record = settings->record;
    size_t at = AVC_SETS + 1;
    coding->length_size = (record[AVC_LENGTH_SIZE] & LENGTH_SIZE_BITS) + 1U;
    if (!read_sets(coding, settings, &at, record[AVC_SETS] & AVC_COUNT_BITS) ||
        at >= settings->record_size)
        return false;

    unsigned picture_sets = record[at++];
    return read_sets(coding, settings, &at, picture_sets);
}

static bool read_hevc_record(struct coding *coding, const struct codec_settings *settings)
{
    const uint8_t *record = settings->record;
    size_t at = HEVC_ARRAY_COUNT + 1;
    coding->length_size = (record[HEVC_LENGTH_SIZE] & LENGTH_SIZE_BITS) + 1U;
    for (unsigned array = 0; array < record[HEVC_ARRAY_COUNT]; array++) {
        if (at + HEVC_ARRAY_HEAD > settings->record_size)
            return false;
        unsigned count = get_be16(record + at + 1);
        at += HEVC_ARRAY_HEAD;
        if (!read_sets(coding, settings, &at, count))
            return false;
    }
    return true;
}

bool coding_from_settings(struct coding *coding, const struct codec_settings *settings)
{
    *coding = (struct coding){.codec = PICTURES_NONE};
    if (equal(settings->name, "mjpeg"))
        coding->codec = PICTURES_JPEG;
    else if (equal(settings->name, "h264"))
        coding->codec = PICTURES_AVC;
    else if (equal(settings->name, "hevc"))
        coding->codec = PICTURES_HEVC;

    if (coding->codec == PICTURES_NONE || coding->codec == PICTURES_JPEG)
        return coding->codec == PICTURES_JPEG;
    if (!settings->record_size || settings->record[0] > RECORD_VERSION)
        return false;
    return coding->codec == PICTURES_AVC ? read_avc_record(coding, settings)
                                         : read_hevc_record(coding, settings);
}

/* The parameter sets of one role in a frame, as a record lists them. */
struct sets {
    unsigned count;
    size_t size;
    uint8_t bytes[LONGEST_SET];
};

static struct sets gather_sets(const struct coding *coding, const uint8_t *frame, size_t size,
                               enum nal_role wanted)
{
    struct sets sets = {0};
    for (size_t at = 0; at + sizeof(uint32_t) + NAL_HEAD_SIZE <= size;) {
        uint32_t length = get_be32(frame + at);
        at += sizeof(uint32_t);
        if (length > size - at)
            break;

        if (coding_syntax(coding)->role(frame + at, length) == wanted &&
            sets.size + SET_LENGTH_SIZE + length <= sizeof sets.bytes &&
            sets.count < AVC_COUNT_BITS) {
            put_be16(sets.bytes + sets.size, length);
            memcpy(sets.bytes + sets.size + SET_LENGTH_SIZE, frame + at, length);
            sets.size += SET_LENGTH_SIZE + length;
            sets.count++;
        }
        at += length;
    }
    return sets;
}

/* A record has room for the sets of all three roles. */
static void append(struct codec_settings *settings, const uint8_t *bytes, size_t size)
{
    memcpy(settings->record + settings->record_size, bytes, size);
    settings->record_size += (uint32_t)size;
}

/* Bits that a record reserves are ones. Both kinds give the chroma format and the depths so. */
static void append_depths(struct codec_settings *settings, const struct coding *coding)
{
    const struct sequence_set *set = coding->sequence_sets;
    while (!set->pixels && set < coding->sequence_sets + MOST_SEQUENCE_SETS - 1)
        set++;
    const uint8_t depths[] = {0xFC | set->chroma_format, 0xF8 | set->luma_depth,
                              0xF8 | set->chroma_depth};
    append(settings, depths, sizeof depths);
}

static void write_avc_record(const struct coding *coding, const struct sets *sequence,
                             const struct sets *picture, struct codec_settings *settings)
{
    enum { FIRST_HIGH_PROFILE = 100 };
    const uint8_t *profile = sequence->bytes + SET_LENGTH_SIZE + 1;
    const uint8_t head[] = {RECORD_VERSION, profile[0], profile[1],
                            profile[2],     0xFF,       (uint8_t)(0xE0 | sequence->count)};
    append(settings, head, sizeof head);
    append(settings, sequence->bytes, sequence->size);
    append(settings, (const uint8_t[]){(uint8_t)picture->count}, 1);
    append(settings, picture->bytes, picture->size);
    if (profile[0] >= FIRST_HIGH_PROFILE) {
        append_depths(settings, coding);
        append(settings, (const uint8_t[]){0}, 1); /* There are no extensions of the sets. */
    }
}

static void write_hevc_record(const struct coding *coding, const struct sets *const arrays[3],
                              struct codec_settings *settings)
{
    enum { PROFILE_SIZE = 12, ARRAYS = 3, FIRST_ARRAY_TYPE = 32, IS_COMPLETE = 0x80 };
    const struct sets *sequence = arrays[1];
    struct nal_bits bits = {.next = sequence->bytes + SET_LENGTH_SIZE + NAL_HEAD_SIZE + 1,
                            .end = sequence->bytes + sequence->size};
    uint8_t head[1 + PROFILE_SIZE] = {RECORD_VERSION};
    for (size_t i = 1; i < sizeof head; i++)
        head[i] = (uint8_t)nal_field(&bits, 8);
    append(settings, head, sizeof head);

    /* It promises nothing of segmentation, parallelism, frame rate or sublayers. */
    append(settings, (const uint8_t[]){0xF0, 0, 0xFC}, 3);
    append_depths(settings, coding);
    append(settings, (const uint8_t[]){0, 0, LENGTH_SIZE_BITS, ARRAYS}, 4);
    for (unsigned i = 0; i < ARRAYS; i++) {
        const uint8_t array[HEVC_ARRAY_HEAD] = {(uint8_t)(IS_COMPLETE | (FIRST_ARRAY_TYPE + i)), 0,
                                                (uint8_t)arrays[i]->count};
        append(settings, array, sizeof array);
        append(settings, arrays[i]->bytes, arrays[i]->size);
    }
}

bool coding_to_settings(const struct coding *coding, const uint8_t *frame, size_t size,
                        struct codec_settings *settings)
{
    struct sets video = gather_sets(coding, frame, size, NAL_VIDEO_SET);
    struct sets sequence = gather_sets(coding, frame, size, NAL_SEQUENCE_SET);
    struct sets picture = gather_sets(coding, frame, size, NAL_PICTURE_SET);
    bool is_avc = coding->codec == PICTURES_AVC;
    if (!sequence.count || !picture.count || (!is_avc && !video.count))
        return false;

    *settings = (struct codec_settings){0};
    snprintf(settings->name, sizeof settings->name, "%s", is_avc ? "h264" : "hevc");
    if (is_avc)
        write_avc_record(coding, &sequence, &picture, settings);
    else
        write_hevc_record(coding, (const struct sets *[]){&video, &sequence, &picture}, settings);
    return true;
}
