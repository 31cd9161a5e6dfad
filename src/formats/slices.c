#include "formats/slices.h"

/* All are in bytes. */
enum {
    /* A decoder reads a little ahead, so fewer spoilt bytes might change nothing. */
    SPOILT_SIZE = 48,

    /* A shorter slice may be little more than its header, which is not to be spoilt. */
    SHORTEST_SLICE = PRIMER_SLICE_BYTES + SPOILT_SIZE,

    /* A block of a picture takes about as long to prepare as so many bytes take to decode. */
    WORK_PER_BLOCK = 4,
};

/* The byte that follows two zeros in a NAL unit, so that they cannot begin a start code. */
enum { ESCAPE = 3 };

void slice_name_codec(struct slice_trial *slice, bool is_hevc)
{
    slice->is_hevc = is_hevc;
    memcpy(slice->trial.settings.name, is_hevc ? "hevc" : "h264", sizeof "h264");
}

bool slice_read(struct window *window, uint64_t start, uint64_t end, byte_list *bytes)
{
    size_t size;
    for (uint64_t at = start; at < end; at += size) {
        const uint8_t *part = window_until(window, at, end, &size);
        if (!part)
            return false;
        if (!bytes_append(bytes, part, size, window->err))
            return window_fail(window);
    }
    return true;
}

void slice_set_length(byte_list *bytes, size_t start, unsigned length_size)
{
    size_t length = bytes->count - start;
    for (unsigned i = 1; i <= length_size; i++, length >>= 8)
        bytes->items[start - i] = (uint8_t)length;
}

/* False if there is no result. */
static bool try_frame(struct slice_trial *slice, struct tried_frame *tried)
{
    struct error err;
    if (!codec_try_frame(slice->codec, &slice->trial, tried, &err)) {
        if (!error_is_codecs(&err)) {
            *slice->window->err = err;
            slice->window->failed = true;
        }
        return false;
    }
    slice->work += slice->trial.frame.count + (uint64_t)tried->blocks * WORK_PER_BLOCK;
    return true;
}

/* Tries the frame with the bytes from OFFSET on spoilt, and tells whether the decoder noticed. */
static bool try_spoilt(struct slice_trial *slice, size_t offset, bool *was_read)
{
    uint8_t kept[SPOILT_SIZE];
    uint8_t *bytes = slice->trial.frame.items + offset;
    memcpy(kept, bytes, sizeof kept);
    for (size_t i = 0; i < sizeof kept; i++)
        bytes[i] = (uint8_t)(~kept[i] | 4);

    struct tried_frame tried;
    bool done = try_frame(slice, &tried);
    memcpy(bytes, kept, sizeof kept);
    *was_read = done && tried.digest != slice->tried.digest;
    return done;
}

/* Tries the frame with more bytes after the slice, and tells whether the decoder wanted them. */
static bool try_longer(struct slice_trial *slice, bool *was_read)
{
    static const char more[] = "Only a decoder that has lost its way reads as far as this.";
    byte_list *frame = &slice->trial.frame;
    if (!bytes_append(frame, more, sizeof more - 1, slice->window->err))
        return window_fail(slice->window);
    slice_set_length(frame, slice->start, slice->length_size);

    struct tried_frame tried;
    bool done = try_frame(slice, &tried);
    frame->count -= sizeof more - 1;
    slice_set_length(frame, slice->start, slice->length_size);
    *was_read = done && tried.digest != slice->tried.digest;
    return done;
}

/* An encoder may pad a slice with zeros, bare or escaped. */
static void drop_padding(struct slice_trial *slice)
{
    byte_list *frame = &slice->trial.frame;
    while (frame->count > slice->start + 2) {
        const uint8_t *last = vec_last(frame);
        if (*last != 0 && !(*last == ESCAPE && get_be16(last - 2) == 0))
            break;
        frame->count--;
    }
    slice_set_length(frame, slice->start, slice->length_size);
}

enum finding_of_appraisal slice_appraise(struct slice_trial *slice)
{
    drop_padding(slice);
    size_t end = slice->trial.frame.count;
    if (end < slice->start + SHORTEST_SLICE || !try_frame(slice, &slice->tried))
        return APPRAISED_UNKNOWN;
    if (slice->tried.breaches)
        return APPRAISED_FLAWED;

    bool reads_end;
    if (!slice->tried.blocks_written || !try_spoilt(slice, end - SPOILT_SIZE, &reads_end))
        return APPRAISED_UNKNOWN;
    if (!reads_end)
        return APPRAISED_FLAWED;

    /* The decoder of H.264 takes it for a breach if it must read beyond the end. */
    bool reads_on = false;
    if (slice->is_hevc && !try_longer(slice, &reads_on))
        return APPRAISED_UNKNOWN;
    return reads_on ? APPRAISED_FLAWED : APPRAISED_SOUND;
}

size_t slice_find_stop(struct slice_trial *slice, size_t from, size_t step)
{
    size_t low = MAX(from, slice->start + PRIMER_SLICE_BYTES);
    size_t high = slice->trial.frame.count;
    while (low + MAX(step / 2, 2 * (size_t)SPOILT_SIZE) < high) {
        size_t middle = low + (high - low) / 2;
        bool was_read;
        if (!try_spoilt(slice, middle, &was_read))
            break;
        if (was_read)
            low = middle;
        else
            high = middle;
    }
    return high;
}
