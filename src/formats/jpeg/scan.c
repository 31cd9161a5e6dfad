/* Huffman decoding of a baseline scan, one symbol at a time so that it can stop anywhere.
 * decode_plain_acs hurries through the usual symbols, and leaves all else to the careful steps. */
#include "base/bytes.h"
#include "formats/jpeg/walker.h"

enum { LONGEST_SYMBOL = 32, REFILLED_BITS = 56, LARGEST_PLAIN_SIZE = 9, MOST_PADDING = 4096 };

#define ALWAYS_INLINE inline __attribute__((always_inline))

/* Beyond what 8-bit samples give, with room for rounding. Wrong pieces drift out here. */
#define LARGEST_DC 1300.0F

const uint8_t jpeg_zigzag[64] = {0,  1,  8,  16, 9,  2,  3,  10, 17, 24, 32, 25, 18, 11, 4,  5,
                                 12, 19, 26, 33, 40, 48, 41, 34, 27, 20, 13, 6,  7,  14, 21, 28,
                                 35, 42, 49, 56, 57, 50, 43, 36, 29, 22, 15, 23, 30, 37, 44, 51,
                                 58, 59, 52, 45, 38, 31, 39, 46, 53, 60, 61, 54, 47, 55, 62, 63};

static inline bool has_ff_byte(uint64_t word)
{
    return (~word - 0x0101010101010101) & word & 0x8080808080808080;
}

/* The bits are kept at the top of the word. */
static const uint8_t *refill(struct jpeg_scan *scan, const uint8_t *at, const uint8_t *end)
{
    while (scan->bit_count <= 56 && at < end && !scan->marker) {
        uint8_t byte = *at++;
        bool escaped = scan->after_ff;
        scan->after_ff = byte == 0xFF;
        if (scan->after_ff)
            continue;
        if (escaped && byte) {
            scan->marker = byte;
            break;
        }
        scan->bits |= (uint64_t)(escaped ? 0xFF : byte) << (56 - scan->bit_count);
        scan->bit_count += 8;
    }
    return at;
}

static inline uint32_t take_bits(struct jpeg_scan *scan, int count)
{
    uint32_t value = (uint32_t)(scan->bits >> 1 >> (63 - count));
    scan->bits <<= count;
    scan->bit_count -= count;
    return value;
}

/* -1 for a code that the table lacks. */
static inline int take_symbol(struct jpeg_scan *scan, const struct huffman *table)
{
    uint16_t fast = table->fast[scan->bits >> (64 - HUFFMAN_FAST_BITS)];
    if (fast) {
        take_bits(scan, fast >> 8);
        return fast & 0xFF;
    }
    for (int length = HUFFMAN_FAST_BITS + 1; length <= 16; length++)
        if ((int32_t)(scan->bits >> (64 - length)) < table->limit[length])
            return table
                ->symbols[((int32_t)take_bits(scan, length) + table->offset[length]) & 0xFF];
    return -1;
}

static inline int signed_value(uint32_t bits, int size)
{
    int is_negative = (int)(2 * bits >> size) - 1;
    return (int)bits - (((1 << size) - 1) & is_negative);
}

static inline int take_value(struct jpeg_scan *scan, int size)
{
    return signed_value(take_bits(scan, size), size);
}

/* Only a block whose edges will be measured needs its coefficients. */
static inline bool keeps_coefficients(const struct jpeg_walker *walker,
                                      const struct mcu_block *block)
{
    return walker->above && (!walker->is_trial || block->at_top);
}

static inline void set_coefficient(struct jpeg_scan *scan, uint32_t index, float value)
{
    scan->coefficients[jpeg_zigzag[index] / 8][jpeg_zigzag[index] % 8] = value;
}

static bool decode_dc(struct jpeg_scan *scan, const struct jpeg_frame *frame,
                      const struct mcu_block *block, bool keeps)
{
    int size = take_symbol(scan, &frame->huffman[0][block->dc_table]);
    if (size < 0 || size > 11)
        return false;
    float step = MAX(frame->quant[block->quant_table][0], 1);
    float value = (float)(scan->predictors[block->component] += take_value(scan, size)) * step;
    for (size_t row = 0; keeps && row < 8; row++)
        memset(scan->coefficients[row], 0, sizeof scan->coefficients[row]);
    scan->coefficients[0][0] = value;
    scan->coefficient = 1;
    return value < LARGEST_DC + step && value > -LARGEST_DC - step;
}

static inline bool decode_ac(struct jpeg_scan *scan, const struct jpeg_frame *frame,
                             const struct mcu_block *block)
{
    int symbol = take_symbol(scan, &frame->huffman[1][block->ac_table]), size = symbol & 15;
    if (symbol == 0) {
        scan->coefficient = 64;
        return true;
    }
    uint32_t index = scan->coefficient + ((uint32_t)symbol >> 4 & 15);
    if (symbol < 0 || index > 63 || size > 10 || (!size && symbol != 0xF0))
        return false;
    set_coefficient(scan, index,
                    (float)take_value(scan, size) * frame->quant[block->quant_table][index]);
    scan->coefficient = index + 1;
    return true;
}

/* A scan's state in locals, where the compiler can keep it in registers. */
struct cursor {
    uint64_t bits;
    uint32_t count, index;
};

/* Takes a coefficient of a short code and a modest size, or the end of the block. False at that
 * end, and at whatever it leaves. */
