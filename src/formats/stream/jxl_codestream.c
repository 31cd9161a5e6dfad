#include "formats/stream/jxl_codestream.h"

#include "formats/stream/jxl_entropy.h"

enum { HALF_FLOAT = 16, MOST_FRAMES = 1 << 16, MOST_SECTIONS = 1 << 20, MOST_CHANNELS = 256 };
enum { FRAME_REGULAR, FRAME_LOW_FREQUENCY, FRAME_REFERENCE, FRAME_NOT_PROGRESSIVE };
enum { BLEND_REPLACE, BLEND_ADD, BLEND_OVER, BLEND_WEIGHTED, BLEND_MULTIPLY };

static const struct coding SIDE = {.least = {1, 1, 1, 1}, .bits = {9, 13, 18, 30}};
static const struct coding ENUM = {.least = {0, 1, 2, 18}, .bits = {0, 0, 4, 6}};
static const struct coding NAME = {.least = {0, 0, 16, 48}, .bits = {0, 4, 5, 10}};
static const struct coding CHANNELS = {.least = {0, 1, 2, 1}, .bits = {0, 0, 4, 12}};
static const struct coding PASSES = {.least = {1, 2, 3, 4}, .bits = {0, 0, 0, 3}};
static const struct coding SCALES = {.least = {0, 1, 2, 3}, .bits = {0, 0, 0, 1}};
static const struct coding BLEND = {.least = {0, 1, 2, 3}, .bits = {0, 0, 0, 2}};
static const struct coding DURATION = {.least = {0, 1, 0, 0}, .bits = {0, 0, 8, 32}};
static const struct coding CROP = {.least = {0, 256, 2304, 18688}, .bits = {8, 11, 14, 30}};
static const struct coding SECTION = {.least = {0, 1024, 17408, 4211712}, .bits = {10, 14, 22, 30}};

/* These are only stepped over, so their values do not matter. */
static const struct coding DEPTH = {.bits = {0, 0, 0, 6}};
static const struct coding SMALL = {.bits = {0, 0, 0, 3}};
static const struct coding FILTER_COLOUR = {.bits = {0, 2, 4, 8}};
static const struct coding CHROMATICITY = {.bits = {19, 19, 20, 21}};
static const struct coding TICKS = {.bits = {0, 0, 10, 30}};
static const struct coding SECONDS = {.bits = {0, 0, 8, 10}};
static const struct coding LOOPS = {.bits = {0, 3, 16, 32}};

struct size {
    uint64_t width, height;
};

struct image {
    struct size size;
    uint32_t extra_channels;
    bool is_xyb, is_animated, has_timecodes, has_profile;
};

struct frame {
    unsigned type;
    bool is_modular, is_partial, is_last;
    struct size size;
    uint64_t reduction; /* It is stored so many times smaller than its size. */
    uint64_t group_side;
    uint32_t passes;
};

static void skip_numbers(struct reader *reader, const struct coding *coding, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        read_number(reader, coding);
}

static void skip_floats(struct reader *reader, uint64_t count)
{
    reader->position += count * HALF_FLOAT;
}

static void skip_name(struct reader *reader)
{
    uint64_t length = read_number(reader, &NAME);
    reader->position += 8 * length;
}

/* For bits that have to be 0, and for those that announce what we cannot step over. */
static void expect_zeros(struct reader *reader, unsigned count)
{
    if (read_bits(reader, count))
        reader->is_lost = true;
}

static void expect_padding(struct reader *reader)
{
    expect_zeros(reader, (unsigned)(-reader->position % 8));
}

static void expect_no_extensions(struct reader *reader)
{
    expect_zeros(reader, 2);
}

static uint64_t read_side(struct reader *reader, bool is_small)
{
    return is_small ? 8 * (read_bits(reader, 5) + 1) : read_number(reader, &SIDE);
}

