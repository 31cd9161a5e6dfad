/* FLAC (RFC 9639). Blocks of metadata are followed by numbered frames, each with a checksum. A
 * frame does not give its length, so its codes are stepped over, though no sound is made of them.
 * The first block tells how many samples there are, and thus which frame is the last. Where frames
 * are lost, the numbers of the later ones show that the file goes on. */
#include "formats/flac.h"

enum { BLOCK_HEAD_SIZE = 4, IS_LAST_BLOCK = 0x80, BLOCK_PADDING = 1, MOST_BLOCKS = 4096 };
enum { STREAM_PROPERTIES = 18 }; /* The offset of the rate, channels, depth and count of samples. */
enum { LARGEST_FRAME = 10 };     /* The offset of the most samples that a frame has. */
enum { FRAME_SYNC = 0x7FFC, CRC_POLYNOMIAL = 0x8005, ID3V1_SIZE = 128 };

/* No sample takes so many bits, and the limit keeps a blank stretch from being read to its end. */
enum { LONGEST_UNARY = 1 << 24 };

/* These bound the search for the frames after a hole. Noise has a false start in each 32 KB. */
enum { LONGEST_HOLE = 1 << 20, MOST_HOLES = 16, MOST_STARTS_TRIED = 128 };

/* Reads bits, the highest first, and keeps the checksum of the bytes that it has begun. */
struct reader {
    struct window *window;
    uint64_t offset;      /* Of the next byte. */
    const uint8_t *bytes; /* So many `left` from there on are in the window. */
    size_t left;
    uint64_t bits; /* Its lowest `count` bits have not been read yet. */
    unsigned count;
    bool broken; /* The bytes ran out, or held something impossible. */
    uint16_t crc;
    uint16_t crc_of_byte[256];
};

struct frame {
    uint64_t number; /* Of the frame, or of its first sample if `counts_samples`. */
    bool counts_samples;
    uint32_t samples;
    unsigned depth;
    unsigned channel_code;
};

struct block {
    uint64_t body, end;
    unsigned type;
    bool is_last;
};

static void make_crc_table(struct reader *reader)
{
    for (unsigned byte = 0; byte < COUNT_OF(reader->crc_of_byte); byte++) {
        unsigned crc = byte << 8;
        for (int bit = 0; bit < 8; bit++)
            crc = (crc << 1) ^ (crc & 0x8000 ? CRC_POLYNOMIAL : 0);
        reader->crc_of_byte[byte] = (uint16_t)crc;
    }
}

static void load_byte(struct reader *reader)
{
    if (!reader->left)
        reader->bytes = window_next(reader->window, reader->offset, &reader->left);

    uint8_t byte = UINT8_MAX;
    if (reader->bytes) {
        byte = *reader->bytes++;
        reader->left--;
        reader->offset++;
    } else {
        reader->left = 0;
        reader->broken = true;
    }
    reader->crc = (uint16_t)(reader->crc << 8) ^ reader->crc_of_byte[(reader->crc >> 8) ^ byte];
    reader->bits = reader->bits << 8 | byte;
    reader->count += 8;
}

/* COUNT is at most 32. */
static uint32_t read_bits(struct reader *reader, unsigned count)
{
    while (reader->count < count)
        load_byte(reader);
    reader->count -= count;
    return (uint32_t)(reader->bits >> reader->count & ((UINT64_C(1) << count) - 1));
}

static void skip_bits(struct reader *reader, uint64_t count)
{
    for (; count > 32 && !reader->broken; count -= 32)
        read_bits(reader, 32);
    read_bits(reader, (unsigned)MIN(count, 32));
}

/* Counts the zeros before the next one. */
static uint32_t read_unary(struct reader *reader)
{
    for (uint32_t zeros = 0; zeros < LONGEST_UNARY; load_byte(reader)) {
        unsigned unread = (unsigned)reader->bits & ((1U << reader->count) - 1);
        if (unread) {
            unsigned after = 31 - (unsigned)__builtin_clz(unread);
            zeros += reader->count - after - 1;
            reader->count = after;
            return zeros;
        }
        zeros += reader->count;
        reader->count = 0;
    }
    reader->count = 0;
    reader->broken = true;
    return 0;
}

/* A number that is coded as UTF-8 codes a character. */
static uint64_t read_coded_number(struct reader *reader)
{
    unsigned ones = 0;
    while (ones < 7 && read_bits(reader, 1))
        ones++;
    uint64_t number = read_bits(reader, ones < 7 ? 7 - ones : 1);
    for (unsigned i = 1; i < ones; i++)
        number = number << 6 | (read_bits(reader, 8) & 0x3F);
    return number;
}

