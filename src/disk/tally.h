/* Checksums of a disk's sectors, taken as they pass on their way to an output. The output can then
 * be compared with them without a second read of the input, which may be a failing card. */
#pragma once

#include "disk/disk.h"

struct tally {
    struct disk disk; /* reads from `below`, and adds what it reads; no sector may be read twice */
    struct disk *below;
    _Atomic uint64_t *sums; /* one for each BATCH_SECTORS */
};

/* BELOW may be NULL if the tally is filled only through tally_add. */
bool tally_open(struct tally *tally, struct disk *below, uint64_t sectors, struct error *err);
void tally_close(struct tally *tally);

/* A sector that is never added counts as zeros. */
void tally_add(struct tally *tally, uint64_t first, size_t count, const uint8_t *data);

/* Whether DATA is the batch that starts at FIRST, a multiple of BATCH_SECTORS. NULL means zeros. */
bool tally_matches(const struct tally *tally, uint64_t first, const uint8_t *data);

/* What SIZE bytes contribute to a sum, which depends on their POSITION too. */
uint64_t tally_term(uint64_t position, const void *data, size_t size);
