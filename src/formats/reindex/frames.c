#include "formats/reindex/frames.h"

#include "base/bounds.h"
#include "formats/jpeg/jpeg.h"

enum { MOST_NAL_UNITS = 4096 };

#define LONGEST_PREFIX (1 * MIB)

struct nal {
    uint64_t body, end;
    enum nal_role role;
};

static uint32_t length_at(const struct coding *coding, const uint8_t *head)
{
    uint32_t length = 0;
    for (unsigned i = 0; i < coding->length_size; i++)
        length = length << 8 | head[i];
    return length;
}

static enum nal_role role_at(const struct coding *coding, const uint8_t *head)
{
    uint32_t length = length_at(coding, head);
    if (!length || length > LARGEST_SAMPLE)
        return NAL_INVALID;
    return coding_syntax(coding)->role(head + coding->length_size, length);
}

static struct nal nal_at(struct window *window, const struct coding *coding, uint64_t start)
{
    const uint8_t *head = window_peek(window, start, coding->length_size + NAL_HEAD_SIZE);
    if (!head)
        return (struct nal){.role = NAL_INVALID};
    uint64_t body = start + coding->length_size;
    return (struct nal){
        .body = body, .end = body + length_at(coding, head), .role = role_at(coding, head)};
}

bool frame_may_start(const struct coding *coding, const uint8_t head[FRAME_HEAD_SIZE])
{
    if (coding->codec == PICTURES_JPEG)
        return jpeg_recognise(head);
    if (coding->codec == PICTURES_NONE)
        return false;

    enum nal_role role = role_at(coding, head);
    return role != NAL_INVALID && role != NAL_SUFFIX;
}

/* A coded picture is smaller than its bare pixels, unless it is tiny. */
static uint64_t largest_slice(const struct slice *slice)
{
    return MAX(3 * (uint64_t)slice->sequence.pixels, 64 * KIB);
}

static bool read_slice(struct window *window, const struct coding *coding, struct nal nal,
                       struct slice *slice)
{
    size_t size = MIN(nal.end - nal.body, SLICE_HEAD_SIZE);
    const uint8_t *bytes = window_peek(window, nal.body, size);
    return bytes && coding_syntax(coding)->read_slice(coding, bytes, size, slice) &&
           nal.end - nal.body <= largest_slice(slice);
}

static bool read_prefix(struct window *window, struct coding *coding, struct nal nal)
{
    size_t size = MIN(nal.end - nal.body, LONGEST_SET);
    const uint8_t *bytes = window_peek(window, nal.body, size);
    return bytes && nal.end - nal.body <= (nal.role == NAL_PREFIX ? LONGEST_PREFIX : LONGEST_SET) &&
           coding_note_set(coding, nal.role, bytes, size);
}

/* The two fields of an interlaced frame make one sample. */
static bool joins_frame(const struct slice *first, const struct slice *slice, bool *has_two_fields)
{
    if (slice->number != first->number)
        return false;
    if (!slice->is_first)
        return *has_two_fields || slice->restarts == first->restarts;

    bool is_second_field = !*has_two_fields && first->is_field && slice->is_field &&
                           slice->is_bottom_field != first->is_bottom_field;
    *has_two_fields |= is_second_field;
    return is_second_field;
}

/* A prefix after a slice is the frame's only if another of its slices follows. */
static bool read_nal_units(struct window *window, struct coding *coding, struct frame *frame)
{
    bool has_two_fields = false;
    uint64_t at = frame->start;
    for (int i = 0; i < MOST_NAL_UNITS && at - frame->start < LARGEST_SAMPLE; i++) {
        struct nal nal = nal_at(window, coding, at);
        struct slice slice;
        if (nal.role == NAL_INVALID)
            break;

        if (nal.role == NAL_SUFFIX) {
            if (at != frame->end || nal.end - nal.body > largest_slice(&frame->slice))
                break;
            frame->end = nal.end;
        } else if (nal.role == NAL_SLICE) {
            if (!read_slice(window, coding, nal, &slice) ||
                !(frame->end ? joins_frame(&frame->slice, &slice, &has_two_fields)
                             : slice.is_first))
                break;
            if (!frame->end)
                frame->slice = slice;
            frame->end = nal.end;
        } else if ((frame->end && nal.role == NAL_SEQUENCE_SET) ||
                   !read_prefix(window, coding, nal)) {
            break;
        }
        at = nal.end;
    }
    return frame->end && frame->end - frame->start <= LARGEST_SAMPLE;
}

bool frame_read(struct window *window, struct coding *coding, uint64_t start, struct frame *frame)
{
    enum { FIRST_SEGMENT_NAME = 6 };
    *frame = (struct frame){.start = start};
    if (coding->codec != PICTURES_JPEG)
        return read_nal_units(window, coding, frame);

    /* A photograph is no frame, though it may have been written over one. */
    frame->end = start + FRAME_HEAD_SIZE;
    frame->slice = (struct slice){.is_first = true, .is_intra = true, .restarts = true};
    return window_has(window, start, JPEG_SIGNATURE) &&
           !window_has(window, start + FIRST_SEGMENT_NAME, "Exif");
}

/* Some encoders pad a NAL unit with zeros. Those of a hole begin with a sector, or just before it
 * by chance, and fill it. */