static uint32_t read_sample_count(struct reader *reader, unsigned code)
{
    enum { IN_8_BITS = 6, IN_16_BITS = 7 };
    static const uint16_t counts[] = {0,   192, 576,  1152, 2304, 4608, 0,     0,
                                      256, 512, 1024, 2048, 4096, 8192, 16384, 32768};
    if (code == IN_8_BITS || code == IN_16_BITS)
        return read_bits(reader, code == IN_8_BITS ? 8 : 16) + 1;
    return counts[code];
}

/* The header's own checksum is stepped over, since the frame's covers the header too. */
static bool read_frame_header(struct reader *reader, unsigned usual_depth, struct frame *frame)
{
    enum { RATE_IN_8_BITS = 12, RATE_FORBIDDEN = 15, LAST_CHANNEL_CODE = 10 };
    static const uint8_t depths[] = {0, 8, 12, 0, 16, 20, 24, 32};
    if (read_bits(reader, 15) != FRAME_SYNC)
        return false;

    frame->counts_samples = read_bits(reader, 1);
    unsigned count_code = read_bits(reader, 4);
    unsigned rate_code = read_bits(reader, 4);
    frame->channel_code = read_bits(reader, 4);
    unsigned depth_code = read_bits(reader, 4) >> 1;
    frame->depth = depth_code ? depths[depth_code] : usual_depth;
    frame->number = read_coded_number(reader);
    frame->samples = read_sample_count(reader, count_code);

    if (rate_code >= RATE_IN_8_BITS)
        skip_bits(reader, rate_code == RATE_IN_8_BITS ? 8 : 16);
    skip_bits(reader, 8);
    return frame->samples && frame->depth && rate_code != RATE_FORBIDDEN &&
           frame->channel_code <= LAST_CHANNEL_CODE;
}

/* What a predictor got wrong is stored in equal partitions, less the first ORDER samples. */
static bool skip_residual(struct reader *reader, uint32_t samples, unsigned order)
{
    unsigned method = read_bits(reader, 2);
    unsigned parameter_bits = 4 + method;
    uint32_t partitions = 1U << read_bits(reader, 4);
    if (method > 1 || samples / partitions < order)
        return false;

    for (uint32_t i = 0; i < partitions && !reader->broken; i++) {
        uint32_t count = samples / partitions - (i ? 0 : order);
        unsigned parameter = read_bits(reader, parameter_bits);
        if (parameter == (1U << parameter_bits) - 1) {
            skip_bits(reader, (uint64_t)count * read_bits(reader, 5));
            continue;
        }
        for (; count && !reader->broken; count--) {
            read_unary(reader);
            read_bits(reader, parameter);
        }
    }
    return true;
}

static bool skip_subframe(struct reader *reader, uint32_t samples, unsigned depth)
{
    enum { CONSTANT, VERBATIM, FIRST_FIXED = 8, LAST_FIXED = 12, FIRST_LINEAR = 32, TYPES = 64 };
    unsigned type = read_bits(reader, 7);
    uint32_t wasted = read_bits(reader, 1) ? read_unary(reader) + 1 : 0;
    if (wasted > depth)
        return false;
    uint64_t width = depth - wasted;

    if (type == CONSTANT || type == VERBATIM) {
        skip_bits(reader, width * (type == CONSTANT ? 1 : samples));
        return true;
    }
    if (type >= FIRST_FIXED && type <= LAST_FIXED) {
        skip_bits(reader, width * (type - FIRST_FIXED));
        return skip_residual(reader, samples, type - FIRST_FIXED);
    }
    if (type < FIRST_LINEAR || type >= TYPES)
        return false;

    /* The first samples, the width of a coefficient, a shift, and the coefficients. */
    unsigned order = type - FIRST_LINEAR + 1;
    skip_bits(reader, width * order);
    uint64_t precision = read_bits(reader, 4) + 1;
    skip_bits(reader, 5 + precision * order);
    return skip_residual(reader, samples, order);
}

