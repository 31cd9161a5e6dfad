/* Parsing the segments of a JPEG that decoding depends on. Many of their bytes hold two numbers. */
#include "base/bounds.h"
#include "base/bytes.h"
#include "formats/jpeg/walker.h"

/* Offsets in the body of a frame's segment, and in the record of each component that follows. */
enum { FRAME_BITS = 0, FRAME_HEIGHT = 1, FRAME_WIDTH = 3, FRAME_COMPONENTS = 5, FRAME_SIZE = 6 };
enum { COMPONENT_ID = 0, COMPONENT_BLOCKS = 1, COMPONENT_QUANT = 2, COMPONENT_SIZE = 3 };

/* The body of a scan's segment is a count, a selector for each component, and three more bytes. */
enum { SELECTOR_ID = 0, SELECTOR_TABLES = 1, SELECTOR_SIZE = 2, SCAN_OTHER_BYTES = 4 };

enum { MOST_BLOCKS_ALONG = 4 };

static uint8_t high_half(uint8_t byte)
{
    return byte >> 4;
}

static uint8_t low_half(uint8_t byte)
{
    return byte & 15;
}

/* Enters a short code under each index of the fast table that begins with it. */
static void add_fast_code(struct huffman *table, int32_t code, int length, uint8_t symbol)
{
    int spare_bits = HUFFMAN_FAST_BITS - length;
    for (int spare = 0; spare < 1 << spare_bits; spare++)
        table->fast[code << spare_bits | spare] = (uint16_t)(length << 8 | symbol);
}

/* COUNTS says how many codes there are of each length. They are given out in ascending order. */
static bool build_huffman(struct huffman *table, const uint8_t *counts, const uint8_t *symbols)
{
    int32_t code = 0;
    int32_t index = 0;
    memset(table, 0, sizeof *table);

    for (int length = 1; length <= LONGEST_CODE; length++) {
        int count = counts[length - 1];
        table->offset[length] = index - code;
        if (code + count > 1 << length)
            return false;

        for (int i = 0; i < count; i++) {
            table->symbols[index] = symbols[index];
            if (length <= HUFFMAN_FAST_BITS)
                add_fast_code(table, code, length, symbols[index]);
            code++;
            index++;
        }
        table->limit[length] = code;
        code *= 2;
    }
    table->defined = true;
    return true;
}

/* Each table is its class and slot, the count of codes of each length, and then the symbols. */
bool jpeg_parse_huffman(struct jpeg_frame *frame, const uint8_t *at, const uint8_t *end)
{
    while (end - at >= 1 + LONGEST_CODE) {
        uint8_t class = high_half(at[0]);
        uint8_t slot = low_half(at[0]);
        const uint8_t *counts = at + 1;
        const uint8_t *symbols = counts + LONGEST_CODE;
        if (class >= HUFFMAN_CLASSES || slot >= TABLE_SLOTS)
            return false;

        struct huffman *table = &frame->huffman[class][slot];
        size_t symbol_count = 0;
        for (size_t i = 0; i < LONGEST_CODE; i++)
            symbol_count += counts[i];
        if (symbol_count > sizeof table->symbols || symbol_count > (size_t)(end - symbols) ||
            !build_huffman(table, counts, symbols))
            return false;
        at = symbols + symbol_count;
    }
    return at == end;
}

/* Each table is its precision and slot, and then a step of one or two bytes for each coefficient.
 */
static bool parse_quantisation(struct jpeg_frame *frame, const uint8_t *at, const uint8_t *end)
{
    while (at < end) {
        size_t width = high_half(at[0]) + 1U;
        uint8_t slot = low_half(at[0]);
        const uint8_t *steps = at + 1;
        if (width > 2 || slot >= TABLE_SLOTS || (size_t)(end - steps) < DCT_COEFFICIENTS * width)
            return false;

        for (size_t i = 0; i < DCT_COEFFICIENTS; i++)
            frame->quant[slot][i] = (float)(width == 2 ? get_be16(steps + 2 * i) : steps[i]);
        at = steps + DCT_COEFFICIENTS * width;
    }
    return true;
}

static bool parse_component(struct jpeg_frame *frame, size_t index, const uint8_t *record)
{
    struct jpeg_component component = {.id = record[COMPONENT_ID],
                                       .across = high_half(record[COMPONENT_BLOCKS]),
                                       .down = low_half(record[COMPONENT_BLOCKS]),
                                       .quant_table = record[COMPONENT_QUANT]};
    if (component.across < 1 || component.across > MOST_BLOCKS_ALONG || component.down < 1 ||
        component.down > MOST_BLOCKS_ALONG || component.quant_table >= TABLE_SLOTS)
        return false;

    /* With only one component, an MCU is one block whatever the header says. */
    if (frame->component_count == 1) {
        component.across = 1;
        component.down = 1;
    }
    frame->components[index] = component;
    return true;
}