static struct size read_size(struct reader *reader)
{
    static const uint8_t widths[] = {0, 1, 12, 4, 3, 16, 5, 2};
    static const uint8_t heights[] = {1, 1, 10, 3, 2, 9, 4, 1};
    bool is_small = read_flag(reader);
    uint64_t height = read_side(reader, is_small);
    uint32_t ratio = read_bits(reader, 3);
    uint64_t width = ratio ? height * widths[ratio] / heights[ratio] : read_side(reader, is_small);
    return (struct size){.width = width, .height = height};
}

static void skip_depth(struct reader *reader)
{
    bool is_float = read_flag(reader);
    read_number(reader, &DEPTH);
    read_bits(reader, is_float ? 4 : 0);
}

static void skip_extra_channel(struct reader *reader)
{
    enum { ALPHA = 0, SPOT_COLOUR = 2, COLOUR_FILTER = 5 };
    if (read_flag(reader))
        return;

    uint32_t type = read_number(reader, &ENUM);
    skip_depth(reader);
    read_number(reader, &SMALL);
    skip_name(reader);
    if (type == ALPHA)
        read_flag(reader);
    else if (type == SPOT_COLOUR)
        skip_floats(reader, 4);
    else if (type == COLOUR_FILTER)
        read_number(reader, &FILTER_COLOUR);
}

/* A profile, if there is one, comes after the image's header. */
static void read_colour_encoding(struct reader *reader, struct image *image)
{
    enum { GREY = 1, XYB = 2, CUSTOM = 2, GAMMA_BITS = 24 };
    if (read_flag(reader))
        return;

    image->has_profile = read_flag(reader);
    uint32_t space = read_number(reader, &ENUM);
    if (image->has_profile)
        return;

    if (space != XYB) {
        if (read_number(reader, &ENUM) == CUSTOM)
            skip_numbers(reader, &CHROMATICITY, 2); /* The white point. */
        if (space != GREY && read_number(reader, &ENUM) == CUSTOM)
            skip_numbers(reader, &CHROMATICITY, 6); /* The primaries. */
        if (read_flag(reader))
            read_bits(reader, GAMMA_BITS);
        else
            read_number(reader, &ENUM); /* The transfer function. */
    }
    read_number(reader, &ENUM); /* The rendering intent. */
}

static void read_presentation(struct reader *reader, struct image *image)
{
    read_bits(reader, 3); /* The orientation. */
    if (read_flag(reader))
        read_size(reader);
    expect_zeros(reader, 1); /* A preview frame. */

    image->is_animated = read_flag(reader);
    if (image->is_animated) {
        read_number(reader, &TICKS);
        read_number(reader, &SECONDS);
        read_number(reader, &LOOPS);
        image->has_timecodes = read_flag(reader);
    }
}

static void read_metadata(struct reader *reader, struct image *image)
{
    bool has_extra_fields = read_flag(reader);
    if (has_extra_fields)
        read_presentation(reader, image);
    skip_depth(reader);
    read_flag(reader); /* Whether buffers of 16 bits suffice. */

    image->extra_channels = read_number(reader, &CHANNELS);
    if (image->extra_channels > MOST_CHANNELS)
        reader->is_lost = true;
    for (uint32_t i = 0; i < image->extra_channels; i++)
        skip_extra_channel(reader);

    image->is_xyb = read_flag(reader);
    read_colour_encoding(reader, image);
    if (has_extra_fields && !read_flag(reader))
        reader->position += 3 * HALF_FLOAT + 1; /* The tone mapping. */
    expect_no_extensions(reader);
}

/* Here and below, a group of fields begins with a flag that says that all have their defaults. */
static struct image read_image_header(struct reader *reader)
{
    struct image image = {.size = read_size(reader), .is_xyb = true};
    if (!read_flag(reader))
        read_metadata(reader, &image);

