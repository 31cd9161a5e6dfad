/* The ECC kernel for any processor. The compiler maps its vectors to SSE2, NEON or plain words. */
#include "flash/smartmedia/ecc_kernel.h"

#include <endian.h>
#include <string.h>

typedef uint64_t row __attribute__((vector_size(16)));

static inline row load(const uint8_t *chunk, size_t index)
{
    row value;
    memcpy(&value, chunk + sizeof value * index, sizeof value);
    return value;
}

/* Halves every field of 2 * WIDTH bits, keeping its parity. Those of LOW go where MASK is set, and
 * those of HIGH between them. */
static inline uint64_t interleave(uint64_t low, uint64_t high, unsigned width, uint64_t mask)
{
    return ((low ^ low >> width) & mask) | ((high ^ high << width) & ~mask);
}

/* Takes the parity of each byte to its lowest bit. */
static inline uint64_t byte_parities(uint64_t bytes)
{
    bytes ^= bytes >> 4;
    bytes ^= bytes >> 2;
    return (bytes ^ bytes >> 1) & 0x0101010101010101;
}

uint32_t ecc_of_chunk(const uint8_t *chunk)
{
    /* odd[k] is the XOR of the rows whose index has bit k set. */
    row odd[4] = {0}, sum = {0};
#pragma GCC unroll 4
    for (size_t group = 0; group < 4; group++) {
        row a = load(chunk, 4 * group), b = load(chunk, 4 * group + 1);
        row c = load(chunk, 4 * group + 2), d = load(chunk, 4 * group + 3);
        row upper = c ^ d, four = a ^ b ^ upper;
        odd[0] ^= b ^ d;
        odd[1] ^= upper;
        odd[2] ^= group & 1 ? four : (row){0};
        odd[3] ^= group & 2 ? four : (row){0};
        sum ^= four;
    }
    uint64_t all = le64toh(sum[0] ^ sum[1]);
    const uint64_t words = 0x00000000FFFFFFFF, pairs = 0x0000FFFF0000FFFF,
                   bytes = 0x00FF00FF00FF00FF;
    /* Byte k of this has the parity of the bytes whose index has bit k set. */
    uint64_t line = interleave(
        interleave(interleave(all & ~bytes, odd[0][0] ^ odd[0][1], 32, words),
                   interleave(all & ~words, odd[2][0] ^ odd[2][1], 32, words), 16, pairs),
        interleave(interleave(all & ~pairs, odd[1][0] ^ odd[1][1], 32, words),
                   interleave(sum[1], odd[3][0] ^ odd[3][1], 32, words), 16, pairs),
        8, bytes);
    all ^= all >> 32;
    all ^= all >> 16;
    all ^= all >> 8;
    return ecc_pack((uint32_t)(byte_parities(line) * 0x0102040810204080 >> 56), all & 0xFF);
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
