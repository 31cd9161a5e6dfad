/* Finding damage that no ECC and no mapfile told of. Most holes show in their own bytes, as blanks
 * or as markers that no scan can have. A hidden hole decodes, but throws the rows out of line. */
#include "formats/jpeg/salvage.h"

/* A row is a break if its mean misfit exceeds that of the rows around it by so much. A horizon that
 * lies along a border of MCUs gives less. */
#define EVIDENT_BREAK 2.0F

/* So much is enough when the count of MCUs already shows that there is a break somewhere. */
#define LEAST_BREAK 0.3F

enum {
    /* An end marker is false if so many sectors of scan come in a row, within so many after it. */
    CLEAN_SECTORS_AFTER_FALSE_END = 4,
    SECTORS_SEARCHED_AFTER_END = 64,
    /* A hidden hole may lie so many MCUs before the place at which it shows. */
    BREAK_UNCERTAINTY = 2,
};

static size_t end_of_sector(size_t offset)
{
    return (offset / SECTOR_SIZE + 1) * SECTOR_SIZE;
}

/* The offset of the first marker from START to the end of its sector that cannot lie within a scan,
 * or 0. A borrowed header does not say whether there are restart markers. */
static size_t find_stray_marker(const struct salvage *salvage, size_t start)
{
    bool may_restart = salvage->frame.restart_interval || salvage->is_borrowed;
    size_t sector_end = end_of_sector(start);
    for (size_t at = start; at < MIN(sector_end, salvage->size - 1); at++) {
        uint8_t code = salvage->bytes[at + 1];
        if (salvage->bytes[at] != MARKER_PREFIX || code == 0 || code == MARKER_PREFIX)
            continue;
        if (may_restart && marker_is_restart(code))
            continue;

        /* A wrong code that lies in the next sector is no fault of this one. */
        if (at + 1 < sector_end || code == MARKER_EOI)
            return at;
    }
    return 0;
}

static bool is_blank_sector(const struct salvage *salvage, size_t sector)
{
    return (sector + 1) * SECTOR_SIZE <= salvage->size &&
           is_blank(salvage->bytes + sector * SECTOR_SIZE, SECTOR_SIZE);
}

/* Noise spells an end marker now and then. A real one is followed by no more scan, unless another
 * picture starts just after it. */
static bool is_real_end(const struct salvage *salvage, size_t marker)
{
    size_t just_after = MIN(salvage->size - marker, 2 * (size_t)SECTOR_SIZE);
    if (memmem(salvage->bytes + marker, just_after, JPEG_SIGNATURE, JPEG_SIGNATURE_SIZE))
        return true;

    /* A header that was overwritten is long noise, and all of the scan comes after it. */
    if (salvage->is_borrowed && marker < salvage->size / 2)
        return false;

    size_t first = marker / SECTOR_SIZE;
    size_t end = MIN(first + SECTORS_SEARCHED_AFTER_END, salvage->size / SECTOR_SIZE);
    size_t clean = 0;
    for (size_t sector = first + 1; sector < end; sector++) {
        if (is_blank_sector(salvage, sector) || find_stray_marker(salvage, sector * SECTOR_SIZE))
            clean = 0;
        else
            clean++;
        if (clean == CLEAN_SECTORS_AFTER_FALSE_END)
            return false;
    }
    return true;
}

void salvage_find_holes(struct salvage *salvage)
{
    salvage->scan_end = salvage->size;
    salvage->has_end_mark = false;

    for (size_t at = salvage->scan_start; at < salvage->size; at = end_of_sector(at)) {
        size_t sector = at / SECTOR_SIZE;
        if (bitmap_get(salvage->bad, sector))
            continue;

        size_t marker = find_stray_marker(salvage, at);
        if (marker && salvage->bytes[marker + 1] == MARKER_EOI && is_real_end(salvage, marker)) {
            salvage->scan_end = marker;
            salvage->has_end_mark = true;
            return;
        }
        if (!marker && !is_blank_sector(salvage, sector))
            continue;

        /* One sector of noise in seven has no stray marker, so one between two holes is one too. */
        bitmap_put(salvage->bad, sector, true);
        if (sector >= 2 && bitmap_get(salvage->bad, sector - 2))
            bitmap_put(salvage->bad, sector - 1, true);
    }
}

/* After wrong bits, a row's worth of MCUs lies under strangers, and then all is in line again. */
struct row_break {
    uint32_t mcu; /* The first of that row. */
    float excess; /* By how much its mean misfit exceeds that of the rows before and after it. */
};

/* Updates *WORST if the stretch has a worse break. SUMS is room for its count of MCUs and one more,
 * and starts with 0. */
static void find_break(const struct salvage *salvage, const struct stretch *stretch, float *sums,
                       struct row_break *worst)
{
    uint32_t row = salvage->frame.row_mcus;
    uint32_t count = stretch->count;

    /* Each sum is of the misfits of all the MCUs before that index with those above them. */
    for (uint32_t i = 0; i < count; i++) {
        uint32_t mcu = stretch->first + i;
        float misfit = i < row ? 0 : salvage_meet_below(salvage, mcu - row, mcu).misfit;
        sums[i + 1] = sums[i] + misfit;
    }

    for (uint32_t i = 2 * row; i + row <= count; i++) {
        float before = sums[i] - sums[i - row];
        float within = sums[i + row] - sums[i];
        float after = i + 2 * row <= count ? sums[i + 2 * row] - sums[i + row] : before;
        float excess = (within - (before + after) / 2) / (float)row;
        if (excess > worst->excess)
            *worst = (struct row_break){.mcu = stretch->first + i, .excess = excess};
    }
}

/* Whether there are more MCUs than the frame has, or a scan without holes has fewer. */
static bool is_miscounted(const struct salvage *salvage)
{
    uint32_t total = salvage->frame.total_mcus;
    vec_each (stretch, &salvage->stretches)
        if (stretch->starts_scan && stretch->ends_scan && stretch->count != total)
            return true;
    return salvage->offsets.count > total;
}

bool salvage_find_hidden_hole(struct salvage *salvage, bool *found)
{
    AUTO_FREE float *sums = allocate(salvage->offsets.count + 1, sizeof *sums, salvage->err);
    if (!sums)
        return false;

    struct row_break worst = {.mcu = NO_MCU};
    vec_each (stretch, &salvage->stretches)
        find_break(salvage, stretch, sums, &worst);
    *found = worst.excess > (is_miscounted(salvage) ? LEAST_BREAK : EVIDENT_BREAK);
    if (!*found)
        return true;

    size_t first = salvage->offsets.items[worst.mcu - MIN(worst.mcu, BREAK_UNCERTAINTY)];
    size_t last = salvage->offsets.items[worst.mcu];
    for (size_t at = first; at <= last; at++)
        bitmap_put(salvage->bad, MIN(at, salvage->size - 1) / SECTOR_SIZE, true);
    return true;
}
