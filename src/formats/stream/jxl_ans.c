/* The ANS coder of JPEG XL. A distribution gives each token a share of the coder's range. */
#include "formats/stream/jxl_entropy.h"

enum { RANGE_BITS = 12, RANGE = 1 << RANGE_BITS, REFILL_BITS = 16 };

/* A share is stored as its number of bits, and then the leading ones. This number begins a run. */
enum { BEGINS_RUN = 13, SHORTEST_RUN = 4 };

/* A number below 256. */
static uint32_t read_small(struct reader *reader)
{
    if (!read_flag(reader))
        return 0;
    unsigned bits = read_bits(reader, 3);
    return (1U << bits) + read_bits(reader, bits);
}

static void read_listed_shares(struct reader *reader, uint16_t *shares)
{
    bool has_two = read_flag(reader);
    uint32_t first = read_small(reader);
    shares[first] = RANGE;
    if (!has_two)
        return;

    uint32_t second = read_small(reader);
    shares[first] = (uint16_t)read_bits(reader, RANGE_BITS);
    shares[second] = (uint16_t)(RANGE - shares[first]);
    expect(reader, first != second);
}

static void read_equal_shares(struct reader *reader, uint16_t *shares)
{
    uint32_t count = read_small(reader) + 1;
    for (uint32_t i = 0; i < count; i++)
        shares[i] = (uint16_t)(RANGE / count + (i < RANGE % count));
}

/* Gives each token the number of bits in its share, or BEGINS_RUN if it has the last token's share.
 * Returns the first token with the most bits. */
static uint32_t read_widths(struct reader *reader, uint32_t count, uint8_t *widths)
{
    static const struct code_word words[] = {
        {.length = 5, .bits = 17}, {.length = 4, .bits = 11}, {.length = 4, .bits = 15},
        {.length = 4, .bits = 3},  {.length = 4, .bits = 9},  {.length = 4, .bits = 7},
        {.length = 3, .bits = 4},  {.length = 3, .bits = 2},  {.length = 3, .bits = 5},
        {.length = 3, .bits = 6},  {.length = 3, .bits = 0},  {.length = 6, .bits = 33},
        {.length = 7, .bits = 1},  {.length = 7, .bits = 65}};
    uint32_t widest = count;
    for (uint32_t token = 0; token < count;) {
        unsigned width = read_word(reader, words, COUNT_OF(words));
        if (width != BEGINS_RUN && (widest == count || width > widths[widest]))
            widest = token;

        uint32_t run = width == BEGINS_RUN ? SHORTEST_RUN + read_small(reader) : 1;
        for (; run && token < count; run--)
            widths[token++] = (uint8_t)width;
    }
    expect(reader, widest < count);
    return widest;
}

/* The greater the PRECISION, the more bits of a share are stored. */
static uint16_t read_share(struct reader *reader, unsigned width, unsigned precision)
{
    if (!width)
        return 0;
    unsigned lower_bits = width - 1;
    unsigned dropped = (RANGE_BITS - lower_bits) / 2;
    unsigned stored = precision > dropped ? MIN(precision - dropped, lower_bits) : 0;
    return (uint16_t)((1U << lower_bits) + (read_bits(reader, stored) << (lower_bits - stored)));
}

/* The share of the widest token is not stored, since it is what the others leave. */
static void read_all_shares(struct reader *reader, uint16_t *shares)
{
    unsigned bits = 0;
    while (bits < 3 && read_flag(reader))
        bits++;
    unsigned precision = (1U << bits) + read_bits(reader, bits) - 1;
    uint32_t count = read_small(reader) + 3;
    if (!expect(reader, precision <= RANGE_BITS + 1 && count <= MOST_ANS_TOKENS))
        return;

    uint8_t widths[MOST_ANS_TOKENS] = {0};
    uint32_t widest = read_widths(reader, count, widths);
    uint32_t total = 0;
    for (uint32_t token = 0; token < count; token++) {
        if (widths[token] == BEGINS_RUN)
            shares[token] = token ? shares[token - 1] : 0;
        else if (token != widest)
            shares[token] = read_share(reader, widths[token], precision);
        total += shares[token];
    }
    if (expect(reader, total < RANGE))
        shares[widest] = (uint16_t)(RANGE - total);
}

/* Tokens whose shares overflow their buckets fill up the others, in the order of the standard. */
static void fill_buckets(struct distribution *distribution)
{
    struct bucket *buckets = distribution->buckets;
    uint16_t size = (uint16_t)(RANGE >> distribution->token_bits);
    uint16_t too_full[MOST_ANS_TOKENS];
    uint16_t too_empty[MOST_ANS_TOKENS];
    uint16_t count = (uint16_t)(1U << distribution->token_bits);
    size_t full_count = 0;
    size_t empty_count = 0;
    for (uint16_t token = 0; token < count; token++) {
        buckets[token].cutoff = distribution->shares[token];
        if (buckets[token].cutoff > size)
            too_full[full_count++] = token;
        else if (buckets[token].cutoff < size)
            too_empty[empty_count++] = token;
    }

    while (full_count && empty_count) {
        uint16_t giver = too_full[--full_count];
        struct bucket *taker = &buckets[too_empty[--empty_count]];
        buckets[giver].cutoff -= (uint16_t)(size - taker->cutoff);
        taker->other_token = giver;
        taker->other_offset = buckets[giver].cutoff;
        if (buckets[giver].cutoff > size)
            too_full[full_count++] = giver;
        else if (buckets[giver].cutoff < size)
            too_empty[empty_count++] = giver;
    }
}

void jxl_read_distribution(struct reader *reader, struct distribution *distribution)
{
    if (read_flag(reader))
        read_listed_shares(reader, distribution->shares);
    else if (read_flag(reader))
        read_equal_shares(reader, distribution->shares);
    else
        read_all_shares(reader, distribution->shares);

    for (size_t token = (size_t)1 << distribution->token_bits; token < MOST_ANS_TOKENS; token++)
        expect(reader, distribution->shares[token] == 0);
    if (!reader->is_lost)
        fill_buckets(distribution);
}

uint32_t jxl_read_ans_token(struct reader *reader, const struct distribution *distribution,
                            uint32_t *state)
{
    uint32_t size = RANGE >> distribution->token_bits;
    uint32_t token = *state % RANGE / size;
    uint32_t offset = *state % size;
    struct bucket bucket = distribution->buckets[token];
    if (offset >= bucket.cutoff) {
        token = bucket.other_token;
        offset = offset - bucket.cutoff + bucket.other_offset;
    }

    /* A token that is certain leaves the state as it is. */
    if (distribution->shares[token] != RANGE)
        *state = distribution->shares[token] * (*state / RANGE) + offset;
    if (*state >> REFILL_BITS == 0)
        *state = *state << REFILL_BITS | read_bits(reader, REFILL_BITS);
    return token;
}
