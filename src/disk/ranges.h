/* The health of a whole file, summed up from that of its sectors.
 *
 * A summary starts zeroed, and is added to as the file is read from its start. It counts the
 * sectors of each health, and lists the damaged ranges by their offsets in the file. */
#pragma once

#include "base/text.h"
#include "disk/disk.h"

struct byte_range {
    uint64_t offset, length;
    enum health health;
};

struct health_summary {
    VEC(struct byte_range) damaged; /* see health_is_damage */
    uint64_t sectors[HEALTH_COUNT]; /* how many have each health */
    enum health worst;
};

/* Notes the health of the COUNT sectors that hold a file of SIZE bytes from OFFSET on. */
bool summary_add(struct health_summary *summary, uint64_t offset, uint64_t size,
                 const enum health *health, size_t count, struct error *err);

/* "512-1023 unreadable, 4096-4607 missing", with inclusive ends. Stops after MOST ranges. */
void summary_describe(const struct health_summary *summary, const char *separator, size_t most,
                      struct text *out);
