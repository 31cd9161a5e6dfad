/* The ECC kernel for x86-64 with AVX2. A sector's two chunks end up in the two 128-bit lanes, so
 * that the costly folding across a register is done once for both. */
#include "flash/smartmedia/ecc_kernel.h"

#ifdef __x86_64__
#include <immintrin.h>

#define AVX2 __attribute__((target("avx2,popcnt")))

/* XORs of a chunk's eight 32-byte rows: of all, and of those whose index has a given bit set. */
struct row_sums {
    __m256i all, odd[3];
};

static inline AVX2 struct row_sums sum_rows(const uint8_t *chunk)
{
    __m256i row[8];
#pragma GCC unroll 8
    for (size_t i = 0; i < 8; i++)
        row[i] = _mm256_loadu_si256((const void *)(chunk + 32 * i));
    __m256i pair1 = row[2] ^ row[3], pair3 = row[6] ^ row[7], upper = row[4] ^ row[5] ^ pair3;
    return (struct row_sums){.all = row[0] ^ row[1] ^ pair1 ^ upper,
                             .odd = {row[1] ^ row[3] ^ row[5] ^ row[7], pair1 ^ pair3, upper}};
}

static inline AVX2 __m256i upper_lanes(__m256i a, __m256i b)
{
    return _mm256_permute2x128_si256(a, b, 0x31);
}

static inline AVX2 __m256i fold_lanes(__m256i a, __m256i b)
{
    return _mm256_permute2x128_si256(a, b, 0x20) ^ upper_lanes(a, b);
}

/* In each lane, 32-bit word k of the result is the XOR of the four words of input k. */
static inline AVX2 __m256i fold_words(__m256i a, __m256i b, __m256i c, __m256i d)
{
    __m256i ab = _mm256_unpacklo_epi32(a, b) ^ _mm256_unpackhi_epi32(a, b);
    __m256i cd = _mm256_unpacklo_epi32(c, d) ^ _mm256_unpackhi_epi32(c, d);
    return _mm256_unpacklo_epi64(ab, cd) ^ _mm256_unpackhi_epi64(ab, cd);
}

/* Leaves the parity of each 32-bit word in its lowest bit. */
static inline AVX2 __m256i word_parities(__m256i words)
{
#pragma GCC unroll 5
    for (int step = 4; step >= 0; step--)
        words ^= _mm256_srli_epi32(words, 1 << step);
    return words & _mm256_set1_epi32(1);
}

/* Each parity decides a pair of code bits, so a product puts it in place. */
static inline AVX2 __m256i place(__m256i words, __m128i pairs)
{
    return _mm256_sign_epi32(_mm256_broadcastsi128_si256(pairs), word_parities(words));
}

static inline AVX2 __m256i xor_across(__m256i words)
{
    words ^= _mm256_shuffle_epi32(words, 0x4E);
    return words ^ _mm256_shuffle_epi32(words, 0xB1);
}

static inline AVX2 void code_sector(const uint8_t *sector, uint32_t codes[2])
{
    struct row_sums a = sum_rows(sector), b = sum_rows(sector + CHUNK_SIZE);
    __m256i all = fold_lanes(a.all, b.all);
    __m256i high = fold_words(upper_lanes(a.all, b.all), fold_lanes(a.odd[0], b.odd[0]),
                              fold_lanes(a.odd[1], b.odd[1]), fold_lanes(a.odd[2], b.odd[2]));
    __m256i word = xor_across(all);
    __m256i low = word & _mm256_broadcastsi128_si256(_mm_setr_epi32(
                             (int)0xFF00FF00, (int)0xFFFF0000, (int)0xAAAAAAAA, (int)0xCCCCCCCC));
    __m256i rest = word & _mm256_broadcastsi128_si256(_mm_setr_epi32((int)0xF0F0F0F0, 0, 0, 0));

    /* A word of `all` counts towards the total, and towards the index bits 2 and 3 it has set. */
    const int total = ECC_EVEN_BITS;
    __m256i code =
        place(high, _mm_setr_epi32(3 << 8, 3 << 10, 3 << 12, 3 << 14)) ^
        place(all, _mm_setr_epi32(total, total ^ 3 << 4, total ^ 3 << 6, total ^ 15 << 4)) ^
        place(low, _mm_setr_epi32(3 << 0, 3 << 2, 3 << 18, 3 << 20)) ^
        place(rest, _mm_setr_epi32(3 << 22, 0, 0, 0));
    code = xor_across(code);
    codes[0] = (uint32_t)_mm256_extract_epi32(code, 0) ^ ECC_OF_BLANK;
    codes[1] = (uint32_t)_mm256_extract_epi32(code, 4) ^ ECC_OF_BLANK;
}

static AVX2 void run(const uint8_t *first, size_t stride, size_t count, uint32_t (*codes)[2])
{
    for (size_t i = 0; i < count; i++)
        code_sector(first + i * stride, codes[i]);
}

static bool is_supported(void)
{
    return __builtin_cpu_supports("avx2");
}

const struct ecc_kernel ecc_kernel_avx2 = {
    .name = "avx2", .is_supported = is_supported, .run = run};
#endif
