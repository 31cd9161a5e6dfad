/* Finding damage that no ECC and no mapfile told of. */
#include "formats/jpeg/salvage.h"

/* Of the mean misfit along a whole row, over the usual. A horizon on a border of MCUs gives less.
 */
#define EVIDENT_BREAK 2.0F
#define LEAST_BREAK 0.3F /* when the count of MCUs shows that there is one */

enum { SECTORS_AFTER_FALSE_END = 4 };

/* The first marker from AT to the end of its sector that a scan cannot have, or 0. */
static size_t find_stray_marker(const struct salvage *salvage, size_t at)
{
    size_t end = MIN((at / SECTOR_SIZE + 1) * SECTOR_SIZE, salvage->size - 1);
    bool has_restarts = salvage->frame.restart_interval || salvage->is_borrowed;
    for (; at < end; at++) {
        uint8_t code = salvage->bytes[at + 1];
        bool is_restart = has_restarts && (code & ~7) == MARKER_RST0;
        bool ends_sector = at + 1 == (at / SECTOR_SIZE + 1) * SECTOR_SIZE;
        if (salvage->bytes[at] == 0xFF && code && code != 0xFF && !is_restart &&
            (!ends_sector || code == MARKER_EOI))
            return at;
    }
    return 0;
}

static bool is_blank_sector(const struct salvage *salvage, size_t sector)
{
    return (sector + 1) * SECTOR_SIZE <= salvage->size &&
           is_blank(salvage->bytes + sector * SECTOR_SIZE, SECTOR_SIZE);
}

/* Noise spells an end marker now and then, but no scan follows a real one. */
static bool is_real_end(const struct salvage *salvage, size_t marker)
{
    size_t sector = marker / SECTOR_SIZE, clean = 0,
           rest = MIN(salvage->size - marker, 2 * (size_t)SECTOR_SIZE);
    if (memmem(salvage->bytes + marker, rest, "\xFF\xD8\xFF", 3))
        return true;
    /* A header that is overwritten is long noise, and comes before all of the scan. */
    if (salvage->is_borrowed && marker < salvage->size / 2)
        return false;
    for (size_t next = sector + 1;
         next < MIN(sector + 64, salvage->size / SECTOR_SIZE) && clean < SECTORS_AFTER_FALSE_END;
         next++)
        clean = is_blank_sector(salvage, next) || find_stray_marker(salvage, next * SECTOR_SIZE)
                    ? 0
                    : clean + 1;
    return clean < SECTORS_AFTER_FALSE_END;
}

void find_holes(struct salvage *salvage)
{
    salvage->scan_end = salvage->size;
    salvage->has_end_mark = false;
    for (size_t at = salvage->scan_start; at < salvage->size;
         at += SECTOR_SIZE - at % SECTOR_SIZE) {
        size_t sector = at / SECTOR_SIZE, marker = find_stray_marker(salvage, at);
        if (bitmap_get(salvage->bad, sector))
            continue;
        if (marker && salvage->bytes[marker + 1] == MARKER_EOI && is_real_end(salvage, marker)) {
            salvage->scan_end = marker;
            salvage->has_end_mark = true;
            return;
        }
        /* A sector of noise has no stray marker one time in seven. */
        if ((marker || is_blank_sector(salvage, sector)) && sector >= 2 &&
            bitmap_get(salvage->bad, sector - 2))
            bitmap_put(salvage->bad, sector - 1, true);
        bitmap_put(salvage->bad, sector, marker || is_blank_sector(salvage, sector));
    }
}

/* After wrong bits, a row's worth of MCUs lies under strangers, and then all is in order again.
 * Gives how much worse the worst such row is than those before and after it. */
static float find_break(const struct salvage *salvage, const struct stretch *stretch, float *sums,
                        uint32_t *mcu)
{
    uint32_t row = salvage->frame.row_mcus, count = stretch->count;
    float most = 0;
    for (uint32_t i = 0; i < count; i++)
        sums[i + 1] =
            sums[i] +
            (i < row ? 0
                     : meet(salvage, stretch->first + i - row, stretch->first + i, false).misfit);
    for (uint32_t i = 2 * row; i + row <= count; i++) {
        float before = sums[i] - sums[i - row], within = sums[i + row] - sums[i];
        float after = i + 2 * row <= count ? sums[i + 2 * row] - sums[i + row] : before;
        float excess = (within - (before + after) / 2) / (float)row;
        if (excess > most) {
            most = excess;
            *mcu = stretch->first + i;
        }
    }
    return most;
}

bool find_hidden_hole(struct salvage *salvage, bool *found)
{
    AUTO_FREE float *sums = allocate(salvage->offsets.count + 1, sizeof *sums, salvage->err);
    uint32_t total = salvage->frame.total_mcus, worst = NO_MCU;
    float most = 0;
    bool is_miscounted = salvage->offsets.count > total;
    if (!sums)
        return false;
    vec_each (stretch, &salvage->stretches) {
        uint32_t mcu = NO_MCU;
        float excess = find_break(salvage, stretch, sums, &mcu);
        is_miscounted |= stretch->starts_scan && stretch->ends_scan && stretch->count != total;
        worst = excess > most ? mcu : worst;
        most = MAX(most, excess);
    }
    *found = most > (is_miscounted ? LEAST_BREAK : EVIDENT_BREAK);
    if (!*found)
        return true;
    /* The place is known to within an MCU or two. */
    for (size_t at = salvage->offsets.items[worst - MIN(worst, 2)];
         at <= salvage->offsets.items[worst]; at++)
        bitmap_put(salvage->bad, MIN(at, salvage->size - 1) / SECTOR_SIZE, true);
    return true;
}
