#include "formats/jpeg/coded.h"

#include "formats/jpeg/symbols.h"

enum {
    /* The offset in the file is kept for one byte in so many. */
    MAP_STEP = 64,
    /* The copy is followed by so many bytes of FF, so that no read need check for the end. */
    SLACK_BYTES = 256,
    /* Some cameras pad the last MCU with zeros. A run is cut until it is shorter than this. */
    LEAST_PADDING = 4,
};

/* Looking for the first MCU. */
enum {
    SYNC_DECODERS = 24,
    SYNC_QUORUM = 18,   /* So many of the decoders must agree. */
    SYNC_SPACING = 37,  /* They start so many bits apart. */
    SYNC_BYTES = 16384, /* Huffman codes fall into step within so many, if they ever do. */
};

void coded_free(struct coded_segment *segment)
{
    free(segment->bytes.items);
    free(segment->offsets.items);
}

/* Copies bytes from AT on up to a marker, a hole or the scan's end, and gives their count. */
static size_t copy_unstuffed(const struct salvage *salvage, size_t at,
                             struct coded_segment *segment)
{
    size_t count = 0;
    segment->marker = 0;
    while (at < salvage->scan_end && !salvage_is_bad(salvage, at) && !segment->marker) {
        if (count % MAP_STEP == 0)
            segment->offsets.items[count / MAP_STEP] = (uint32_t)at;
        uint8_t byte = salvage->bytes[at++];
        uint8_t next = at < salvage->size ? salvage->bytes[at] : 0;

        if (byte != MARKER_PREFIX) {
            segment->bytes.items[count++] = byte;
        } else if (next == 0) {
            segment->bytes.items[count++] = byte;
            at++;
        } else if (next != MARKER_PREFIX) {
            /* A code that lies in a hole is no marker. */
            if (!salvage_is_bad(salvage, at))
                segment->marker = next;
            at++;
        }
    }
    segment->end = at;
    return count;
}

bool coded_read(const struct salvage *salvage, size_t at, struct coded_segment *segment)
{
    size_t room = salvage->scan_end - at + SLACK_BYTES;
    if (!vec_reserve(&segment->bytes, room, salvage->err) ||
        !vec_reserve(&segment->offsets, room / MAP_STEP + 1, salvage->err))
        return false;

    size_t count = copy_unstuffed(salvage, at, segment);
    if (segment->end >= salvage->scan_end && salvage->has_end_mark && !segment->marker)
        segment->marker = MARKER_EOI;
    while (segment->marker == MARKER_EOI && count >= LEAST_PADDING &&
           is_filled(segment->bytes.items + count - LEAST_PADDING, LEAST_PADDING, 0))
        count--;

    memset(segment->bytes.items + count, 0xFF, SLACK_BYTES);
    segment->bit = 0;
    segment->bits = 8 * count;
    return true;
}

size_t coded_offset(const struct coded_segment *segment)
{
    size_t last_bit = segment->bits ? segment->bits - 1 : 0;
    size_t byte = MIN(segment->bit, last_bit) / 8;
    return segment->offsets.items[byte / MAP_STEP] + byte % MAP_STEP;
}

/* The next bits, at the top of a word. At least 25 of them are real, and the rest are zeros. */
static uint32_t peek(const struct coded_segment *segment)
{
    return get_be32(segment->bytes.items + segment->bit / 8) << (segment->bit % 8);
}

bool coded_is_at_end(const struct coded_segment *segment)
{
    size_t left = segment->bits - segment->bit;
    return !left || (left < 8 && peek(segment) == UINT32_MAX);
}

/* A code that the table lacks still takes one bit, so that a search always moves on. */
static int take_symbol(struct coded_segment *segment, const struct huffman *table)
{
    uint32_t bits = peek(segment);
    uint16_t fast = table->fast[bits >> (32 - HUFFMAN_FAST_BITS)];
    if (fast) {
        segment->bit += fast >> 8;
        return fast & 0xFF;
    }

    for (size_t length = HUFFMAN_FAST_BITS + 1; length <= LONGEST_CODE; length++) {
        int32_t code = (int32_t)(bits >> (32 - length));
        if (code < table->limit[length]) {
            segment->bit += length;
            return table->symbols[(code + table->offset[length]) & 0xFF];
        }
    }
    segment->bit++;
    return NO_SYMBOL;
}

static int16_t take_value(struct coded_segment *segment, uint32_t size)
{
    uint32_t bits = size ? peek(segment) >> (32 - size) : 0;
    segment->bit += size;
    return (int16_t)symbol_signed_value(bits, (int)size);
}

bool coded_decode_block(struct coded_segment *segment, const struct jpeg_frame *frame,
                        uint32_t index, struct dct_block *block)
{
    const struct huffman *dc_table = &frame->huffman[HUFFMAN_DC][frame->blocks[index].dc_table];
    const struct huffman *ac_table = &frame->huffman[HUFFMAN_AC][frame->blocks[index].ac_table];
    int symbol = take_symbol(segment, dc_table);
    if (!symbol_is_valid_dc(symbol))
        return false;
    *block = (struct dct_block){.at[0] = take_value(segment, (uint32_t)symbol)};

    for (uint32_t k = 1; k < DCT_COEFFICIENTS && segment->bit <= segment->bits; k++) {
        symbol = take_symbol(segment, ac_table);
        if (symbol == SYMBOL_END_OF_BLOCK)
            break;
        k += symbol_run((uint32_t)symbol);
        if (!symbol_is_valid_ac(symbol) || k >= DCT_COEFFICIENTS)
            return false;
        block->at[jpeg_zigzag[k]] = take_value(segment, symbol_size((uint32_t)symbol));
    }
    return segment->bit <= segment->bits;
}

/* Takes BIT for the start of block INDEX of an MCU, and gives where the next MCU would start. */
static size_t next_mcu(struct coded_segment *segment, const struct jpeg_frame *frame, size_t bit,
                       uint32_t index)
{
    struct dct_block block;
    segment->bit = bit;
    while (index < frame->block_count && segment->bit < segment->bits &&
           coded_decode_block(segment, frame, index, &block))
        index++;
    return segment->bit;
}

/* Decoders that start anywhere fall into step with the true one sooner or later. So several start
 * at different bits and different blocks, and the first MCU on whose start nearly all of them agree
 * is a real one. Those furthest behind always move next, so that none misses a meeting. */
void coded_find_first_mcu(struct coded_segment *segment, const struct jpeg_frame *frame)
{
    size_t starts[SYNC_DECODERS];
    for (uint32_t i = 0; i < SYNC_DECODERS; i++) {
        size_t bit = (size_t)i * SYNC_SPACING;
        uint32_t index = i % frame->block_count;
        starts[i] = index == 0 ? bit : next_mcu(segment, frame, bit, index);
    }

    size_t limit = MIN(segment->bits, 8 * (size_t)SYNC_BYTES);
    for (;;) {
        size_t hindmost = limit;
        for (size_t i = 0; i < SYNC_DECODERS; i++)
            hindmost = MIN(hindmost, starts[i]);
        if (hindmost == limit) {
            segment->bit = segment->bits;
            return;
        }

        size_t votes = 0;
        for (size_t i = 0; i < SYNC_DECODERS; i++)
            if (starts[i] == hindmost)
                votes++;
        if (votes >= SYNC_QUORUM) {
            segment->bit = hindmost;
            return;
        }

        size_t next = next_mcu(segment, frame, hindmost, 0);
        for (size_t i = 0; i < SYNC_DECODERS; i++)
            if (starts[i] == hindmost)
                starts[i] = next;
    }
}