static bool is_padding(struct window *window, uint64_t start, uint64_t end)
{
    enum { CHANCE_ZEROS = 2 };
    uint64_t boundary = divide_up(start, SECTOR_SIZE) * SECTOR_SIZE;
    const uint8_t *sector =
        boundary - start <= CHANCE_ZEROS ? window_peek(window, boundary, SECTOR_SIZE) : NULL;
    if (sector && is_filled(sector, SECTOR_SIZE, 0))
        return false;

    size_t size;
    for (uint64_t at = start; at < end; at += size) {
        const uint8_t *bytes = window_until(window, at, end, &size);
        if (!bytes || !is_filled(bytes, size, 0))
            return false;
    }
    return true;
}

/* A writer never lets 0 or 2 follow two zeros, except in the start codes that some leave in. Nor
 * does a coder give a long row of FF, which is how erased flash reads. */
static bool nal_holds(struct window *window, struct nal nal)
{
    enum { LOOKAHEAD = 3, ERASED_BYTES = 64 };
    size_t size;
    for (uint64_t at = nal.body; at + LOOKAHEAD < nal.end; at += size - LOOKAHEAD) {
        const uint8_t *bytes = window_peek(window, at, size = MIN(nal.end - at, WINDOW_SIZE));
        if (!bytes)
            return false;

        const uint8_t *last = bytes + size - LOOKAHEAD;
        for (const uint8_t *zero = bytes; (zero = memchr(zero, 0, (size_t)(last - zero))); zero++) {
            if (zero[1] != 0 || zero[2] == 1 || zero[2] > 2 || (zero[2] == 0 && zero[3] == 1))
                continue;
            return is_padding(window, at + (size_t)(zero - bytes), nal.end);
        }
    }

    const uint8_t *end = nal.role == NAL_SLICE && nal.end - nal.body > ERASED_BYTES
                             ? window_peek(window, nal.end - ERASED_BYTES, ERASED_BYTES)
                             : NULL;
    return !end || !is_filled(end, ERASED_BYTES, 0xFF);
}

bool frame_holds(struct window *window, const struct coding *coding, struct frame *frame)
{
    if (coding->codec == PICTURES_JPEG) {
        uint64_t length = 0;
        enum verdict verdict = jpeg_judge_picture(window, frame->start, &length);
        frame->end = frame->start + length;
        return verdict_is_valid(verdict) && length <= LARGEST_SAMPLE;
    }

    if (frame->end > window->source->size)
        return false;
    for (uint64_t at = frame->start; at < frame->end;) {
        struct nal nal = nal_at(window, coding, at);
        if (nal.role == NAL_INVALID || (nal.role == NAL_SLICE && !nal_holds(window, nal)))
            return false;
        at = nal.end;
    }
    return true;
}

bool frame_is_filled_out(struct window *window, const struct coding *coding, uint64_t start,
                         uint64_t end)
{
    uint64_t at = start;
    for (int i = 0; i < MOST_NAL_UNITS && at + coding->length_size < end; i++) {
        const uint8_t *head = window_peek(window, at, coding->length_size);
        uint32_t length = head ? length_at(coding, head) : 0;
        if (!length)
            return is_padding(window, at, end);
        at += coding->length_size + (uint64_t)length;
    }
    return at <= end;
}

/* The order is the one with these low bits that is nearest to the last reference frame's. */
static int64_t order_of(const struct numbering *numbering, const struct slice *slice)
{
    if (slice->restarts)
        return slice->order;
    if (!slice->sequence.order_bits)
        return numbering->highest_order + 1;

    int64_t range = INT64_C(1) << slice->sequence.order_bits;
    int64_t step =
        (int64_t)((slice->order - (uint64_t)numbering->reference_order) % (uint64_t)range);
    return numbering->reference_order + (step > range / 2 ? step - range : step);
}

/* If a restart was lost too, the frame's own count says how many frames have come since. */
uint32_t numbering_gap(const struct numbering *numbering, const struct slice *slice)
{
    enum { USUAL_STEP = 2, USUAL_REORDERED_STEP = 16 };
    if (slice->restarts)
        return 0;
    if (!numbering->has_begun)
        return 1;

    if (slice->sequence.number_bits) {
        uint32_t range = UINT32_C(1) << slice->sequence.number_bits;
        return MIN((slice->number - numbering->next_number) % range, slice->number + range / 4);
    }

    int64_t step = order_of(numbering, slice) - numbering->highest_order;
    int64_t usual = slice->sequence.is_reordered ? USUAL_REORDERED_STEP : USUAL_STEP;
    int64_t reach = numbering->largest_step ? numbering->largest_step : usual;
    if (step > 0)
        return (uint32_t)MAX(step - (slice->sequence.is_reordered ? MAX(reach, usual) : reach), 0);
    return slice->sequence.is_reordered && step < 0 && -step < reach ? 0 : slice->order + 1;
}

int64_t numbering_add(struct numbering *numbering, const struct slice *slice)
{
    int64_t order = order_of(numbering, slice);
    if (slice->restarts || !numbering->has_begun)
        numbering->highest_order = order;
    numbering->largest_step = MAX(numbering->largest_step, order - numbering->highest_order);
    numbering->highest_order = MAX(numbering->highest_order, order);
    if (slice->is_reference || !numbering->has_begun)
        numbering->reference_order = order;

    numbering->next_number = slice->number + (slice->is_reference ? 1 : 0);
    numbering->has_begun = true;
    return order;
}
