/* SmartMedia's error-correcting code (ECC).
 *
 * Each half of a sector, called a chunk, has a Hamming code of 22 parity bits. It corrects one
 * wrong bit and detects two. The syndrome, which is the stored code XOR the computed one, tells
 * which case it is. A code is held as a 24-bit number with the first stored byte lowest. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    CHUNK_SIZE = 256,
    ECC_CODE_SIZE = 3,
    ECC_OF_BLANK = 0xFFFFFF, /* the code of a chunk of FF, and also of one of zeros */
};

/* From best to worst, so that two results can be compared. */
enum ecc_result {
    ECC_CLEAN,
    ECC_CODE_WRONG, /* one bit of the stored code; the data is right */
    ECC_CORRECTED,  /* one bit of the data, or any odd number: the code cannot tell them apart */
    ECC_FAILED,
};

uint32_t ecc_of_chunk(const uint8_t *chunk);

/* The codes of both halves of COUNT sectors that lie STRIDE bytes apart. */
void ecc_of_sectors(const uint8_t *first, size_t stride, size_t count, uint32_t (*codes)[2]);

/* SYNDROME is the stored code XOR the computed one. */
enum ecc_result ecc_judge(uint32_t syndrome);

/* Also flips the wrong bit of CHUNK, if there is one. */
enum ecc_result ecc_correct(uint8_t *chunk, uint32_t syndrome);