    if (!read_flag(reader)) {
        if (image.is_xyb && !read_flag(reader))
            skip_floats(reader, 16);             /* The inverse colour transform. */
        uint32_t weights = read_bits(reader, 3); /* For upsampling by 2, 4 and 8. */
        skip_floats(reader,
                    (weights & 1 ? 15U : 0) + (weights & 2 ? 55U : 0) + (weights & 4 ? 210U : 0));
    }
    if (image.has_profile)
        jxl_skip_profile(reader);
    expect_padding(reader);
    return image;
}

static void read_passes(struct reader *reader, struct frame *frame)
{
    frame->passes = read_number(reader, &PASSES);
    if (frame->passes == 1)
        return;
    uint32_t scales = read_number(reader, &SCALES);
    reader->position += 2 * (uint64_t)(frame->passes - 1 + scales);
    skip_numbers(reader, &SMALL, scales);
}

/* Reads the fields that say how the frame's pixels are coded. */
static void read_frame_coding(struct reader *reader, const struct image *image, struct frame *frame)
{
    enum { USES_LOW_FREQUENCY_FRAME = 32, LONG_FLAGS = 3 };
    static const struct coding flag_coding = {.least = {0, 1, 17}, .bits = {0, 4, 8}};
    frame->type = read_bits(reader, 2);
    frame->is_modular = read_flag(reader);
    uint32_t range = read_bits(reader, 2);
    uint32_t flags = flag_coding.least[range] + read_bits(reader, flag_coding.bits[range]);
    if (range == LONG_FLAGS)
        reader->is_lost = true;

    bool is_ycbcr = !image->is_xyb && read_flag(reader);
    if (!(flags & USES_LOW_FREQUENCY_FRAME)) {
        read_bits(reader, is_ycbcr ? 6 : 0); /* The subsampling. */
        frame->reduction <<= read_bits(reader, 2);
        reader->position += 2 * (uint64_t)image->extra_channels;
    }

    if (frame->is_modular)
        frame->group_side = UINT64_C(128) << read_bits(reader, 2);
    else if (image->is_xyb)
        read_bits(reader, 6); /* The scales of quantisation. */
    if (frame->type != FRAME_REFERENCE)
        read_passes(reader, frame);
}

/* Whether a frame at this coded place, with this side, covers a side of the image. Odd codes are
 * negative. */
static bool covers(uint32_t place, uint64_t side, uint64_t image_side)
{
    return (place == 0 || place % 2) && side >= image_side + (place + 1) / 2;
}

static void read_crop(struct reader *reader, const struct image *image, struct frame *frame)
{
    uint32_t left = frame->type == FRAME_REFERENCE ? 0 : read_number(reader, &CROP);
    uint32_t top = frame->type == FRAME_REFERENCE ? 0 : read_number(reader, &CROP);
    frame->size.width = read_number(reader, &CROP);
    frame->size.height = read_number(reader, &CROP);
    frame->is_partial = !covers(left, frame->size.width, image->size.width) ||
                        !covers(top, frame->size.height, image->size.height);
}

static uint32_t read_blending(struct reader *reader, const struct image *image, bool is_partial)
{
    uint32_t mode = read_number(reader, &BLEND);
    bool uses_alpha = image->extra_channels && (mode == BLEND_OVER || mode == BLEND_WEIGHTED);
    if (uses_alpha)
        read_number(reader, &SMALL);
    if (uses_alpha || mode == BLEND_MULTIPLY)
        read_flag(reader); /* Whether to clamp. */
    if (mode != BLEND_REPLACE || is_partial)
        read_bits(reader, 2); /* The frame to blend with. */
    return mode;
}

/* Reads the fields that say how a frame that is shown joins the others. */
static void read_composition(struct reader *reader, const struct image *image, struct frame *frame)
{
    uint32_t mode = read_blending(reader, image, frame->is_partial);
    for (uint32_t i = 0; i < image->extra_channels; i++)
        read_blending(reader, image, frame->is_partial);
    uint32_t duration = image->is_animated ? read_number(reader, &DURATION) : 0;
    read_bits(reader, image->has_timecodes ? 32 : 0);

    frame->is_last = read_flag(reader);
    if (frame->is_last)
        return;
    bool is_kept = read_bits(reader, 2) || !duration;
    if (is_kept && mode == BLEND_REPLACE && !frame->is_partial)
        read_flag(reader); /* Whether it is kept before the colour transform. */
}