static ALWAYS_INLINE bool take_plain_ac(struct cursor *cursor, struct jpeg_scan *scan,
                                        const struct huffman *table, const float *quant)
{
    uint32_t entry = table->fast[cursor->bits >> (64 - HUFFMAN_FAST_BITS)];
    uint32_t length = entry >> 8, size = entry & 15, index = cursor->index + (entry >> 4 & 15);
    if (index > 63 || size - 1 >= LARGEST_PLAIN_SIZE) {
        if (index <= 63 && entry && !(entry & 0xFF))
            *cursor = (struct cursor){cursor->bits << length, cursor->count - length, 64};
        return false;
    }
    if (quant) {
        uint32_t bits = (uint32_t)(cursor->bits << length >> (64 - size));
        set_coefficient(scan, index, (float)signed_value(bits, (int)size) * quant[index]);
    }
    *cursor =
        (struct cursor){cursor->bits << (length + size), cursor->count - length - size, index + 1};
    return true;
}

/* Goes on while the bytes have no FF among them. A caller with no QUANT pays nothing for values. */
static ALWAYS_INLINE const uint8_t *decode_plain_acs(struct jpeg_scan *scan,
                                                     const struct huffman *table,
                                                     const float *quant, const uint8_t *at,
                                                     const uint8_t *end)
{
    struct cursor cursor = {scan->bits, (uint32_t)scan->bit_count, scan->coefficient};
    for (bool more = true; more && end - at >= 8 && !has_ff_byte(get_be64(at));) {
        /* Part of a byte may come twice, which an OR does not mind. */
        cursor.bits |= get_be64(at) >> cursor.count;
        at += (63 - cursor.count) / 8;
        cursor.count |= REFILLED_BITS;
#pragma GCC unroll 3
        for (int turn = 0; more && turn < REFILLED_BITS / (HUFFMAN_FAST_BITS + LARGEST_PLAIN_SIZE);
             turn++)
            more = take_plain_ac(&cursor, scan, table, quant);
    }
    scan->bits = cursor.bits & ~(UINT64_MAX >> cursor.count);
    scan->bit_count = (int)cursor.count;
    scan->coefficient = cursor.index;
    return at;
}

static void finish_block(struct jpeg_walker *walker, const struct mcu_block *block)
{
    const struct jpeg_frame *frame = walker->frame;
    struct jpeg_scan *scan = &walker->scan;
    if (keeps_coefficients(walker, block))
        jpeg_measure_block(walker, block);
    scan->coefficient = 0;
    if (++scan->block < frame->block_count)
        return;
    scan->block = 0;
    scan->mcu++;
    scan->between_intervals = scan->mcu == frame->total_mcus ||
                              (frame->restart_interval && scan->mcu % frame->restart_interval == 0);
    if (walker->is_trial && scan->mcu >= walker->seam_end && scan->mcu < frame->total_mcus)
        walker->status = JPEG_SEAM_DONE;
}

/* An interval must end within a byte of its marker. Some cameras pad the last with zeros. */
static void expect_marker(struct jpeg_walker *walker)
{
    struct jpeg_scan *scan = &walker->scan;
    bool is_last = scan->mcu == walker->frame->total_mcus;
    take_bits(scan, scan->bit_count % 8);
    scan->padding += (uint32_t)scan->bit_count / 8;
    if (scan->bits || scan->padding > (is_last ? MOST_PADDING : 0))
        walker->status = JPEG_BAD;
    scan->bit_count = 0;
    if (!scan->marker || walker->status != JPEG_MORE)
        return;
    if (scan->marker != (is_last ? MARKER_EOI : MARKER_RST0 + scan->next_restart))
        walker->status =
            is_last && scan->marker == MARKER_RST0 + scan->next_restart ? JPEG_MORE : JPEG_BAD;
    else if (is_last)
        walker->status = JPEG_END;
    scan->next_restart = (scan->next_restart + 1) % 8;
    scan->marker = 0;
    scan->between_intervals = is_last;
    memset(scan->predictors, 0, sizeof scan->predictors);
}

/* One symbol with care, and then all of the block that is plain. */
static inline const uint8_t *decode_some(struct jpeg_walker *walker, const uint8_t *at,
                                         const uint8_t *end)
{
    const struct jpeg_frame *frame = walker->frame;
    struct jpeg_scan *scan = &walker->scan;
    const struct mcu_block *block = &frame->blocks[scan->block];
    const struct huffman *table = &frame->huffman[1][block->ac_table];
    bool keeps = keeps_coefficients(walker, block);
    bool is_valid =
        scan->coefficient ? decode_ac(scan, frame, block) : decode_dc(scan, frame, block, keeps);
    if (!is_valid || scan->bit_count < 0) {
        walker->status = JPEG_BAD;
        return at;
    }
    if (!scan->marker && !scan->after_ff)
        at = keeps ? decode_plain_acs(scan, table, frame->quant[block->quant_table], at, end)
                   : decode_plain_acs(scan, table, NULL, at, end);
    if (scan->coefficient == 64)
        finish_block(walker, block);
    return at;
}

const uint8_t *jpeg_decode_scan(struct jpeg_walker *walker, const uint8_t *at, const uint8_t *end)
{
    struct jpeg_scan *scan = &walker->scan;
    while (walker->status == JPEG_MORE) {
        if (scan->bit_count < LONGEST_SYMBOL) {
            at = refill(scan, at, end);
            if (scan->bit_count < LONGEST_SYMBOL && !scan->marker)
                break;
        }
        if (scan->between_intervals)
            expect_marker(walker);
        else
            at = decode_some(walker, at, end);
    }
    return at;
}
