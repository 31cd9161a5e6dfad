/* Huffman decoding of a sequential scan.
 *
 * The careful steps take one symbol at a time, so that the decoder can stop after any byte.
 * decode_plain_acs hurries through the usual symbols, and leaves all others to the careful steps.
 * Most of a recovery's time is spent here, so measure the effect of any change. */
#include "base/bytes.h"
#include "formats/jpeg/symbols.h"
#include "formats/jpeg/walker.h"

enum {
    WORD_BITS = 64,
    /* So many bits are enough for any code together with its value. */
    LONGEST_SYMBOL = 32,
    /* A refill leaves at least so many bits, unless the bytes run out. */
    REFILLED_BITS = 56,
    /* A plain symbol has a code of the fast table, and a value of at most so many bits. */
    LARGEST_PLAIN_SIZE = 9,
    PLAIN_SYMBOLS_IN_REFILL = REFILLED_BITS / (HUFFMAN_FAST_BITS + LARGEST_PLAIN_SIZE),
    /* Some cameras put up to so many zeros before the end marker. */
    MOST_PADDING = 4096,
};

#define ALWAYS_INLINE inline __attribute__((always_inline))

const uint8_t jpeg_zigzag[DCT_COEFFICIENTS] = {
    0,  1,  8,  16, 9,  2,  3,  10, 17, 24, 32, 25, 18, 11, 4,  5,  12, 19, 26, 33, 40, 48,
    41, 34, 27, 20, 13, 6,  7,  14, 21, 28, 35, 42, 49, 56, 57, 50, 43, 36, 29, 22, 15, 23,
    30, 37, 44, 51, 58, 59, 52, 45, 38, 31, 39, 46, 53, 60, 61, 54, 47, 55, 62, 63};

/* This is the usual test for a zero byte, applied to the word's complement. */
static inline bool has_ff_byte(uint64_t word)
{
    return (~word - 0x0101010101010101) & word & 0x8080808080808080;
}

/* Adds bytes to the bits for as long as there is room, and stops at a marker. */
static const uint8_t *refill(struct jpeg_scan *scan, const uint8_t *at, const uint8_t *end)
{
    while (scan->bit_count <= REFILLED_BITS && at < end && !scan->marker) {
        uint8_t byte = *at++;
        bool follows_ff = scan->after_ff;
        scan->after_ff = byte == MARKER_PREFIX;
        if (scan->after_ff)
            continue;
        if (follows_ff && byte) {
            scan->marker = byte;
            break;
        }

        uint64_t value = follows_ff ? 0xFF : byte;
        scan->bits |= value << (REFILLED_BITS - scan->bit_count);
        scan->bit_count += 8;
    }
    return at;
}

/* COUNT may be 0, which is why there are two shifts. Taking more bits than there are gives zeros,
 * and leaves `bit_count` negative. */
static inline uint32_t take_bits(struct jpeg_scan *scan, int count)
{
    uint32_t value = (uint32_t)(scan->bits >> 1 >> (WORD_BITS - 1 - count));
    scan->bits <<= count;
    scan->bit_count -= count;
    return value;
}

static inline int take_symbol(struct jpeg_scan *scan, const struct huffman *table)
{
    uint32_t length;
    int symbol = huffman_look_up(table, scan->bits, &length);
    take_bits(scan, (int)length);
    return symbol;
}

static inline int take_value(struct jpeg_scan *scan, int size)
{
    return symbol_signed_value(take_bits(scan, size), size);
}

/* Only a block whose edges will be measured needs its coefficients. */
static inline bool keeps_coefficients(const struct jpeg_walker *walker,
                                      const struct mcu_block *block)
{
    return walker->above && (!walker->is_trial || block->at_top);
}

static inline void set_coefficient(struct jpeg_scan *scan, uint32_t index, float value)
{
    scan->coefficients[jpeg_zigzag[index] / DCT_SIDE][jpeg_zigzag[index] % DCT_SIDE] = value;
}

