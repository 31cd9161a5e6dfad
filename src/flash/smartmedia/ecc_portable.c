/* The ECC kernel for any processor. The compiler maps its vectors to SSE2, NEON or plain words. */
#include "flash/smartmedia/ecc_kernel.h"

#include <endian.h>
#include <string.h>

#define LOW_HALF UINT64_C(0x00000000FFFFFFFF)
#define EVEN_PAIRS UINT64_C(0x0000FFFF0000FFFF)
#define EVEN_BYTES UINT64_C(0x00FF00FF00FF00FF)

typedef uint64_t row __attribute__((vector_size(16)));

static inline row load(const uint8_t *chunk, size_t index)
{
    row value;
    memcpy(&value, chunk + sizeof value * index, sizeof value);
    return value;
}

static inline uint64_t fold(row value)
{
    return value[0] ^ value[1];
}

/* Halves every field of 2 * WIDTH bits, keeping its parity. Those of LOW go where MASK is set, and
 * those of HIGH between them. */
static inline uint64_t interleave(uint64_t low, uint64_t high, unsigned width, uint64_t mask)
{
    return ((low ^ low >> width) & mask) | ((high ^ high << width) & ~mask);
}

/* Bit k is the parity of word k. The words are halved until each is a byte of one. */
static inline uint32_t parities(uint64_t words[8])
{
#pragma GCC unroll 4
    for (size_t k = 0; k < 4; k++)
        words[k] = interleave(words[k], words[k + 4], 32, LOW_HALF);
    uint64_t bytes = interleave(interleave(words[0], words[2], 16, EVEN_PAIRS),
                                interleave(words[1], words[3], 16, EVEN_PAIRS), 8, EVEN_BYTES);
    bytes ^= bytes >> 4;
    bytes ^= bytes >> 2;
    bytes ^= bytes >> 1;
    /* The product gathers each byte's lowest bit in its top byte. */
    return (uint32_t)((bytes & 0x0101010101010101) * 0x0102040810204080 >> 56);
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

    uint64_t all = le64toh(fold(sum));
    uint32_t line =
        parities((uint64_t[8]){all & ~EVEN_BYTES, all & ~EVEN_PAIRS, all & ~LOW_HALF, sum[1],
                               fold(odd[0]), fold(odd[1]), fold(odd[2]), fold(odd[3])});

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

const struct ecc_kernel ecc_kernel_portable = {
    .name = "portable", .is_supported = is_supported, .run = run};
