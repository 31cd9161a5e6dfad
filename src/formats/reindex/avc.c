/* The headers of H.264, as section 7.3 of ITU-T H.264 lays them out. */
#include "formats/reindex/bits.h"
#include "formats/reindex/coding.h"

enum {
    TYPE_SLICE = 1,
    TYPE_IDR_SLICE = 5,
    TYPE_SEI = 6,
    TYPE_SEQUENCE_SET = 7,
    TYPE_PICTURE_SET = 8,
    TYPE_DELIMITER = 9,
    TYPE_SEQUENCE_END = 10,
    TYPE_STREAM_END = 11,
    TYPE_FILLER = 12,
    TYPE_LAYER_PREFIX = 14,
};
enum { FORBIDDEN_BIT = 0x80, REFERENCE_BITS = 0x60, TYPE_BITS = 0x1F };
enum { CHROMA_420 = 1, CHROMA_444 = 3, MACROBLOCK_PIXELS = 256, MOST_MACROBLOCKS_ACROSS = 1024 };

static enum nal_role role_of(const uint8_t *head, uint32_t length)
{
    bool is_reference = head[0] & REFERENCE_BITS;
    if (head[0] & FORBIDDEN_BIT)
        return NAL_INVALID;

    switch (head[0] & TYPE_BITS) {
    case TYPE_SLICE:
        return NAL_SLICE;
    case TYPE_IDR_SLICE:
        return is_reference ? NAL_SLICE : NAL_INVALID;
    case TYPE_SEQUENCE_SET:
        return NAL_SEQUENCE_SET;
    case TYPE_PICTURE_SET:
        return NAL_PICTURE_SET;
    case TYPE_SEI:
    case TYPE_DELIMITER:
    case TYPE_LAYER_PREFIX:
        return NAL_PREFIX;
    case TYPE_SEQUENCE_END:
    case TYPE_STREAM_END:
        return length == 1 && !is_reference ? NAL_SUFFIX : NAL_INVALID;
    case TYPE_FILLER:
        return !is_reference && (head[1] == 0xFF || length == 2) ? NAL_SUFFIX : NAL_INVALID;
    default:
        return NAL_INVALID;
    }
}

/* A list gives each entry as a signed step from the one before, and stops early at a 0. */
static void skip_scaling_list(struct nal_bits *bits, unsigned entries)
{
    uint8_t scale = 8;
    for (unsigned i = 0; i < entries && scale; i++) {
        uint32_t code = nal_number(bits, 256);
        scale = (uint8_t)(code % 2 ? scale + (code + 1) / 2 : scale - code / 2);
    }
}

static void read_high_profile(struct nal_bits *bits, struct sequence_set *set)
{
    set->chroma_format = (uint8_t)nal_number(bits, CHROMA_444);
    set->has_planes = set->chroma_format == CHROMA_444 && nal_bit(bits);
    set->luma_depth = (uint8_t)nal_number(bits, 6);
    set->chroma_depth = (uint8_t)nal_number(bits, 6);
    nal_bit(bits); /* qpprime_y_zero_transform_bypass_flag */

    bool has_scaling_lists = nal_bit(bits);
    unsigned lists = set->chroma_format == CHROMA_444 ? 12 : 8;
    for (unsigned i = 0; has_scaling_lists && i < lists; i++)
        if (nal_bit(bits))
            skip_scaling_list(bits, i < 6 ? 16 : 64);
}

/* The order of type 1 follows a cycle that encoders use only without reordering. */
static void read_order_type(struct nal_bits *bits, struct sequence_set *set)
{
    uint32_t type = nal_number(bits, 2);
    if (type == 0) {
        set->order_bits = (uint8_t)(nal_number(bits, 12) + 4);
        set->is_reordered = true;
    } else if (type == 1) {
        nal_bit(bits);
        nal_skip_numbers(bits, 2);
        nal_skip_numbers(bits, nal_number(bits, 255));
    }
}

