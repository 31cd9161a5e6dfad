/* As much of H.264 and HEVC as it takes to tell where a frame lies and when it is shown.
 *
 * A frame is a row of NAL units, each after its length. Some are slices, which hold the picture,
 * and each of those begins with a header that numbers the frame. How wide the numbers are is said
 * by two kinds of parameter set, which lie either in the stream or in the track's record. Nothing
 * here decodes a picture. */
#pragma once

#include "codec/codec.h"

enum picture_codec { PICTURES_NONE, PICTURES_AVC, PICTURES_HEVC, PICTURES_JPEG };

struct sequence_set {
    uint32_t pixels;     /* Of a picture. It is 0 if the set is not known. */
    uint8_t number_bits; /* 0 for HEVC, which does not number its frames. */
    uint8_t order_bits;  /* 0 if frames are shown in the order in which they are decoded. */
    uint8_t chroma_format, luma_depth, chroma_depth; /* The depths count the bits beyond 8. */
    bool has_planes, has_fields;
    bool is_reordered; /* A frame may be shown before one that is decoded earlier. */
};

struct picture_set {
    bool is_known;
    bool has_output_flag;
    uint8_t sequence_set;
    uint8_t extra_bits;
};

enum { MOST_SEQUENCE_SETS = 32, MOST_PICTURE_SETS = 256 };

struct coding {
    enum picture_codec codec;
    unsigned length_size; /* The bytes of a NAL unit's length. */
    struct sequence_set sequence_sets[MOST_SEQUENCE_SETS];
    struct picture_set picture_sets[MOST_PICTURE_SETS];
};

enum nal_role {
    NAL_INVALID,
    NAL_VIDEO_SET, /* The three kinds of parameter set, in the order in which a record has them. */
    NAL_SEQUENCE_SET,
    NAL_PICTURE_SET,
    NAL_PREFIX, /* Any other that goes before a frame's slices. */
    NAL_SLICE,
    NAL_SUFFIX,
};

/* What a slice's header says. */
struct slice {
    struct sequence_set sequence;
    bool is_first;     /* Of its picture. */
    bool is_intra;     /* Decoding can begin with it. */
    bool restarts;     /* The numbers begin anew, as at an IDR picture. */
    bool is_reference; /* The numbers of later frames count from its own. */
    bool is_field, is_bottom_field;
    uint32_t number; /* H.264's frame_num. */
    uint32_t order;  /* The low bits of its picture order count. */
};

/* The functions below look at no more than so many bytes of a NAL unit. */
enum { NAL_HEAD_SIZE = 2, SLICE_HEAD_SIZE = 32, LONGEST_SET = 1024 };

/* Each codec has these. BYTES begin with the NAL unit's header, and SIZE is its length or less. */
struct nal_syntax {
    enum nal_role (*role)(const uint8_t head[NAL_HEAD_SIZE], uint32_t length);

    /* These give false for what cannot be right. */
    bool (*read_sequence_set)(struct coding *coding, const uint8_t *bytes, size_t size);
    bool (*read_picture_set)(struct coding *coding, const uint8_t *bytes, size_t size);
    bool (*read_slice)(const struct coding *coding, const uint8_t *bytes, size_t size,
                       struct slice *slice);
};

extern const struct nal_syntax avc_syntax, hevc_syntax;

static inline const struct nal_syntax *coding_syntax(const struct coding *coding)
{
    return coding->codec == PICTURES_AVC ? &avc_syntax : &hevc_syntax;
}

/* record.c: takes note of a parameter set. It accepts a NAL unit of any other role unread. */
bool coding_note_set(struct coding *coding, enum nal_role role, const uint8_t *bytes, size_t size);

/* False unless SETTINGS are those of pictures that we can follow. */
bool coding_from_settings(struct coding *coding, const struct codec_settings *settings);

/* Makes settings from the parameter sets in FRAME, which may be only a frame's first bytes. CODING
 * must have noted them. False if one is missing. */
bool coding_to_settings(const struct coding *coding, const uint8_t *frame, size_t size,
                        struct codec_settings *settings);
