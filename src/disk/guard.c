#include "disk/guard.h"

#include "base/parse.h"

#include <strings.h>

const char *protection_name(enum protection protection)
{
    static const char *const names[] = {[PROTECTION_NONE] = "open",
                                        [PROTECTION_READ_ONLY] = "read-only",
                                        [PROTECTION_HIDDEN] = "hidden"};
    return names[protection];
}

enum protection zones_protection(const struct protection_zones *zones, uint64_t first,
                                 uint64_t count)
{
    enum protection strictest = PROTECTION_NONE;
    for (size_t i = 0; zones && count && i < zones->count; i++)
        if (first <= zones->items[i].last && first + count > zones->items[i].first)
            strictest = MAX(strictest, zones->items[i].protection);
    return strictest;
}

bool zones_add(struct protection_zones *zones, const char *text, struct error *err)
{
    if (zones->count == MAX_PROTECTION_ZONES)
        return fail(err, EINVAL, "a card has at most %d protection zones", MAX_PROTECTION_ZONES);

    static const enum protection kinds[] = {PROTECTION_READ_ONLY, PROTECTION_HIDDEN};
    size_t length = strcspn(text, " :");
    struct protection_zone *zone = &zones->items[zones->count];
    for (size_t i = 0; i < COUNT_OF(kinds); i++) {
        const char *name = protection_name(kinds[i]);
        if (length != strlen(name) || strncasecmp(text, name, length) != 0)
            continue;

        zone->protection = kinds[i];
        if (!parse_range(text + length + strspn(text + length, " :"), &zone->first, &zone->last,
                         err))
            return false;
        zones->count++;
        return true;
    }
    return fail(err, EINVAL, "'%s' is not a zone, such as read-only:2048-4095 or hidden:0-63",
                text);
}

static bool refuse(enum protection protection, uint64_t first, struct error *err)
{
    return fail(err, protection == PROTECTION_HIDDEN ? EACCES : EROFS,
                "protection: the sectors from %" PRIu64
                " reach into a %s zone of the card's .card file",
                first, protection_name(protection));
}

bool zones_allow_writing(const struct protection_zones *zones, uint64_t first, uint64_t count,
                         struct error *err)
{
    enum protection protection = zones_protection(zones, first, count);
    if (protection == PROTECTION_NONE)
        return true;

    const struct protection_zone *last = &zones->items[zones->count - 1];
    if (last->is_beyond_partition && first + count > last->first)
        return fail(err, EROFS,
                    "partition table: the sectors from %" PRIu64
                    " lie beyond the volume's partition",
                    MAX(first, last->first));
    return refuse(protection, first, err);
}

static bool guard_read(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                       enum health *health, struct error *err)
{
    const struct guard *guard = (struct guard *)disk;
    if (zones_protection(guard->zones, first, count) == PROTECTION_HIDDEN)
        return refuse(PROTECTION_HIDDEN, first, err);
    return disk_read(guard->below, first, count, data, health, err);
}

static bool guard_write(struct disk *disk, uint64_t first, size_t count, const uint8_t *data,
                        struct error *err)
{
    const struct guard *guard = (struct guard *)disk;
    return zones_allow_writing(guard->zones, first, count, err) &&
           disk_write(guard->below, first, count, data, err);
}

static bool guard_flush(struct disk *disk, enum flush level, struct error *err)
{
    return disk_flush(((struct guard *)disk)->below, level, err);
}

static bool guard_foresee(struct disk *disk, uint64_t sector, struct error *err)
{
    const struct guard *guard = (struct guard *)disk;
    return zones_allow_writing(guard->zones, sector, 1, err) &&
           disk_foresee(guard->below, sector, err);
}

void guard_init(struct guard *guard, struct disk *below, const struct protection_zones *zones)
{
    static const struct disk_ops ops = {
        .read = guard_read, .write = guard_write, .flush = guard_flush, .foresee = guard_foresee};
    *guard = (struct guard){
        .disk = {.ops = &ops, .sectors = below->sectors, .writable = below->writable},
        .below = below,
        .zones = zones};
}
