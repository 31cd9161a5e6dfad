/* Protection zones, and a disk that enforces them.
 *
 * A card's controller can keep ranges of sectors read-only or hidden. An image has no controller,
 * so its .card file lists the zones, and a guard refuses what the controller would refuse. The end
 * of a volume's partition is enforced in the same way, as one more read-only zone. */
#pragma once

#include "disk/disk.h"

enum { MAX_PROTECTION_ZONES = 4 };

/* From the mildest to the strictest, so that MAX combines them. */
enum protection { PROTECTION_NONE, PROTECTION_READ_ONLY, PROTECTION_HIDDEN };

struct protection_zone {
    enum protection protection;
    uint64_t first, last;     /* both lie within the zone */
    bool is_beyond_partition; /* it is no zone of the card, but the bound of a volume */
};

struct protection_zones {
    struct protection_zone items[MAX_PROTECTION_ZONES + 1]; /* see room_add_zone */
    size_t count;
};

/* The strictest protection of any sector in the range. ZONES may be NULL. */
enum protection zones_protection(const struct protection_zones *zones, uint64_t first,
                                 uint64_t count);

/* Adds a zone given as "read-only FIRST-LAST" or "hidden FIRST-LAST". */
bool zones_add(struct protection_zones *zones, const char *text, struct error *err);
const char *protection_name(enum protection protection);

/* Fails with EACCES or EROFS if the range may not be written. */
bool zones_allow_writing(const struct protection_zones *zones, uint64_t first, uint64_t count,
                         struct error *err);

/* A disk that enforces the zones. Reading a hidden sector fails with EACCES. */
struct guard {
    struct disk disk;
    struct disk *below;
    const struct protection_zones *zones;
};

/* The guard borrows BELOW and ZONES, and needs no closing. */
void guard_init(struct guard *guard, struct disk *below, const struct protection_zones *zones);