/* Begins a block. False if its DC cannot be right. */
static bool decode_dc(struct jpeg_scan *scan, const struct jpeg_frame *frame,
                      const struct mcu_block *block, bool keeps)
{
    int size = take_symbol(scan, &frame->huffman[HUFFMAN_DC][block->dc_table]);
    if (!symbol_is_valid_dc(size))
        return false;
    float step = MAX(frame->quant[block->quant_table][0], 1);
    scan->predictors[block->component] += take_value(scan, size);
    float value = (float)scan->predictors[block->component] * step;

    for (size_t row = 0; keeps && row < DCT_SIDE; row++)
        memset(scan->coefficients[row], 0, sizeof scan->coefficients[row]);
    scan->coefficients[0][0] = value;
    scan->coefficient = 1;
    return value < LARGEST_DC + step && value > -LARGEST_DC - step;
}

/* Takes any one symbol after the DC. False if it cannot be right. */
static inline bool decode_ac(struct jpeg_scan *scan, const struct jpeg_frame *frame,
                             const struct mcu_block *block)
{
    int symbol = take_symbol(scan, &frame->huffman[HUFFMAN_AC][block->ac_table]);
    if (symbol == SYMBOL_END_OF_BLOCK) {
        scan->coefficient = DCT_COEFFICIENTS;
        return true;
    }
    uint32_t index = scan->coefficient + symbol_run((uint32_t)symbol);
    if (!symbol_is_valid_ac(symbol) || index >= DCT_COEFFICIENTS)
        return false;

    int value = take_value(scan, (int)symbol_size((uint32_t)symbol));
    set_coefficient(scan, index, (float)value * frame->quant[block->quant_table][index]);
    scan->coefficient = index + 1;
    return true;
}

/* A copy of the scan's members of the same names, which the compiler can keep in registers. */
struct cursor {
    uint64_t bits;
    uint32_t bit_count;
    uint32_t coefficient;
};

static ALWAYS_INLINE void move_cursor(struct cursor *cursor, uint32_t bits, uint32_t coefficient)
{
    cursor->bits <<= bits;
    cursor->bit_count -= bits;
    cursor->coefficient = coefficient;
}

/* Takes a plain coefficient, and gives true. Otherwise it gives false, having taken the end of the
 * block if that comes next, and nothing if anything else does. */
static ALWAYS_INLINE bool take_plain_ac(struct cursor *cursor, struct jpeg_scan *scan,
                                        const struct huffman *table, const float *quant)
{
    uint32_t entry = table->fast[cursor->bits >> (WORD_BITS - HUFFMAN_FAST_BITS)];
    uint32_t length = entry >> 8;
    uint32_t size = symbol_size(entry);
    uint32_t index = cursor->coefficient + symbol_run(entry);
    if (index >= DCT_COEFFICIENTS || size == 0 || size > LARGEST_PLAIN_SIZE) {
        if (index < DCT_COEFFICIENTS && entry && (entry & 0xFF) == SYMBOL_END_OF_BLOCK)
            move_cursor(cursor, length, DCT_COEFFICIENTS);
        return false;
    }

    if (quant) {
        uint32_t bits = (uint32_t)(cursor->bits << length >> (WORD_BITS - size));
        set_coefficient(scan, index, (float)symbol_signed_value(bits, (int)size) * quant[index]);
    }
    move_cursor(cursor, length + size, index + 1);
    return true;
}

/* Takes plain coefficients for as long as the next word of bytes has no FF in it. This is inlined
 * twice, so that a caller whose QUANT is NULL pays nothing for the values. */
