/* The headers of HEVC, as section 7.3 of ITU-T H.265 lays them out. */
#include "formats/reindex/bits.h"
#include "formats/reindex/coding.h"

enum {
    TYPE_FIRST_LEADING = 6,
    TYPE_LAST_LEADING = 9,
    TYPE_FIRST_INTRA = 16,
    TYPE_FIRST_IDR = 19,
    TYPE_CLEAN_ACCESS = 21,
    TYPE_VIDEO_SET = 32,
    TYPE_SEQUENCE_SET = 33,
    TYPE_PICTURE_SET = 34,
    TYPE_DELIMITER = 35,
    TYPE_SEQUENCE_END = 36,
    TYPE_STREAM_END = 37,
    TYPE_FILLER = 38,
    TYPE_PREFIX_SEI = 39,
    TYPE_SUFFIX_SEI = 40,
    TYPE_DOLBY_VISION = 62,
};
enum { SEQUENCE_SETS = 16, PICTURE_SETS = 64, CHROMA_444 = 3, LONGEST_SIDE = 16888 };

/* The forbidden bit counts as part of the type, and so makes it one that is not known. */
static unsigned type_of(const uint8_t *head)
{
    return head[0] >> 1;
}

static unsigned layer_of(const uint8_t *head)
{
    return (head[0] & 1U) << 5 | (unsigned)head[1] >> 3;
}

/* It counts from 1. */
static unsigned sublayer_of(const uint8_t *head)
{
    return head[1] & 7U;
}

static enum nal_role role_in_base_layer(const uint8_t *head, uint32_t length)
{
    enum { LONGEST_NOTE = 4096 };
    unsigned type = type_of(head);
    if (type <= TYPE_LAST_LEADING)
        return NAL_SLICE;
    if (type >= TYPE_FIRST_INTRA && type <= TYPE_CLEAN_ACCESS)
        return sublayer_of(head) == 1 ? NAL_SLICE : NAL_INVALID;

    switch (type) {
    case TYPE_VIDEO_SET:
        return NAL_VIDEO_SET;
    case TYPE_SEQUENCE_SET:
        return NAL_SEQUENCE_SET;
    case TYPE_PICTURE_SET:
        return NAL_PICTURE_SET;
    case TYPE_DELIMITER:
    case TYPE_PREFIX_SEI:
        return NAL_PREFIX;
    case TYPE_SEQUENCE_END:
    case TYPE_STREAM_END:
        return length == NAL_HEAD_SIZE ? NAL_SUFFIX : NAL_INVALID;
    case TYPE_FILLER:
        return NAL_SUFFIX;
    case TYPE_SUFFIX_SEI:
    case TYPE_DOLBY_VISION:
        return length <= LONGEST_NOTE ? NAL_SUFFIX : NAL_INVALID;
    default:
        return NAL_INVALID;
    }
}

/* A second layer, such as the other eye's picture, simply goes along with the first. */
static enum nal_role role_of(const uint8_t *head, uint32_t length)
{
    if (length < NAL_HEAD_SIZE || !sublayer_of(head) || layer_of(head) > 1)
        return NAL_INVALID;
    enum nal_role role = role_in_base_layer(head, length);
    return role != NAL_INVALID && layer_of(head) ? NAL_SUFFIX : role;
}

static void skip_profiles(struct nal_bits *bits, unsigned further_sublayers)
{
    enum { PROFILE_BITS = 88, LEVEL_BITS = 8, MOST_SUBLAYERS = 8 };
    nal_field(bits, PROFILE_BITS + LEVEL_BITS);
    if (!further_sublayers)
        return;

    unsigned width = 0;
    for (unsigned i = 0; i < further_sublayers; i++) {
        width += nal_bit(bits) ? PROFILE_BITS : 0;
        width += nal_bit(bits) ? LEVEL_BITS : 0;
    }
    nal_field(bits, 2 * (MOST_SUBLAYERS - further_sublayers) + width);
}

