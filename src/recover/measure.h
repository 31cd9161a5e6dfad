/* Measuring each file only once.
 *
 * Measuring reads a file and may decode it, and several steps ask about the same file. So what is
 * found for content in one run is remembered, under its first sector. The first pass (pass.h)
 * measures each file with all the free cells after it. A valid file is the same with fewer of them,
 * so that answers most later questions without a read.
 *
 * A failing card may give other bytes when it is read again, and report no error. So a proof is
 * remembered with a checksum of its bytes, and the second pass compares that with what it writes.
 */
#pragma once

#include "recover/recovery.h"

/* A read that lies within so many sectors of a pass over the card is worth waiting for it. */
#define NEARBY_SECTORS (16 * MIB / SECTOR_SIZE)

/* Like format_measure, for content in the recovery's space. Several threads may call it at once. */
bool recovery_measure(struct recovery *recovery, const struct content *content,
                      struct measurement *found, struct error *err);

/* The same, but whatever must be read is read from VIEW, which has the same bytes as CONTENT. */
bool recovery_measure_through(struct recovery *recovery, const struct content *content,
                              const struct content *view, struct measurement *found,
                              struct error *err);

/* The CRC-32 of the first LENGTH bytes of a file. A zeroed one covers nothing. */
struct fingerprint {
    uint64_t length;
    uint32_t crc;
};

/* Gives a remembered measurement that a verdict may rest on, if there is one. It holds only if the
 * file turns out to have the fingerprint EXPECTED. */
bool recovery_recall(struct recovery *recovery, const struct content *content,
                     struct measurement *found, struct fingerprint *expected);

void measurements_free(struct measurements *memory);
