/* Prints the nanoseconds that memcpy, and then each ECC kernel, takes over one block that is in the
 * cache, as a block is when it has just been read. */
#include "flash/smartmedia/ecc_kernel.h"
#include "flash/smartmedia/record.h"

#include <stdio.h>
#include <time.h>

enum { ROUNDS = 31, REPEATS = 2000 };

static double nanoseconds(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec * 1e9 + (double)time.tv_nsec;
}

static int by_value(const void *a, const void *b)
{
    return COMPARE(*(const double *)a, *(const double *)b);
}

/* KERNEL is NULL for memcpy. */
static void measure(const struct ecc_kernel *kernel, const struct record *block)
{
    struct record copy[MAX_BLOCK_SECTORS];
    uint32_t codes[MAX_BLOCK_SECTORS][2];
    double times[ROUNDS];
    for (size_t round = 0; round < ROUNDS; round++) {
        double start = nanoseconds();
        for (size_t repeat = 0; repeat < REPEATS; repeat++) {
            if (kernel)
                kernel->run(block->data, sizeof *block, MAX_BLOCK_SECTORS, codes);
            else
                memcpy(copy, block, sizeof copy);
            __asm__ volatile("" : : "r"(copy), "r"(codes) : "memory");
        }
        times[round] = (nanoseconds() - start) / REPEATS;
    }
    qsort(times, ROUNDS, sizeof *times, by_value);
    printf("%s %.0f\n", kernel ? kernel->name : "memcpy", times[ROUNDS / 2]);
}

int main(void)
{
    struct record block[MAX_BLOCK_SECTORS];
    for (size_t i = 0; i < sizeof block; i++)
        ((uint8_t *)block)[i] = (uint8_t)(i * i >> 3);
    measure(NULL, block);
    for (size_t index = 0; ecc_kernel_at(index); index++)
        if (ecc_kernel_at(index)->is_supported())
            measure(ecc_kernel_at(index), block);
    return EXIT_SUCCESS;
}
