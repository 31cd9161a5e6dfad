/* Listing the sections of a plan, and going through them in order. */
#include "formats/stream/stream.h"

/* The slots of the stream's cursor. */
enum { NEXT_SECTION, SECTION_END, SECTION_PAYLOAD };

/* A NAL unit comes after its length, and the top bit of its first byte is never set. */
enum { NAL_LENGTH_SIZE = 4, NAL_HEAD_SIZE = 5, NAL_FORBIDDEN_BIT = 0x80 };

bool plan_add(struct window *window, struct plan *plan, struct section section)
{
    if (plan->sections.count == MOST_SECTIONS)
        return false;
    if (!vec_push(&plan->sections, window->err, section))
        return window_fail(window);
    return true;
}

bool plan_add_known(struct window *window, struct plan *plan, uint64_t offset, uint32_t size)
{
    byte_list *known = &plan->known;
    if (!vec_reserve(known, size, window->err))
        return window_fail(window);

    const uint8_t *bytes;
    size_t step;
    while ((bytes = window_until(window, offset + known->count, offset + size, &step))) {
        memcpy(known->items + known->count, bytes, step);
        known->count += step;
    }

    struct section section = {.offset = offset, .size = size, .payload = PAYLOAD_KNOWN};
    return known->count == size && plan_add(window, plan, section);
}

static uint64_t left_in_section(const struct stream *stream)
{
    return stream->cursor[SECTION_END] - stream->decoder.position;
}

/* Whether a NAL unit with this first byte is a slice in H.264 or in HEVC, and in neither of them a
 * message or filler. Cameras put blank stretches into those. */
static bool is_surely_slice(uint8_t head)
{
    enum { AVC_TYPE_BITS = 0x1F, AVC_SLICE = 1, AVC_IDR_SLICE = 5, AVC_SEI = 6, AVC_FILLER = 12 };
    enum { HEVC_FIRST_OTHER = 0x40 };
    unsigned avc_type = head & AVC_TYPE_BITS;
    if (avc_type == AVC_SLICE || avc_type == AVC_IDR_SLICE)
        return true;
    return head < HEVC_FIRST_OTHER && head % 2 == 0 && head != AVC_SEI && head != AVC_FILLER;
}

/* The NAL units of a frame must fill it exactly. The field has taken this one's first byte. */
static void after_nal_head(struct stream *stream)
{
    uint32_t length = get_be32(stream->field);
    if (length == 0 || length - 1 > left_in_section(stream) ||
        (stream->field[NAL_LENGTH_SIZE] & NAL_FORBIDDEN_BIT)) {
        stream_refute(stream);
        return;
    }
    stream_confirm(stream);
    stream->in_slice = is_surely_slice(stream->field[NAL_LENGTH_SIZE]);
    stream->slice_has_blank = false;
    stream_expect(stream, PAYLOAD_COMPRESSED, length - 1);
}

static void after_chunk_tag(struct stream *stream)
{
    if (!is_tag(stream->field)) {
        stream_refute(stream);
        return;
    }
    stream_confirm(stream);
    stream_expect(stream, PAYLOAD_OPAQUE, left_in_section(stream));
}

/* Expects a field of HEAD_SIZE bytes, if the SIZE bytes that the section still has hold one. */
static void expect_head(struct stream *stream, size_t head_size, uint64_t size)
{
    if (size < head_size)
        stream_expect(stream, PAYLOAD_OPAQUE, size);
    else
        stream_expect(stream, PAYLOAD_FIELD, head_size);
}

static void begin_section(struct stream *stream, struct section section)
{
    stream->cursor[SECTION_END] = section.offset + section.size;
    stream->cursor[SECTION_PAYLOAD] = section.payload;
    if (section.payload == PAYLOAD_NAL_UNITS)
        expect_head(stream, NAL_HEAD_SIZE, section.size);
    else if (section.payload == PAYLOAD_CHUNK)
        expect_head(stream, TAG_SIZE, section.size);
    else
        stream_expect(stream, section.payload, section.size);
}

/* Goes on after a whole section, or after the opaque bytes between two. */
static void after_section(struct stream *stream)
{
    const struct plan *plan = stream->plan;
    uint64_t position = stream->decoder.position;

    /* A section that overlaps the ones before it is left out. */
    uint64_t next = stream->cursor[NEXT_SECTION];
    while (next < plan->sections.count && plan->sections.items[next].offset < position)
        next++;
    stream->cursor[NEXT_SECTION] = next;

    uint64_t until = next < plan->sections.count ? plan->sections.items[next].offset : plan->length;
    if (position >= plan->length) {
        stream_end(stream, plan->length);
    } else if (position < until) {
        stream_expect(stream, PAYLOAD_OPAQUE, until - position);
    } else {
        stream->cursor[NEXT_SECTION]++;
        begin_section(stream, plan->sections.items[next]);
    }
}

void stream_next_section(struct stream *stream)
{
    /* Only a section of NAL units can have bytes left after a payload that is not a field. */
    if (stream->payload == PAYLOAD_FIELD && stream->cursor[SECTION_PAYLOAD] == PAYLOAD_NAL_UNITS)
        after_nal_head(stream);
    else if (stream->payload == PAYLOAD_FIELD)
        after_chunk_tag(stream);
    else if (stream->decoder.position < stream->cursor[SECTION_END])
        expect_head(stream, NAL_HEAD_SIZE, left_in_section(stream));
    else
        after_section(stream);
}