static ALWAYS_INLINE const uint8_t *decode_plain_acs(struct jpeg_scan *scan,
                                                     const struct huffman *table,
                                                     const float *quant, const uint8_t *at,
                                                     const uint8_t *end)
{
    struct cursor cursor = {.bits = scan->bits,
                            .bit_count = (uint32_t)scan->bit_count,
                            .coefficient = scan->coefficient};
    bool more = true;
    while (more && end - at >= WORD_BITS / 8 && !has_ff_byte(get_be64(at))) {
        /* This fills the word, but counts only the whole bytes. The part of a byte beyond those
         * comes again with the next refill, and setting the same bits twice does no harm. */
        cursor.bits |= get_be64(at) >> cursor.bit_count;
        at += (WORD_BITS - 1 - cursor.bit_count) / 8;
        cursor.bit_count |= REFILLED_BITS;

#pragma GCC unroll 3
        for (int i = 0; more && i < PLAIN_SYMBOLS_IN_REFILL; i++)
            more = take_plain_ac(&cursor, scan, table, quant);
    }

    /* The careful steps expect zeros after the counted bits. */
    scan->bits = cursor.bits & ~(UINT64_MAX >> cursor.bit_count);
    scan->bit_count = (int)cursor.bit_count;
    scan->coefficient = cursor.coefficient;
    return at;
}

static void finish_block(struct jpeg_walker *walker, const struct mcu_block *block)
{
    const struct jpeg_frame *frame = walker->frame;
    struct jpeg_scan *scan = &walker->scan;
    if (keeps_coefficients(walker, block))
        jpeg_measure_block(walker, block);
    scan->coefficient = 0;
    scan->block++;
    if (scan->block < frame->block_count)
        return;

    scan->block = 0;
    scan->mcu++;
    scan->between_intervals = scan->mcu == frame->total_mcus ||
                              (frame->restart_interval && scan->mcu % frame->restart_interval == 0);

    /* After the last MCU a trial goes on, since finding the end marker speaks for it. */
    if (walker->is_trial && scan->mcu >= walker->seam_end && scan->mcu < frame->total_mcus)
        walker->status = JPEG_SEAM_DONE;
}

/* An interval must end within a byte of its marker, but the last may be padded with zeros. */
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

    /* The restart marker that is due may come even after the last interval, before the end. */
    if (is_last && scan->marker == MARKER_EOI)
        walker->status = JPEG_END;
    else if (scan->marker != MARKER_RST0 + scan->next_restart)
        walker->status = JPEG_BAD;

    scan->next_restart = (scan->next_restart + 1) % RESTART_CODES;
    scan->marker = 0;
    scan->between_intervals = is_last;
    memset(scan->predictors, 0, sizeof scan->predictors);
}

/* Takes one symbol with care, and then as much of the block as is plain. */
static inline const uint8_t *decode_some(struct jpeg_walker *walker, const uint8_t *at,
                                         const uint8_t *end)
{
    const struct jpeg_frame *frame = walker->frame;
    struct jpeg_scan *scan = &walker->scan;
    const struct mcu_block *block = &frame->blocks[scan->block];
    const struct huffman *table = &frame->huffman[HUFFMAN_AC][block->ac_table];
    bool keeps = keeps_coefficients(walker, block);

    bool is_valid =
        scan->coefficient ? decode_ac(scan, frame, block) : decode_dc(scan, frame, block, keeps);
    if (!is_valid || scan->bit_count < 0) {
        walker->status = JPEG_BAD;
        return at;
    }

    if (!scan->marker && !scan->after_ff) {
        if (keeps)
            at = decode_plain_acs(scan, table, frame->quant[block->quant_table], at, end);
        else
            at = decode_plain_acs(scan, table, NULL, at, end);
    }
    if (scan->coefficient == DCT_COEFFICIENTS)
        finish_block(walker, block);
    return at;
}

const uint8_t *jpeg_decode_scan(struct jpeg_walker *walker, const uint8_t *at, const uint8_t *end)
{
    struct jpeg_scan *scan = &walker->scan;
    while (walker->status == JPEG_MORE) {
        /* A symbol is taken only when it is surely all there, or when no more bits can come. */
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
