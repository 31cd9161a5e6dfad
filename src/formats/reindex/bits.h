/* Reading the fields of a NAL unit. Its writer has put a 3 after any two zero bytes that could be
 * taken for a start code, and the reader steps over those. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Set the first two members, and leave the rest zero. */
struct nal_bits {
    const uint8_t *next, *end;
    uint8_t byte;
    unsigned left;  /* The unread bits of `byte`. */
    unsigned zeros; /* How many of the latest bytes were 0. */
    bool is_broken; /* A field ran over the end or was out of range. All later ones are 0. */
};

static inline bool nal_bit(struct nal_bits *bits)
{
    if (!bits->left) {
        if (bits->zeros >= 2 && bits->next < bits->end && *bits->next == 3) {
            bits->next++;
            bits->zeros = 0;
        }
        bits->is_broken |= bits->next >= bits->end;
        if (bits->is_broken)
            return false;
        bits->byte = *bits->next++;
        bits->zeros = bits->byte ? 0 : bits->zeros + 1;
        bits->left = 8;
    }
    bits->left--;
    return !bits->is_broken && (bits->byte >> bits->left & 1);
}

/* Of more than 32 bits, only the last are given. */
static inline uint32_t nal_field(struct nal_bits *bits, unsigned width)
{
    uint32_t value = 0;
    for (unsigned i = 0; i < width; i++)
        value = value << 1 | (nal_bit(bits) ? 1 : 0);
    return value;
}

/* An Exp-Golomb number, which must not exceed MOST. */
static inline uint32_t nal_number(struct nal_bits *bits, uint32_t most)
{
    unsigned zeros = 0;
    while (zeros < 32 && !nal_bit(bits))
        zeros++;

    uint64_t value = (UINT64_C(1) << zeros) - 1 + nal_field(bits, zeros);
    bits->is_broken |= value > most;
    return bits->is_broken ? 0 : (uint32_t)value;
}

static inline void nal_skip_numbers(struct nal_bits *bits, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        nal_number(bits, UINT32_MAX - 1);
}