/* True if a whole frame lies next, and its checksum holds. */
static bool read_frame(struct reader *reader, unsigned usual_depth, struct frame *frame)
{
    enum { LEFT_AND_SIDE = 8, SIDE_AND_RIGHT = 9 };
    reader->crc = 0;
    if (!read_frame_header(reader, usual_depth, frame))
        return false;

    /* A channel that holds the difference of two has one more bit. */
    bool has_side = frame->channel_code >= LEFT_AND_SIDE;
    unsigned side = frame->channel_code == SIDE_AND_RIGHT ? 0 : 1;
    unsigned channels = has_side ? 2 : frame->channel_code + 1;
    for (unsigned i = 0; i < channels; i++)
        if (!skip_subframe(reader, frame->samples, frame->depth + (has_side && i == side)))
            return false;

    skip_bits(reader, reader->count + 16);
    return !reader->broken && reader->crc == 0;
}

static bool read_block(struct window *window, uint64_t at, struct block *block)
{
    const uint8_t *head = window_peek(window, at, BLOCK_HEAD_SIZE);
    if (!head)
        return false;
    *block = (struct block){.body = at + BLOCK_HEAD_SIZE,
                            .end = at + BLOCK_HEAD_SIZE + (get_be32(head) & 0xFFFFFF),
                            .type = head[0] & (IS_LAST_BLOCK - 1U),
                            .is_last = head[0] & IS_LAST_BLOCK};
    return block->end <= window->source->size;
}

/* Where the first frame lies, or 0. */
static uint64_t end_of_metadata(struct window *window, uint64_t start)
{
    struct block block = {.end = start + TAG_SIZE};
    for (size_t i = 0; i < MOST_BLOCKS && read_block(window, block.end, &block); i++)
        if (block.is_last)
            return block.end;
    return 0;
}

static bool is_next_frame(struct frame last, struct frame frame)
{
    /* Early encoders counted samples without saying so. */
    return frame.number == last.number + last.samples ||
           (!frame.counts_samples && frame.number == last.number + 1);
}

/* What the first block says of the whole stream. */
struct properties {
    uint64_t samples; /* It is 0 if the encoder could not know. */
    uint32_t frame_samples;
    unsigned depth;
};

struct walk {
    struct reader reader;
    struct properties properties;
    uint64_t start, end; /* Of the frames so far. */
    uint64_t samples;    /* Those that were lost in holes count too. */
    struct frame last;
    unsigned holes;
    bool ends_in_broken_frame; /* The next frame has its header, but is not whole. */
};

static void take_frame(struct walk *walk, struct frame frame)
{
    walk->samples += frame.samples;
    walk->end = walk->reader.offset;
    walk->last = frame;
}

/* Takes the frames that follow one another. */
static void follow_frames(struct walk *walk)
{
    for (;;) {
        struct frame frame = {0};
        bool is_whole = read_frame(&walk->reader, walk->properties.depth, &frame);
        bool is_next = frame.samples && (!walk->samples || is_next_frame(walk->last, frame));
        if (!is_whole || !is_next) {
            walk->ends_in_broken_frame = is_next;
            return;
        }
        take_frame(walk, frame);
    }
}

/* Without a count of samples, a frame that is shorter than the usual shows the end. */
static bool may_go_on(const struct walk *walk)
{
    if (walk->properties.samples)
        return walk->samples < walk->properties.samples;
    return !walk->samples || walk->last.counts_samples ||
           walk->last.samples >= walk->properties.frame_samples;
}

/* Takes the frame at AT if it is whole, and if the samples before it could have filled the hole. */
static bool resume_at(struct walk *walk, uint64_t at)
{
    /* Sound in a hole is taken to be compressed at most so many times better than the rest. */
    enum { LEEWAY = 8, SMALLEST_FRAME = 10 };
    struct reader *reader = &walk->reader;
    reader->offset = at;
    reader->left = 0;
    reader->count = 0;
    reader->broken = false;

    struct frame frame;
    if (!read_frame(reader, walk->properties.depth, &frame))
        return false;

    uint64_t usual = MAX(walk->properties.frame_samples, 1);
    uint64_t first_sample = frame.counts_samples ? frame.number : frame.number * usual;
    uint64_t frames = walk->samples / usual;
    uint64_t frame_size = MAX(frames ? (walk->end - walk->start) / frames : 0, SMALLEST_FRAME);
    uint64_t most_lost = (1 + LEEWAY * (at - walk->end) / frame_size) * usual;
    if (first_sample < walk->samples || first_sample > walk->samples + most_lost)
        return false;

    walk->samples = first_sample;
    take_frame(walk, frame);
    return true;
}

static bool is_frame_sync(const uint8_t *bytes)
{
    return get_be16(bytes) >> 1 == FRAME_SYNC;
}