static bool read_sequence_set(struct coding *coding, const uint8_t *bytes, size_t size)
{
    struct nal_bits bits = {.next = bytes + NAL_HEAD_SIZE, .end = bytes + size};
    struct sequence_set set = {0};
    nal_field(&bits, 4); /* sps_video_parameter_set_id */
    unsigned further_sublayers = nal_field(&bits, 3);
    nal_bit(&bits); /* sps_temporal_id_nesting_flag */
    skip_profiles(&bits, further_sublayers);

    uint32_t id = nal_number(&bits, SEQUENCE_SETS - 1);
    set.chroma_format = (uint8_t)nal_number(&bits, CHROMA_444);
    set.has_planes = set.chroma_format == CHROMA_444 && nal_bit(&bits);
    set.pixels = nal_number(&bits, LONGEST_SIDE);
    set.pixels *= nal_number(&bits, LONGEST_SIDE);
    nal_skip_numbers(&bits, nal_bit(&bits) ? 4 : 0); /* The conformance window. */
    set.luma_depth = (uint8_t)nal_number(&bits, 7);
    set.chroma_depth = (uint8_t)nal_number(&bits, 7);
    set.order_bits = (uint8_t)(nal_number(&bits, 12) + 4);

    /* Each sublayer may have three numbers, of which the second is sps_max_num_reorder_pics. */
    nal_skip_numbers(&bits, (nal_bit(&bits) ? 3 * further_sublayers : 0) + 1);
    set.is_reordered = nal_number(&bits, 16) > 0;
    if (!bits.is_broken)
        coding->sequence_sets[id] = set;
    return !bits.is_broken;
}

static bool read_picture_set(struct coding *coding, const uint8_t *bytes, size_t size)
{
    struct nal_bits bits = {.next = bytes + NAL_HEAD_SIZE, .end = bytes + size};
    struct picture_set set = {.is_known = true};
    uint32_t id = nal_number(&bits, PICTURE_SETS - 1);
    set.sequence_set = (uint8_t)nal_number(&bits, SEQUENCE_SETS - 1);
    nal_bit(&bits); /* dependent_slice_segments_enabled_flag */
    set.has_output_flag = nal_bit(&bits);
    set.extra_bits = (uint8_t)nal_field(&bits, 3);
    if (!bits.is_broken)
        coding->picture_sets[id] = set;
    return !bits.is_broken;
}

/* Of a slice that is not its picture's first, only the parameter set is read. */
static bool read_slice(const struct coding *coding, const uint8_t *bytes, size_t size,
                       struct slice *slice)
{
    enum { SLICE_TYPE_I = 2 };
    struct nal_bits bits = {.next = bytes + NAL_HEAD_SIZE, .end = bytes + size};
    unsigned type = type_of(bytes);
    *slice = (struct slice){.is_first = nal_bit(&bits), .is_intra = type >= TYPE_FIRST_INTRA};
    slice->restarts = slice->is_intra && type != TYPE_CLEAN_ACCESS;
    slice->is_reference =
        slice->is_intra || (type % 2 == 1 && type < TYPE_FIRST_LEADING && sublayer_of(bytes) == 1);

    nal_field(&bits, slice->is_intra ? 1 : 0); /* no_output_of_prior_pics_flag */
    struct picture_set set = coding->picture_sets[nal_number(&bits, PICTURE_SETS - 1)];
    slice->sequence = coding->sequence_sets[set.sequence_set];
    if (!set.is_known || !slice->sequence.pixels)
        return false;
    if (!slice->is_first)
        return !bits.is_broken;

    nal_field(&bits, set.extra_bits);
    bool is_i_slice = nal_number(&bits, SLICE_TYPE_I) == SLICE_TYPE_I;
    nal_field(&bits, set.has_output_flag ? 1 : 0);
    nal_field(&bits, slice->sequence.has_planes ? 2 : 0);
    if (type < TYPE_FIRST_IDR || type == TYPE_CLEAN_ACCESS)
        slice->order = nal_field(&bits, slice->sequence.order_bits);
    return !bits.is_broken && (is_i_slice || !slice->is_intra);
}

const struct nal_syntax hevc_syntax = {.role = role_of,
                                       .read_sequence_set = read_sequence_set,
                                       .read_picture_set = read_picture_set,
                                       .read_slice = read_slice};
