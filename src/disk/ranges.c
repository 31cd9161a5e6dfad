#include "disk/ranges.h"

bool summary_add(struct health_summary *summary, uint64_t offset, uint64_t size,
                 const enum health *health, size_t count, struct error *err)
{
    if (is_filled(health, count, HEALTH_GOOD)) {
        summary->sectors[HEALTH_GOOD] += count;
        return true;
    }

    for (size_t i = 0; i < count && offset < size; i++, offset += SECTOR_SIZE) {
        struct byte_range range = {
            .offset = offset, .length = MIN(SECTOR_SIZE, size - offset), .health = health[i]};
        struct byte_range *last = summary->damaged.count ? vec_last(&summary->damaged) : NULL;
        summary->sectors[range.health]++;
        summary->worst = MAX(summary->worst, range.health);
        if (!health_is_damage(range.health))
            continue;

        if (last && last->health == range.health && last->offset + last->length == offset)
            last->length += range.length;
        else if (!vec_push(&summary->damaged, err, range))
            return false;
    }
    return true;
}

void summary_describe(const struct health_summary *summary, const char *separator, size_t most,
                      struct text *out)
{
    for (size_t i = 0; i < MIN(summary->damaged.count, most); i++) {
        const struct byte_range *range = &summary->damaged.items[i];
        text_printf(out, "%s%" PRIu64 "-%" PRIu64 " %s", i ? separator : "", range->offset,
                    range->offset + range->length - 1, health_name(range->health));
    }
    if (summary->damaged.count > most)
        text_printf(out, "%sand %zu more", separator, summary->damaged.count - most);
}
