/* What the Huffman symbols of a scan mean. The walker's decoder (scan.c), the strict one
 * (strict_scan.c) and the one for mending (stretches.c) read their bits in different ways, and
 * share this.
 *
 * A symbol is followed by the bits of a coefficient's value. A DC's symbol is the number of those
 * bits, which is called its size. The symbol of any other coefficient, an AC, has the size in its
 * low half, and in its high half the run of zero coefficients that come before it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum {
    NO_SYMBOL = -1, /* The table has no such code. */
    SYMBOL_END_OF_BLOCK = 0x00,
    SYMBOL_SIXTEEN_ZEROS = 0xF0,
};

/* Samples of 8 bits give no larger values. */
enum { LARGEST_DC_SIZE = 11, LARGEST_AC_SIZE = 10 };

/* Samples of 8 bits give a DC of at most 1024, and this leaves room for rounding. A wrong fragment
 * often drifts beyond it. */
#define LARGEST_DC 1300.0F

static inline uint32_t symbol_run(uint32_t symbol)
{
    return symbol >> 4 & 15;
}

static inline uint32_t symbol_size(uint32_t symbol)
{
    return symbol & 15;
}

static inline bool symbol_is_valid_dc(int symbol)
{
    return symbol >= 0 && symbol <= LARGEST_DC_SIZE;
}

/* For a symbol other than SYMBOL_END_OF_BLOCK. */
static inline bool symbol_is_valid_ac(int symbol)
{
    uint32_t size = symbol_size((uint32_t)symbol);
    return symbol >= 0 && size <= LARGEST_AC_SIZE && (size || symbol == SYMBOL_SIXTEEN_ZEROS);
}

/* The value of SIZE bits. If the top one is clear, it is negative, and is BITS - (2^SIZE - 1). A
 * mask stands in for a branch, since signs are random and this is the decoder's innermost step. */
static inline int symbol_signed_value(uint32_t bits, int size)
{
    int ones_if_negative = (int)(2 * bits >> size) - 1;
    return (int)bits - (((1 << size) - 1) & ones_if_negative);
}
