/* The strict decoding of one scan, by annexes F and G of ITU-T T.81. */
#include "formats/jpeg/strict.h"
#include "formats/jpeg/symbols.h"

enum { WORD_BITS = 64, BYTE_BITS = 8 };

struct scan_reader {
    struct window *window;
    const struct scan_plan *plan;

    uint64_t offset;      /* Of the next byte to read. */
    const uint8_t *bytes; /* That byte, in the window's buffer. */
    size_t available;
    bool at_marker; /* No more bits can come. */

    uint64_t bits; /* Those that have been read but not decoded, at the top of the word. */
    int bit_count; /* It is negative once more have been taken than there were. */

    uint32_t empty_bands; /* How many more blocks an end-of-band run covers. */
    int64_t predictors[MOST_COMPONENTS];
    bool is_odd;
};

/* Reads on until the word is full or a marker comes. */
static void refill(struct scan_reader *reader)
{
    while (reader->bit_count <= WORD_BITS - BYTE_BITS && !reader->at_marker) {
        if (reader->available < MARKER_SIZE)
            reader->bytes = window_next(reader->window, reader->offset, &reader->available);
        const uint8_t *bytes = reader->bytes;
        reader->at_marker =
            !bytes || reader->available < MARKER_SIZE || (bytes[0] == MARKER_PREFIX && bytes[1]);
        if (reader->at_marker)
            return;

        size_t size = bytes[0] == MARKER_PREFIX ? MARKER_SIZE : 1;
        reader->bits |= (uint64_t)bytes[0] << (WORD_BITS - BYTE_BITS - reader->bit_count);
        reader->bit_count += BYTE_BITS;
        reader->bytes += size;
        reader->available -= size;
        reader->offset += size;
    }
}

/* COUNT is at most LONGEST_CODE. It may be 0, which is why there are two shifts. */
static uint32_t take_bits(struct scan_reader *reader, uint32_t count)
{
    if (reader->bit_count < (int)count)
        refill(reader);
    uint32_t value = (uint32_t)(reader->bits >> 1 >> (WORD_BITS - 1 - count));
    reader->bits <<= count;
    reader->bit_count -= (int)count;
    return value;
}

static int take_symbol(struct scan_reader *reader, const struct huffman *table)
{
    if (reader->bit_count < LONGEST_CODE)
        refill(reader);
    uint32_t length;
    int symbol = huffman_look_up(table, reader->bits, &length);
    take_bits(reader, length);
    return symbol;
}

static bool decode_dc(struct scan_reader *reader, uint32_t index)
{
    const struct scan_component *component = &reader->plan->components[index];
    if (reader->plan->is_refinement) {
        take_bits(reader, 1);
        return true;
    }

    int size = take_symbol(reader, component->dc_table);
    if (!symbol_is_valid_dc(size))
        return false;
    reader->predictors[index] += symbol_signed_value(take_bits(reader, (uint32_t)size), size);
    float value = (float)llabs(reader->predictors[index]) * component->dc_step;
    if (value >= LARGEST_DC + component->dc_step)
        reader->is_odd = true;
    return true;
}

static bool ends_band(int symbol)
{
    return symbol_size((uint32_t)symbol) == 0 && symbol != SYMBOL_SIXTEEN_ZEROS;
}

/* The number of blocks whose band this symbol ends, counting the current one. */
static uint32_t take_band_run(struct scan_reader *reader, int symbol)
{
    uint32_t exponent = symbol_run((uint32_t)symbol);
    return (1U << exponent) + take_bits(reader, exponent);
}

/* Decodes a block's ACs where they are given for the first time. */
static bool decode_band(struct scan_reader *reader, const struct huffman *table, uint64_t *nonzero)
{
    const struct scan_plan *plan = reader->plan;
    for (uint32_t index = MAX(plan->first, 1); index <= plan->last && !reader->empty_bands;
         index++) {
        int symbol = take_symbol(reader, table);
        if (ends_band(symbol)) {
            reader->empty_bands = take_band_run(reader, symbol);
            if (!plan->is_progressive && symbol != SYMBOL_END_OF_BLOCK)
                return false;
            break;
        }

        uint32_t size = symbol_size((uint32_t)symbol);
        index += symbol_run((uint32_t)symbol);
        if (!symbol_is_valid_ac(symbol) || index > plan->last)
            return false;
        take_bits(reader, size);
        if (size)
            *nonzero |= UINT64_C(1) << index;
    }
    return true;
}