static void skip_filters(struct reader *reader, bool is_modular)
{
    if (read_flag(reader))
        return;

    bool smooths = read_flag(reader);
    if (smooths && read_flag(reader))
        skip_floats(reader, 6);

    /* The filter that preserves edges may have its own sharpness, weights and strengths. */
    if (read_bits(reader, 2)) {
        if (!is_modular && read_flag(reader))
            skip_floats(reader, 8);
        if (read_flag(reader))
            skip_floats(reader, 5);
        if (read_flag(reader))
            skip_floats(reader, is_modular ? 3 : 4);
        skip_floats(reader, is_modular ? 1 : 0);
    }
    expect_no_extensions(reader);
}

static struct frame read_frame_header(struct reader *reader, const struct image *image)
{
    struct frame frame = {.size = image->size, .reduction = 1, .group_side = 256, .passes = 1};
    frame.is_last = read_flag(reader);
    if (frame.is_last)
        return frame;

    read_frame_coding(reader, image, &frame);
    if (frame.type == FRAME_LOW_FREQUENCY)
        frame.reduction <<= 3 * (read_bits(reader, 2) + 1);
    else if (read_flag(reader))
        read_crop(reader, image, &frame);

    if (frame.type == FRAME_REFERENCE)
        read_bits(reader, 3); /* Where and how it is kept. */
    else if (frame.type != FRAME_LOW_FREQUENCY)
        read_composition(reader, image, &frame);
    skip_name(reader);
    skip_filters(reader, frame.is_modular);
    expect_no_extensions(reader);
    return frame;
}

static uint64_t count_groups(const struct frame *frame, uint64_t side)
{
    return divide_up(frame->size.width, side * frame->reduction) *
           divide_up(frame->size.height, side * frame->reduction);
}

/* Two sections are of the whole frame. The others are of a group of the low frequencies, or of one
 * pass of a group. A frame of one group and one pass has them all in one. */
static uint64_t count_sections(const struct frame *frame)
{
    uint64_t count = count_groups(frame, frame->group_side) * frame->passes;
    return count == 1 ? 1 : 2 + count_groups(frame, 8 * frame->group_side) + count;
}

static void skip_sections(struct reader *reader, uint64_t count)
{
    /* This is twice what the largest group takes with four channels of plain floats. */
    const uint64_t largest_section = UINT64_C(1) << 25;
    if (read_flag(reader))
        jxl_skip_permutation(reader, (uint32_t)count);
    expect_padding(reader);

    uint64_t bytes = 0;
    for (uint64_t i = 0; i < count && !reader->is_lost; i++) {
        uint32_t size = read_number(reader, &SECTION);
        reader->is_lost = reader->is_lost || size > largest_section;
        bytes += size;
    }
    expect_padding(reader);
    reader->position += 8 * bytes;
}

struct jxl_extent jxl_follow_codestream(struct window *window, uint64_t start)
{
    struct reader reader = {.window = window,
                            .position = 8 * (start + strlen(JXL_CODESTREAM_SIGNATURE)),
                            .is_lost = !window_has(window, start, JXL_CODESTREAM_SIGNATURE)};
    struct image image = read_image_header(&reader);

    uint64_t sections = 0;
    for (size_t i = 0; i < MOST_FRAMES && !reader.is_lost; i++) {
        struct frame frame = read_frame_header(&reader, &image);
        uint64_t count = count_sections(&frame);
        sections += count;
        if (sections > MOST_SECTIONS)
            break;

        skip_sections(&reader, count);
        if (frame.is_last && !reader.is_lost && reader.position / 8 <= window->source->size)
            return (struct jxl_extent){.end = reader.position / 8, .sections = sections};
    }
    return (struct jxl_extent){0};
}
