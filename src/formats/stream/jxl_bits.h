/* How the parsers of a JPEG XL codestream read its fields, which are packed bit by bit. */
#pragma once

#include "formats/window.h"

/* Reads bits, the lowest first. Once it is lost, it gives only zeros. */
struct reader {
    struct window *window;
    uint64_t position; /* In bits. */
    bool is_lost;      /* The bytes ran out, or held something that we cannot follow. */
};

/* Most numbers begin with two bits that choose one of four ranges. */
struct coding {
    uint32_t least[4];
    uint8_t bits[4];
};

/* COUNT is at most 32. */
static inline uint32_t read_bits(struct reader *reader, unsigned count)
{
    uint32_t value = 0;
    for (unsigned i = 0; i < count && !reader->is_lost; i++, reader->position++) {
        const uint8_t *byte = window_peek(reader->window, reader->position / 8, 1);
        if (byte)
            value |= (uint32_t)(*byte >> reader->position % 8 & 1) << i;
        else
            reader->is_lost = true;
    }
    return value;
}

static inline bool read_flag(struct reader *reader)
{
    return read_bits(reader, 1);
}

static inline uint32_t read_number(struct reader *reader, const struct coding *coding)
{
    uint32_t range = read_bits(reader, 2);
    return coding->least[range] + read_bits(reader, coding->bits[range]);
}

/* Loses the reader unless what it has read HOLDS. Gives whether it can go on. */
static inline bool expect(struct reader *reader, bool holds)
{
    if (!holds)
        reader->is_lost = true;
    return !reader->is_lost;
}

/* How many bits it takes to write NUMBER. */
static inline unsigned bits_in(uint32_t number)
{
    return number ? 32 - (unsigned)__builtin_clz(number) : 0;
}

/* A short code of the standard's own: the bits of one value, in the order in which they are read.
 */
struct code_word {
    uint8_t length, bits;
};

/* Gives the index of the next word among WORDS, which must make up a complete code. */
static inline unsigned read_word(struct reader *reader, const struct code_word *words, size_t count)
{
    uint32_t bits = 0;
    for (unsigned length = 1;; length++) {
        bits |= read_bits(reader, 1) << (length - 1);
        for (unsigned i = 0; i < count; i++)
            if (words[i].length == length && words[i].bits == bits)
                return i;
    }
}
