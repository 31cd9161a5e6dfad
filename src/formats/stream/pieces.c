/* Going through a plan's pieces in order. */
#include "formats/stream/stream.h"

enum { NEXT_PIECE, PIECE_END, PIECE_KIND };
enum { UNIT_HEAD_SIZE = 5, CHUNK_HEAD_SIZE = 4 };

bool plan_add(struct window *window, struct plan *plan, struct piece piece)
{
    if (plan->pieces.count == MOST_PIECES)
        return false;
    return vec_push(&plan->pieces, window->err, piece) || window_fail(window);
}

bool plan_add_known(struct window *window, struct plan *plan, uint64_t offset, uint32_t size)
{
    const uint8_t *bytes;
    size_t step;
    if (!vec_reserve(&plan->known, size, window->err))
        return window_fail(window);
    for (; (bytes = window_until(window, offset + plan->known.count, offset + size, &step));
         plan->known.count += step)
        memcpy(plan->known.items + plan->known.count, bytes, step);
    return plan->known.count == size &&
           plan_add(window, plan, (struct piece){offset, size, PAYLOAD_KNOWN});
}

/* The units of a frame must fill it exactly, and none has its first bit set. */
static void after_field(struct stream *stream)
{
    uint64_t left = stream->cursor[PIECE_END] - stream->decoder.position;
    bool is_unit = stream->cursor[PIECE_KIND] == PAYLOAD_UNITS;
    uint64_t size = is_unit ? get_be32(stream->field) - (uint64_t)1 : left;
    if (is_unit ? size > left || stream->field[4] & 0x80 : !is_tag(stream->field)) {
        stream_refute(stream);
        return;
    }
    stream_confirm(stream);
    stream_expect(stream, is_unit ? PAYLOAD_COMPRESSED : PAYLOAD_OPAQUE, size);
}

static void begin_piece(struct stream *stream, struct piece piece)
{
    size_t head = piece.payload == PAYLOAD_UNITS ? UNIT_HEAD_SIZE : CHUNK_HEAD_SIZE;
    stream->cursor[PIECE_END] = piece.offset + piece.size;
    stream->cursor[PIECE_KIND] = piece.payload;
    if (piece.payload < PAYLOAD_CHUNK)
        stream_expect(stream, piece.payload, piece.size);
    else if (piece.size < head)
        stream_expect(stream, PAYLOAD_OPAQUE, piece.size);
    else
        stream_expect(stream, PAYLOAD_FIELD, head);
}

void next_piece(struct stream *stream)
{
    const struct plan *plan = stream->plan;
    uint64_t position = stream->decoder.position, *next = &stream->cursor[NEXT_PIECE];
    if (stream->payload == PAYLOAD_FIELD) {
        after_field(stream);
        return;
    }
    if (position < stream->cursor[PIECE_END]) {
        begin_piece(stream,
                    (struct piece){position, (uint32_t)(stream->cursor[PIECE_END] - position),
                                   PAYLOAD_UNITS});
        return;
    }
    while (*next < plan->pieces.count && plan->pieces.items[*next].offset < position)
        ++*next;
    uint64_t until = *next < plan->pieces.count ? plan->pieces.items[*next].offset : plan->length;
    if (position >= plan->length)
        stream_end(stream, plan->length);
    else if (position < until)
        stream_expect(stream, PAYLOAD_OPAQUE, until - position);
    else
        begin_piece(stream, plan->pieces.items[(*next)++]);
}
