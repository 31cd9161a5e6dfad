/* The segments of a JPEG that decoding depends on. */
#include "base/bounds.h"
#include "base/bytes.h"
#include "formats/jpeg/walker.h"

enum {
    SOF_BASELINE = 0xC0,
    SOF_EXTENDED = 0xC1,
    DHT = 0xC4,
    DAC = 0xCC,
    SOF_LAST = 0xCF,
    SOS = 0xDA,
    DQT = 0xDB,
    DRI = 0xDD
};

static bool build_huffman(struct huffman *table, const uint8_t *counts, const uint8_t *symbols)
{
    int32_t code = 0, index = 0;
    memset(table, 0, sizeof *table);
    for (int length = 1; length <= 16; length++, code *= 2) {
        table->offset[length] = index - code;
        if (code + counts[length - 1] > 1 << length)
            return false;
        for (int i = 0; i < counts[length - 1]; i++, code++, index++) {
            int spare_bits = HUFFMAN_FAST_BITS - length;
            table->symbols[index] = symbols[index];
            for (int fill = 0; spare_bits >= 0 && fill < 1 << spare_bits; fill++)
                table->fast[code << spare_bits | fill] = (uint16_t)(length << 8 | symbols[index]);
        }
        table->limit[length] = code;
    }
    table->defined = true;
    return true;
}

bool jpeg_parse_huffman(struct jpeg_frame *frame, const uint8_t *at, const uint8_t *end)
{
    while (end - at >= 17) {
        int symbols = 0;
        for (size_t i = 1; i <= 16; i++)
            symbols += at[i];
        if (at[0] & 0xEC || symbols > 256 || end - at < 17 + symbols ||
            !build_huffman(&frame->huffman[at[0] >> 4][at[0] & 3], at + 1, at + 17))
            return false;
        at += 17 + symbols;
    }
    return at == end;
}

static bool parse_quantisation(struct jpeg_frame *frame, const uint8_t *at, const uint8_t *end)
{
    while (at < end) {
        size_t width = at[0] >> 4 ? 2 : 1;
        if (at[0] & 0xEC || (size_t)(end - at) < 1 + 64 * width)
            return false;
        for (size_t i = 0; i < 64; i++)
            frame->quant[at[0] & 3][i] = (float)(width == 2 ? get_be16(at + 1 + 2 * i) : at[1 + i]);
        at += 1 + 64 * width;
    }
    return true;
}

static bool parse_frame(struct jpeg_frame *frame, uint8_t code, const uint8_t *at, size_t size)
{
    if (frame->component_count || size < 6 || !at[5] || at[5] > MOST_COMPONENTS ||
        size != 6 + 3 * (size_t)at[5])
        return false;
    frame->sequential = code <= SOF_EXTENDED && at[0] == 8;
    frame->height = get_be16(at + 1);
    frame->width = get_be16(at + 3);
    frame->component_count = at[5];
    for (size_t i = 0; i < frame->component_count; i++) {
        const uint8_t *field = at + 6 + 3 * i;
        bool alone = frame->component_count == 1;
        if ((field[1] >> 4) - 1U > 3 || (field[1] & 15U) - 1 > 3 || field[2] >= TABLE_SLOTS)
            return false;
        frame->components[i].id = field[0];
        frame->components[i].across = alone ? 1 : field[1] >> 4;
        frame->components[i].down = alone ? 1 : field[1] & 15;
        frame->components[i].quant_table = field[2];
    }
    return frame->width && frame->height &&
           (uint64_t)frame->width * frame->height <= MAX_PICTURE_PIXELS;
}

static bool add_blocks(struct jpeg_frame *frame, uint8_t component, uint8_t tables)
{
    unsigned across = frame->components[component].across, down = frame->components[component].down;
    if (tables & 0xCC || !frame->huffman[0][tables >> 4].defined ||
        !frame->huffman[1][tables & 3].defined ||
        frame->block_count + across * down > MOST_MCU_BLOCKS)
        return false;
    for (unsigned y = 0; y < down; y++)
        for (unsigned x = 0; x < across; x++)
            frame->blocks[frame->block_count++] =
                (struct mcu_block){component,
                                   tables >> 4,
                                   tables & 3,
                                   frame->components[component].quant_table,
                                   (uint8_t)(frame->columns + x),
                                   y == 0,
                                   y + 1 == down,
                                   x == 0,
                                   x + 1 == across};
    frame->columns += across;
    return true;
}

/* Leaves block_count at 0 for a scan that we do not decode. */
static bool parse_scan(struct jpeg_frame *frame, const uint8_t *at, size_t size)
{
    uint32_t widest = 1, tallest = 1;
    if (!frame->component_count || !size || size != 4 + 2 * (size_t)at[0])
        return false;
    bool decodable = frame->sequential && at[0] == frame->component_count;
    frame->block_count = frame->columns = 0;
    for (uint8_t i = 0; decodable && i < frame->component_count; i++) {
        decodable = at[1 + 2 * i] == frame->components[i].id && add_blocks(frame, i, at[2 + 2 * i]);
        widest = MAX(widest, frame->components[i].across);
        tallest = MAX(tallest, frame->components[i].down);
    }
    frame->block_count = decodable ? frame->block_count : 0;
    frame->row_mcus = (uint32_t)divide_up(frame->width, 8 * (uint64_t)widest);
    frame->total_mcus = frame->row_mcus * (uint32_t)divide_up(frame->height, 8 * (uint64_t)tallest);
    return true;
}

bool jpeg_parse_segment(struct jpeg_walker *walker)
{
    struct jpeg_frame *frame = &walker->own_frame;
    const uint8_t *at = walker->segment;
    size_t size = walker->segment_size;
    switch (walker->code) {
    case DHT:
        return jpeg_parse_huffman(frame, at, at + size);
    case DQT:
        return parse_quantisation(frame, at, at + size);
    case DRI:
        frame->restart_interval = get_be16(at);
        return size == 2;
    case SOS:
        return parse_scan(frame, at, size);
    case DAC:
        return true;
    default:
        return walker->code > SOF_LAST || parse_frame(frame, walker->code, at, size);
    }
}
