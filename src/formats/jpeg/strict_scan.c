/* The strict decoding of one scan, by annexes F and G of ITU-T T.81. */
#include "formats/jpeg/strict.h"
#include "formats/jpeg/symbols.h"

enum { WORD_BITS = 64, BYTE_BITS = 8 };

struct scan_reader {
    struct window *window;
    const struct scan_plan *plan;

    struct scan_position at;

    const uint8_t *bytes; /* The next byte to read, in the window's buffer. */
    size_t available;
    bool at_marker; /* No more bits can come. */
};

/* Reads on until the word is full or a marker comes. */
static void refill(struct scan_reader *reader)
{
    while (reader->at.bit_count <= WORD_BITS - BYTE_BITS && !reader->at_marker) {
        if (reader->available < MARKER_SIZE)
            reader->bytes = window_next(reader->window, reader->at.offset, &reader->available);
        const uint8_t *bytes = reader->bytes;
        reader->at_marker =
            !bytes || reader->available < MARKER_SIZE || (bytes[0] == MARKER_PREFIX && bytes[1]);
        if (reader->at_marker)
            return;

        size_t size = bytes[0] == MARKER_PREFIX ? MARKER_SIZE : 1;
        reader->at.bits |= (uint64_t)bytes[0] << (WORD_BITS - BYTE_BITS - reader->at.bit_count);
        reader->at.bit_count += BYTE_BITS;
        reader->bytes += size;
        reader->available -= size;
        reader->at.offset += size;
    }
}

/* COUNT is at most LONGEST_CODE. It may be 0, which is why there are two shifts. */
static uint32_t take_bits(struct scan_reader *reader, uint32_t count)
{
    if (reader->at.bit_count < (int)count)
        refill(reader);
    uint32_t value = (uint32_t)(reader->at.bits >> 1 >> (WORD_BITS - 1 - count));
    reader->at.bits <<= count;
    reader->at.bit_count -= (int)count;
    return value;
}

static int take_symbol(struct scan_reader *reader, const struct huffman *table)
{
    if (reader->at.bit_count < LONGEST_CODE)
        refill(reader);
    uint32_t length;
    int symbol = huffman_look_up(table, reader->at.bits, &length);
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
    reader->at.predictors[index] += symbol_signed_value(take_bits(reader, (uint32_t)size), size);
    float value = (float)llabs(reader->at.predictors[index]) * component->dc_step;
    if (value >= LARGEST_DC + component->dc_step)
        reader->at.is_odd = true;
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
    for (uint32_t index = MAX(plan->first, 1); index <= plan->last && !reader->at.empty_bands;
         index++) {
        int symbol = take_symbol(reader, table);
        if (ends_band(symbol)) {
            reader->at.empty_bands = take_band_run(reader, symbol);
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
    for (; index <= reader->plan->last && !reader->at.empty_bands; index++) {
        int symbol = take_symbol(reader, table);
        if (ends_band(symbol)) {
            reader->at.empty_bands = take_band_run(reader, symbol);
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
    if (reader->at.empty_bands)
        reader->at.empty_bands--;
    return is_valid;
}

static bool decode_mcu(struct scan_reader *reader, uint32_t mcu)
{
    const struct scan_plan *plan = reader->plan;
    for (uint32_t component = 0; component < plan->component_count; component++)
        for (uint32_t block = 0; block < plan->components[component].mcu_blocks; block++)
            if (!decode_block(reader, component, mcu))
                return false;
    return reader->at.bit_count >= 0;
}

/* Whether only padding is left before a marker. It should be ones, but some writers use zeros. */
static bool ends_exactly(struct scan_reader *reader)
{
    refill(reader);
    if (reader->at.bit_count >= BYTE_BITS || reader->at.empty_bands)
        return false;
    uint32_t count = (uint32_t)reader->at.bit_count;
    uint32_t padding = take_bits(reader, count);
    return padding == 0 || padding == (1U << count) - 1;
}

/* Takes the restart marker with this number if it comes next, and begins an interval. */
static bool take_restart(struct scan_reader *reader, uint32_t number)
{
    uint64_t offset = reader->at.offset;
    const uint8_t *marker;
    while ((marker = window_peek(reader->window, offset, MARKER_SIZE)) &&
           marker[1] == MARKER_PREFIX)
        offset++;
    if (!marker || marker[1] != MARKER_RST0 + number % RESTART_CODES)
        return false;

    *reader = (struct scan_reader){.window = reader->window,
                                   .plan = reader->plan,
                                   .at = {.offset = offset + MARKER_SIZE, .mcu = reader->at.mcu}};
    return true;
}

/* The offset from which the next MCU, and a marker after it, might reach beyond the source. */
static uint64_t pausing_offset(const struct window *window, const struct scan_plan *plan)
{
    /* A code and its value have at most 4 bytes, and stuffing can double them. */
    enum { MOST_COEFFICIENT_BYTES = 8, READ_AHEAD = 32 };
    uint64_t blocks = 0;
    for (uint32_t i = 0; i < plan->component_count; i++)
        blocks += plan->components[i].mcu_blocks;

    uint64_t margin = blocks * (plan->last - plan->first + 1) * MOST_COEFFICIENT_BYTES + READ_AHEAD;
    return window->source->size - MIN(window->source->size, margin);
}

static enum strictness decode_until(struct scan_reader *reader, uint64_t pause)
{
    const struct scan_plan *plan = reader->plan;
    uint32_t interval = plan->restart_interval ? plan->restart_interval : plan->mcus;
    while (reader->at.mcu < plan->mcus) {
        uint32_t number = reader->at.mcu / interval;
        uint32_t end = MIN((number + 1) * interval, plan->mcus);
        for (; reader->at.mcu < end; reader->at.mcu++) {
            if (reader->at.offset >= pause)
                return reader->at.is_odd ? STRICT_UNSURE : STRICT_PAUSED;
            if (!decode_mcu(reader, reader->at.mcu))
                return STRICT_BROKEN;
        }
        if (reader->at.is_odd || !ends_exactly(reader))
            return STRICT_UNSURE;

        /* Some writers put a restart marker even after the last interval. */
        if (!take_restart(reader, number) && end < plan->mcus)
            return STRICT_BROKEN;
    }
    return STRICT_EXACT;
}

enum strictness jpeg_decode_planned_scan(struct window *window, const struct scan_plan *plan,
                                         struct scan_position *position, bool may_pause)
{
    struct scan_reader reader = {.window = window, .plan = plan, .at = *position};
    uint64_t pause = may_pause ? pausing_offset(window, plan) : UINT64_MAX;
    enum strictness found = decode_until(&reader, pause);
    *position = reader.at;
    return found;
}