/* Looks for this stream's frames beyond the place where they broke off, but not in another file. */
static bool cross_hole(struct walk *walk)
{
    struct window *window = walk->reader.window;
    unsigned tried = 0;
    for (uint64_t at = walk->end + 1; at < walk->end + LONGEST_HOLE; at++) {
        const uint8_t *bytes = at % SECTOR_SIZE ? NULL : window_peek(window, at, SECTOR_SIZE);
        if (bytes && format_of_start(bytes))
            return false;

        bytes = window_peek(window, at, sizeof(uint16_t));
        if (!bytes || (is_frame_sync(bytes) && ++tried > MOST_STARTS_TRIED))
            return false;
        if (is_frame_sync(bytes) && resume_at(walk, at))
            return true;
    }
    return false;
}

static bool read_properties(struct window *window, uint64_t start, struct properties *properties)
{
    const uint8_t *head = window_peek(window, start, STREAM_PROPERTIES + sizeof(uint64_t));
    if (!head)
        return false;

    uint64_t field = get_be64(head + STREAM_PROPERTIES);
    *properties = (struct properties){.samples = field & ((UINT64_C(1) << 36) - 1),
                                      .frame_samples = get_be16(head + LARGEST_FRAME),
                                      .depth = (unsigned)(field >> 36 & 31) + 1};
    return true;
}

enum verdict flac_measure_from(struct window *window, uint64_t start, struct measurement *found)
{
    uint64_t first = end_of_metadata(window, start);
    struct walk walk = {
        .reader = {.window = window, .offset = first}, .start = first, .end = first};
    if (!first || !read_properties(window, start, &walk.properties))
        return VERDICT_INVALID;

    make_crc_table(&walk.reader);
    follow_frames(&walk);
    for (; walk.holes < MOST_HOLES && may_go_on(&walk) && cross_hole(&walk); walk.holes++)
        follow_frames(&walk);
    found->length = walk.end;

    uint64_t declared = walk.properties.samples;
    if (walk.samples < declared)
        return VERDICT_INVALID;
    if (window_has(window, found->length, "TAG") && window_peek(window, found->length, ID3V1_SIZE))
        found->length += ID3V1_SIZE;
    if (walk.holes)
        return VERDICT_INVALID;
    if (!declared && walk.ends_in_broken_frame)
        return VERDICT_UNFINISHED;

    /* An encoder that wrote to a pipe gives no count, and then nothing shows that all is there. */
    return declared && walk.samples == declared ? VERDICT_PROVEN : VERDICT_PLAUSIBLE;
}

static enum verdict measure_flac(struct window *window, struct measurement *found)
{
    return flac_measure_from(window, 0, found);
}

static bool holds_only_zeros(struct window *window, uint64_t at, uint64_t end)
{
    const uint8_t *bytes;
    for (size_t size; (bytes = window_until(window, at, end, &size)); at += size)
        if (!is_filled(bytes, size, 0))
            return false;
    return true;
}

/* No checksum covers the metadata, where a picture of the cover can fill many cells. */
static bool has_unchecked_cell(struct window *window, uint32_t cell_bytes)
{
    struct block block = {.end = TAG_SIZE};
    for (size_t i = 0; i < MOST_BLOCKS && !block.is_last; i++) {
        if (!read_block(window, block.end, &block))
            break;
        bool fills_cell = (divide_up(block.body, cell_bytes) + 1) * cell_bytes <= block.end;
        if (fills_cell &&
            (block.type != BLOCK_PADDING || !holds_only_zeros(window, block.body, block.end)))
            return true;
    }
    return false;
}

/* The first block is of type 0, and has 34 bytes. */
static bool is_flac(const uint8_t *head)
{
    return tag_is(head, "fLaC") && (get_be32(head + TAG_SIZE) & INT32_MAX) == 34;
}

bool flac_begins_at(struct window *window, uint64_t start)
{
    const uint8_t *head = window_peek(window, start, TAG_SIZE + BLOCK_HEAD_SIZE);
    return head && is_flac(head);
}

/* It does not claim SCRUTINY_CHECKSUM, which would vouch for doubtful sectors in the metadata. */
const struct format flac_format = {
    .name = "FLAC",
    .extension = "flac",
    .extensions = STRINGS("FLAC"),
    .scrutiny = SCRUTINY_FRAMES,
    .is_recording = true,
    .recognise = is_flac,
    .measure = measure_flac,
    .has_unchecked_cell = has_unchecked_cell,
};