static bool read_sequence_set(struct coding *coding, const uint8_t *bytes, size_t size)
{
    enum { BASELINE = 66, MAIN = 77, EXTENDED = 88 };
    struct nal_bits bits = {.next = bytes + 1, .end = bytes + size};
    struct sequence_set set = {.chroma_format = CHROMA_420};
    uint32_t profile = nal_field(&bits, 8);
    nal_field(&bits, 16); /* The constraints and the level. */
    uint32_t id = nal_number(&bits, MOST_SEQUENCE_SETS - 1);
    if (profile != BASELINE && profile != MAIN && profile != EXTENDED)
        read_high_profile(&bits, &set);

    set.number_bits = (uint8_t)(nal_number(&bits, 12) + 4);
    read_order_type(&bits, &set);
    nal_number(&bits, 16); /* max_num_ref_frames */
    nal_bit(&bits);        /* gaps_in_frame_num_value_allowed_flag */

    uint32_t across = nal_number(&bits, MOST_MACROBLOCKS_ACROSS) + 1;
    uint32_t down = nal_number(&bits, MOST_MACROBLOCKS_ACROSS) + 1;
    set.has_fields = !nal_bit(&bits);
    set.pixels = across * down * MACROBLOCK_PIXELS * (set.has_fields ? 2 : 1);
    if (!bits.is_broken)
        coding->sequence_sets[id] = set;
    return !bits.is_broken;
}

static bool read_picture_set(struct coding *coding, const uint8_t *bytes, size_t size)
{
    struct nal_bits bits = {.next = bytes + 1, .end = bytes + size};
    uint32_t id = nal_number(&bits, MOST_PICTURE_SETS - 1);
    uint8_t sequence_set = (uint8_t)nal_number(&bits, MOST_SEQUENCE_SETS - 1);
    if (!bits.is_broken)
        coding->picture_sets[id] =
            (struct picture_set){.is_known = true, .sequence_set = sequence_set};
    return !bits.is_broken;
}

static bool read_slice(const struct coding *coding, const uint8_t *bytes, size_t size,
                       struct slice *slice)
{
    enum { SLICE_TYPES = 5, SLICE_TYPE_I = 2 };
    struct nal_bits bits = {.next = bytes + 1, .end = bytes + size};
    uint32_t first_macroblock = nal_number(&bits, UINT32_MAX - 1);
    uint32_t type = nal_number(&bits, 2 * SLICE_TYPES - 1) % SLICE_TYPES;
    struct picture_set set = coding->picture_sets[nal_number(&bits, MOST_PICTURE_SETS - 1)];
    struct sequence_set sequence = coding->sequence_sets[set.sequence_set];
    if (!set.is_known || type > SLICE_TYPE_I ||
        first_macroblock >= sequence.pixels / MACROBLOCK_PIXELS)
        return false;

    *slice = (struct slice){.sequence = sequence,
                            .is_first = first_macroblock == 0,
                            .restarts = (bytes[0] & TYPE_BITS) == TYPE_IDR_SLICE,
                            .is_reference = bytes[0] & REFERENCE_BITS};
    slice->is_intra = type == SLICE_TYPE_I && slice->is_reference;
    nal_field(&bits, sequence.has_planes ? 2 : 0);
    slice->number = nal_field(&bits, sequence.number_bits);
    slice->is_field = sequence.has_fields && nal_bit(&bits);
    slice->is_bottom_field = slice->is_field && nal_bit(&bits);
    if (slice->restarts)
        nal_number(&bits, UINT16_MAX); /* idr_pic_id */
    slice->order = nal_field(&bits, sequence.order_bits);
    return !bits.is_broken && (!slice->restarts || (slice->is_intra && !slice->number));
}

const struct nal_syntax avc_syntax = {.role = role_of,
                                      .read_sequence_set = read_sequence_set,
                                      .read_picture_set = read_picture_set,
                                      .read_slice = read_slice};
