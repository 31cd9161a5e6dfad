/* The ECC kernel for any processor, 64 bits at a time. */
#include "flash/smartmedia/ecc_kernel.h"

#include <endian.h>
#include <string.h>

static inline uint64_t load(const uint8_t *chunk, size_t word)
{
    uint64_t value;
    memcpy(&value, chunk + 8 * word, sizeof value);
    return le64toh(value);
}

static inline uint32_t parity(uint64_t value)
{
    return (uint32_t)__builtin_parityll(value);
}

uint32_t ecc_of_chunk(const uint8_t *chunk)
{
    /* odd[k] is the XOR of the words whose index has bit k set. */
    uint64_t odd[5] = {0}, all = 0;
    for (size_t group = 0; group < 8; group++) {
        uint64_t a = load(chunk, 4 * group), b = load(chunk, 4 * group + 1);
        uint64_t c = load(chunk, 4 * group + 2), d = load(chunk, 4 * group + 3);
        uint64_t sum = a ^ b ^ c ^ d;
        odd[0] ^= b ^ d;
        odd[1] ^= c ^ d;
        odd[2] ^= group & 1 ? sum : 0;
        odd[3] ^= group & 2 ? sum : 0;
        odd[4] ^= group & 4 ? sum : 0;
        all ^= sum;
    }
    uint32_t line = parity(all & 0xFF00FF00FF00FF00) | parity(all & 0xFFFF0000FFFF0000) << 1 |
                    parity(all >> 32) << 2;
    for (unsigned k = 0; k < 5; k++)
        line |= parity(odd[k]) << (k + 3);
    all ^= all >> 32;
    all ^= all >> 16;
    all ^= all >> 8;
    return ecc_pack(line, all & 0xFF);
}

static void run(const uint8_t *first, size_t stride, size_t count, uint32_t (*codes)[2])
{
    for (size_t i = 0; i < count; i++) {
        codes[i][0] = ecc_of_chunk(first + i * stride);
        codes[i][1] = ecc_of_chunk(first + i * stride + CHUNK_SIZE);
    }
}

static bool is_supported(void)
{
    return true;
}

const struct ecc_kernel ecc_kernel_portable = {"portable", is_supported, run};
