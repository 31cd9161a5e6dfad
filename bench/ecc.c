/* Usage: bench-ecc DUMP. Prints the median seconds that memcpy, and then each ECC kernel, takes
 * over a whole raw dump in memory. */
#include "flash/smartmedia/ecc_kernel.h"
#include "flash/smartmedia/record.h"
#include "host/store.h"

#include <stdio.h>
#include <time.h>

enum { ROUNDS = 15, STEP = 32 };

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static int by_value(const void *a, const void *b)
{
    return COMPARE(*(const double *)a, *(const double *)b);
}

/* KERNEL is NULL for memcpy. */
static void measure(const struct ecc_kernel *kernel, const struct record *records, size_t count,
                    void *copy)
{
    double seconds[ROUNDS];
    for (size_t round = 0; round < ROUNDS; round++) {
        double start = now();
        if (!kernel)
            memcpy(copy, records, count * sizeof *records);
        for (size_t first = 0; kernel && first < count; first += STEP)
            kernel->run(records[first].data, sizeof *records, STEP, (uint32_t(*)[2])copy + first);
        __asm__ volatile("" : : "r"(copy) : "memory");
        seconds[round] = now() - start;
    }
    qsort(seconds, ROUNDS, sizeof *seconds, by_value);
    printf("%s %f\n", kernel ? kernel->name : "memcpy", seconds[ROUNDS / 2]);
}

int main(int count, char **words)
{
    AUTO(store_close) struct store dump = {0};
    struct error err = {.text = "usage: bench-ecc DUMP"};
    bool opened = count == 2 && store_open(&dump, words[1], STORE_READ, &err);
    AUTO_FREE struct record *records = opened ? allocate(dump.size, 1, &err) : NULL;
    AUTO_FREE void *copy = records ? allocate(dump.size, 1, &err) : NULL;
    if (!copy || !store_read(&dump, 0, records, dump.size, &err)) {
        fprintf(stderr, "%s\n", err.text);
        return EXIT_FAILURE;
    }
    size_t sectors = dump.size / sizeof *records / STEP * STEP;
    measure(NULL, records, sectors, copy);
    for (size_t index = 0; ecc_kernel_at(index); index++)
        if (ecc_kernel_at(index)->is_supported())
            measure(ecc_kernel_at(index), records, sectors, copy);
    return EXIT_SUCCESS;
}
