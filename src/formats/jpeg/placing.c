/* Where each stretch belongs. The first and the last are held by the scan's ends. For any other,
 * the hole's length in bytes suggests a place, restart markers rule most out, and the picture
 * decides. */
#include "formats/jpeg/salvage.h"

#include <math.h>

enum {
    MOST_SAMPLES = 256,

    MOST_PLACES = 1 << 14,
    /* Neighbouring MCUs are alike, so a sample counts as a part of one piece of evidence. */
    SAMPLES_PER_EVIDENCE = 4,
};

static void put(struct salvage *salvage, struct stretch *stretch, uint32_t place)
{
    stretch->place = place;
    for (uint32_t i = 0; i < stretch->count && place + i < salvage->frame.total_mcus; i++)
        if (salvage->mcu_at[place + i] == NO_MCU) {
            salvage->mcu_at[place + i] = stretch->first + i;
            bitmap_put(salvage->levelled, place + i, i >= stretch->floating);
        }
}

struct spread {
    float sum, squares, count;
};

static void spread_add(struct spread *spread, float value)
{
    *spread =
        (struct spread){spread->sum + value, spread->squares + value * value, spread->count + 1};
}

/* Less for differences that are more alike, whatever their mean, since the level is not known yet.
 */
static float spread_cost(struct spread spread, float samples)
{
    float mean = spread.sum / spread.count;
    return spread.count < 2 ? 0
                            : samples / SAMPLES_PER_EVIDENCE *
                                  logf(spread.squares / spread.count - mean * mean + 1) / 2;
}

static float cost_by_thumbnail(const struct salvage *salvage, const struct stretch *stretch,
                               uint32_t place)
{
    struct spread spread = {0};
    uint32_t count = stretch->floating > stretch->count / 2 ? stretch->floating : stretch->count;
    for (uint32_t i = count == stretch->floating ? 0 : stretch->floating; i < count;
         i += (count / MOST_SAMPLES) | 1)
        spread_add(&spread, level_of(salvage, stretch->first + i, 0) -
                                thumbnail_at_mcu(salvage, place + i, 0));
    return spread_cost(spread, spread.count);
}

static float cost_by_rows_above(const struct salvage *salvage, const struct stretch *stretch,
                                uint32_t place, uint32_t known_end)
{
    uint32_t row = salvage->frame.row_mcus, count = MIN(stretch->count, row);
    struct spread spread = {0};
    for (uint32_t i = 0; i < count; i += (count / MOST_SAMPLES) | 1) {
        uint32_t up = ((place + i - known_end) / row + 1) * row;
        if (up <= place + i && salvage->mcu_at[place + i - up] != NO_MCU)
            spread_add(&spread, level_of(salvage, stretch->first + i, 0) -
                                    level_of(salvage, salvage->mcu_at[place + i - up], 0));
    }
    return spread_cost(spread, (float)MIN(count, MOST_SAMPLES));
}

/* Where one row ends and the next begins, the picture jumps. By the MCUs before the first such
 * jump. */
static void score_row_ends(const struct salvage *salvage, const struct stretch *stretch,
                           float *jumps)
{
    uint32_t row = salvage->frame.row_mcus;
    memset(jumps, 0, row * sizeof *jumps);
    for (uint32_t i = 1; i < stretch->count; i++)
        jumps[i % row] += meet(salvage, stretch->first + i - 1, stretch->first + i, true).misfit;
}

/* It must lie from FIRST on, and end by END. */
static uint32_t best_place(const struct salvage *salvage, const struct stretch *stretch,
                           uint32_t first, uint32_t end, float expected, float *jumps)
{
    uint32_t row = salvage->frame.row_mcus, period = 8 * salvage->frame.restart_interval,
             best = NO_MCU;
    float spread = (expected - (float)first) / 3 + 4, least = INFINITY;
    uint32_t from = MAX(first, (uint32_t)MAX(expected - MOST_PLACES / 2.0F, 0));
    uint32_t until = MIN(end - MIN(end, stretch->count), (uint32_t)(expected + 6 * spread) + row);
    score_row_ends(salvage, stretch, jumps);
    for (uint32_t place = from; place <= MIN(until, from + MOST_PLACES); place++) {
        if (stretch->phase != NO_MCU && place % period != stretch->phase)
            continue;
        float distance = ((float)place - expected) / spread;
        float cost = 2 * logf(1 + distance * distance / 3) - jumps[(row - place % row) % row];
        cost += salvage->thumbnail.pixels ? cost_by_thumbnail(salvage, stretch, place) : 0;
        cost += first >= row ? cost_by_rows_above(salvage, stretch, place, first) / 2 : 0;
        best = cost < least ? place : best;
        least = MIN(least, cost);
    }
    return best;
}

/* MCUs in a byte, near the start or the end of a stretch. */
static float density(const struct salvage *salvage, const struct stretch *stretch, bool at_end)
{
    uint32_t count = MIN(stretch->count - 1, salvage->frame.row_mcus);
    const uint32_t *first =
        salvage->offsets.items + stretch->first + (at_end ? stretch->count - 1 - count : 0);
    return ((float)count + 1) / (float)(first[count] - first[0] + 64);
}

static void place_between(struct salvage *salvage, uint32_t end, float *jumps)
{
    const struct stretch *before = NULL;
    uint32_t later = 0;
    vec_each (stretch, &salvage->stretches)
        later += stretch->place == NO_MCU ? stretch->count : 0;
    vec_each (stretch, &salvage->stretches) {
        if (stretch->place == NO_MCU) {
            uint32_t first = before ? before->place + before->count : 0;
            size_t bytes = salvage->offsets.items[stretch->first] -
                           (before ? before->end : salvage->scan_start);
            float mcus_in_byte = (density(salvage, stretch, false) +
                                  density(salvage, before ? before : stretch, before)) /
                                 2;
            later -= stretch->count;
            uint32_t room_end = MAX(end - MIN(end, later), MIN(end, first + stretch->count));
            float expected = MIN((float)first + (float)bytes * mcus_in_byte,
                                 (float)MAX(first, room_end - MIN(room_end, stretch->count)));
            uint32_t place = best_place(salvage, stretch, first, room_end, expected, jumps);
            if (place != NO_MCU)
                put(salvage, stretch, place);
        }
        before = stretch->place == NO_MCU ? before : stretch;
    }
}

bool place_stretches(struct salvage *salvage)
{
    uint32_t total = salvage->frame.total_mcus, end = total;
    AUTO_FREE float *jumps = allocate(salvage->frame.row_mcus, sizeof *jumps, salvage->err);
    struct stretch *first = salvage->stretches.items, *last = vec_last(&salvage->stretches);
    salvage->mcu_at = allocate(total, sizeof *salvage->mcu_at, salvage->err);
    salvage->levelled = allocate(bitmap_words(total), sizeof *salvage->levelled, salvage->err);
    if (!jumps || !salvage->mcu_at || !salvage->levelled)
        return false;
    memset(salvage->mcu_at, 0xFF, total * sizeof *salvage->mcu_at);
    if (first->starts_scan)
        put(salvage, first, 0);
    if (last->ends_scan && last->place == NO_MCU && last->count <= total) {
        end = total - last->count;
        put(salvage, last, end);
    }
    if (!align_thumbnail(salvage))
        return false;
    place_between(salvage, end, jumps);
    return true;
}
