/* The interchangeable loops behind ecc.h.
 *
 * Number a chunk's bits 0 to 2047. The code is fixed by the XOR of the numbers of all bits that
 * are set, and by whether their count is odd. A kernel finds those two. */
#pragma once

#include "flash/smartmedia/ecc.h"

#include <stdbool.h>

/* All three members are required. `run` does the work of ecc_of_sectors. */
struct ecc_kernel {
    const char *name;
    bool (*is_supported)(void);
    void (*run)(const uint8_t *first, size_t stride, size_t count, uint32_t (*codes)[2]);
};

extern const struct ecc_kernel ecc_kernel_portable;
#ifdef __x86_64__
extern const struct ecc_kernel ecc_kernel_avx2;
#endif

/* The fastest first. NULL past the last. */
const struct ecc_kernel *ecc_kernel_at(size_t index);

enum { ECC_EVEN_BITS = 0x545555 }; /* the lower bit of each of the 11 pairs */

/* LINE is the XOR of the indexes of the bytes with odd parity, COLUMN the XOR of all bytes. */
static inline uint32_t ecc_pack(uint32_t line, uint32_t column)
{
    uint32_t bit =
        (uint32_t)(__builtin_parity(column & 0xAA) | __builtin_parity(column & 0xCC) << 1 |
                   __builtin_parity(column & 0xF0) << 2);
    uint32_t spread = line | bit << 9;
    spread = (spread | spread << 8) & 0x00FF00FF;
    spread = (spread | spread << 4) & 0x0F0F0F0F;
    spread = (spread | spread << 2) & 0x33333333;
    spread = (spread | spread << 1) & 0x55555555;
    uint32_t odd_count = ECC_EVEN_BITS * (uint32_t)__builtin_parity(column);
    return (spread << 1 | (spread ^ odd_count)) ^ ECC_OF_BLANK;
}