/* Passes ZEROS coefficients that are still zero, and gives the index of the next such one. Each of
 * the others on the way has one bit of correction. */
static uint32_t pass_zeros(struct scan_reader *reader, uint64_t nonzero, uint32_t index,
                           uint32_t zeros)
{
    for (; index <= reader->plan->last; index++) {
        if (nonzero >> index & 1)
            take_bits(reader, 1);
        else if (zeros == 0)
            break;
        else
            zeros--;
    }
    return index;
}

/* Decodes one more bit of a block's ACs. A coefficient that it makes nonzero has only a sign. */
static bool refine_band(struct scan_reader *reader, const struct huffman *table, uint64_t *nonzero)
{
    uint32_t index = reader->plan->first;
    for (; index <= reader->plan->last && !reader->empty_bands; index++) {
        int symbol = take_symbol(reader, table);
        if (ends_band(symbol)) {
            reader->empty_bands = take_band_run(reader, symbol);
            break;
        }

        uint32_t size = symbol_size((uint32_t)symbol);
        if (symbol == NO_SYMBOL || size > 1)
            return false;
        take_bits(reader, size);
        index = pass_zeros(reader, *nonzero, index, symbol_run((uint32_t)symbol));
        if (index > reader->plan->last)
            return false;
        *nonzero |= (uint64_t)size << index;
    }

    if (*nonzero)
        pass_zeros(reader, *nonzero, index, DCT_COEFFICIENTS);
    return true;
}

static bool decode_block(struct scan_reader *reader, uint32_t component, uint32_t mcu)
{
    const struct scan_plan *plan = reader->plan;
    if (plan->first == 0 && !decode_dc(reader, component))
        return false;
    if (plan->last == 0)
        return true;

    const struct huffman *table = plan->components[component].ac_table;
    uint64_t unused = 0;
    uint64_t *nonzero = plan->nonzero ? &plan->nonzero[mcu] : &unused;
    bool is_valid = plan->is_refinement ? refine_band(reader, table, nonzero)
                                        : decode_band(reader, table, nonzero);
    if (reader->empty_bands)
        reader->empty_bands--;
    return is_valid;
}

static bool decode_mcu(struct scan_reader *reader, uint32_t mcu)
{
    const struct scan_plan *plan = reader->plan;
    for (uint32_t component = 0; component < plan->component_count; component++)
        for (uint32_t block = 0; block < plan->components[component].mcu_blocks; block++)
            if (!decode_block(reader, component, mcu))
                return false;
    return reader->bit_count >= 0;
}

/* Whether only padding is left before a marker. It should be ones, but some writers use zeros. */
static bool ends_exactly(struct scan_reader *reader)
{
    refill(reader);
    if (reader->bit_count >= BYTE_BITS || reader->empty_bands)
        return false;
    uint32_t count = (uint32_t)reader->bit_count;
    uint32_t padding = take_bits(reader, count);
    return padding == 0 || padding == (1U << count) - 1;
}

/* Takes the restart marker with this number if it comes next, and begins an interval. */
static bool take_restart(struct scan_reader *reader, uint32_t number)
{
    uint64_t offset = reader->offset;
    const uint8_t *marker;
    while ((marker = window_peek(reader->window, offset, MARKER_SIZE)) &&
           marker[1] == MARKER_PREFIX)
        offset++;
    if (!marker || marker[1] != MARKER_RST0 + number % RESTART_CODES)
        return false;

    *reader = (struct scan_reader){
        .window = reader->window, .plan = reader->plan, .offset = offset + MARKER_SIZE};
    return true;
}

enum strictness jpeg_decode_planned_scan(struct window *window, const struct scan_plan *plan,
                                         uint64_t *offset)
{
    struct scan_reader reader = {.window = window, .plan = plan, .offset = *offset};
    uint32_t interval = plan->restart_interval ? plan->restart_interval : plan->mcus;
    for (uint32_t first = 0; first < plan->mcus; first += interval) {
        uint32_t end = MIN(first + interval, plan->mcus);
        for (uint32_t mcu = first; mcu < end; mcu++)
            if (!decode_mcu(&reader, mcu))
                return STRICT_BROKEN;
        if (reader.is_odd || !ends_exactly(&reader))
            return STRICT_UNSURE;

        /* Some writers put a restart marker even after the last interval. */
        if (!take_restart(&reader, first / interval) && end < plan->mcus)
            return STRICT_BROKEN;
    }
    *offset = reader.offset;
    return STRICT_EXACT;
}