static bool parse_frame(struct jpeg_frame *frame, uint8_t code, const uint8_t *body, size_t size)
{
    bool is_second_frame = frame->component_count != 0;
    if (is_second_frame || size < FRAME_SIZE)
        return false;
    uint32_t count = body[FRAME_COMPONENTS];
    if (count < 1 || count > MOST_COMPONENTS || size != FRAME_SIZE + COMPONENT_SIZE * (size_t)count)
        return false;

    frame->sequential = (code == MARKER_SOF0 || code == MARKER_SOF1) && body[FRAME_BITS] == 8;
    frame->progressive = code == MARKER_SOF2 && body[FRAME_BITS] == 8;
    frame->height = get_be16(body + FRAME_HEIGHT);
    frame->width = get_be16(body + FRAME_WIDTH);
    frame->component_count = count;
    for (size_t i = 0; i < count; i++)
        if (!parse_component(frame, i, body + FRAME_SIZE + COMPONENT_SIZE * i))
            return false;

    uint64_t pixels = (uint64_t)frame->width * frame->height;
    return pixels > 0 && pixels <= MAX_PICTURE_PIXELS;
}

/* Adds the blocks of component number INDEX to the layout of an MCU, if they can be decoded. */
static bool add_blocks(struct jpeg_frame *frame, uint8_t index, const uint8_t *selector)
{
    const struct jpeg_component *component = &frame->components[index];
    unsigned across = component->across;
    unsigned down = component->down;
    uint8_t dc_table = high_half(selector[SELECTOR_TABLES]);
    uint8_t ac_table = low_half(selector[SELECTOR_TABLES]);
    if (selector[SELECTOR_ID] != component->id || dc_table >= TABLE_SLOTS ||
        ac_table >= TABLE_SLOTS || !frame->huffman[HUFFMAN_DC][dc_table].defined ||
        !frame->huffman[HUFFMAN_AC][ac_table].defined ||
        frame->block_count + across * down > MOST_MCU_BLOCKS)
        return false;

    for (unsigned y = 0; y < down; y++)
        for (unsigned x = 0; x < across; x++)
            frame->blocks[frame->block_count++] =
                (struct mcu_block){.component = index,
                                   .dc_table = dc_table,
                                   .ac_table = ac_table,
                                   .quant_table = component->quant_table,
                                   .column = (uint8_t)(frame->columns + x),
                                   .at_top = y == 0,
                                   .at_bottom = y + 1 == down,
                                   .at_left = x == 0,
                                   .at_right = x + 1 == across};
    frame->columns += across;
    return true;
}

/* A scan that is valid but that we do not decode leaves `block_count` at 0. */
static bool parse_scan(struct jpeg_frame *frame, const uint8_t *body, size_t size)
{
    if (!frame->component_count || !size)
        return false;
    size_t count = body[0];
    const uint8_t *selectors = body + 1;
    if (size != SCAN_OTHER_BYTES + SELECTOR_SIZE * count)
        return false;

    bool is_decodable = frame->sequential && count == frame->component_count;
    uint64_t widest = 1;
    uint64_t tallest = 1;
    frame->block_count = 0;
    frame->columns = 0;
    for (uint8_t i = 0; is_decodable && i < frame->component_count; i++)
        is_decodable = add_blocks(frame, i, selectors + SELECTOR_SIZE * i);
    for (size_t i = 0; i < frame->component_count; i++) {
        widest = MAX(widest, frame->components[i].across);
        tallest = MAX(tallest, frame->components[i].down);
    }
    if (!is_decodable)
        frame->block_count = 0;

    frame->row_mcus = (uint32_t)divide_up(frame->width, DCT_SIDE * widest);
    frame->total_mcus = frame->row_mcus * (uint32_t)divide_up(frame->height, DCT_SIDE * tallest);
    return true;
}

bool jpeg_parse_segment(struct jpeg_walker *walker)
{
    struct jpeg_frame *frame = &walker->own_frame;
    const uint8_t *body = walker->segment;
    size_t size = walker->segment_size;
    switch (walker->code) {
    case MARKER_DHT:
        return jpeg_parse_huffman(frame, body, body + size);
    case MARKER_DQT:
        return parse_quantisation(frame, body, body + size);
    case MARKER_DRI:
        frame->restart_interval = get_be16(body);
        return size == sizeof(uint16_t);
    case MARKER_SOS:
        return parse_scan(frame, body, size);
    case MARKER_DAC:
        return true;
    default:
        /* All the other codes up to MARKER_SOF15 start some kind of frame. */
        if (walker->code <= MARKER_SOF15)
            return parse_frame(frame, walker->code, body, size);
        return true;
    }
}
