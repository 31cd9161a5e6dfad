#include "flash/smartmedia/ecc.h"

#include "base/bytes.h"
#include "base/memory.h"
#include "flash/smartmedia/ecc_kernel.h"

enum { UNUSED_CODE_BITS = 0x030000, CODE_BIT_PAIRS = 12 };

const struct ecc_kernel *ecc_kernel_at(size_t index)
{
    static const struct ecc_kernel *const kernels[] = {
#ifdef __x86_64__
        &ecc_kernel_avx2,
#endif
        &ecc_kernel_portable, NULL};
    return kernels[index];
}

void ecc_of_sectors(const uint8_t *first, size_t stride, size_t count, uint32_t (*codes)[2])
{
    size_t index = 0;
    while (!ecc_kernel_at(index)->is_supported())
        index++;
    ecc_kernel_at(index)->run(first, stride, count, codes);
}

enum ecc_result ecc_judge(uint32_t syndrome)
{
    if (syndrome == 0)
        return ECC_CLEAN;
    if (is_power_of_two(syndrome))
        return ECC_CODE_WRONG;
    /* One data bit flips exactly one bit of each pair, and neither of the two that are unused. */
    bool one_of_each = ((syndrome ^ syndrome >> 1) & ECC_EVEN_BITS) == ECC_EVEN_BITS;
    return one_of_each && !(syndrome & UNUSED_CODE_BITS) ? ECC_CORRECTED : ECC_FAILED;
}

enum ecc_result ecc_correct(uint8_t *chunk, uint32_t syndrome)
{
    enum ecc_result result = ecc_judge(syndrome);
    if (result == ECC_CORRECTED) {
        /* The pairs' upper bits spell out the byte, then the unused pair, and then the bit. */
        uint32_t position = 0;
        for (unsigned pair = 0; pair < CODE_BIT_PAIRS; pair++)
            position |= (syndrome >> (2 * pair + 1) & 1) << pair;
        chunk[position & 0xFF] ^= (uint8_t)(1U << (position >> 9));
    }
    return result;
}
