/* Finding the place of each stretch in the picture.
 *
 * The first and the last are held by the scan's ends. For any other, the length of the hole before
 * it suggests a place, its restart markers rule most places out, and the one with the least cost is
 * taken. The costs are on the scale of negative logarithms of likelihoods, so they are added. */
#include "formats/jpeg/salvage.h"

#include <math.h>

enum {
    MOST_SAMPLES = 256,    /* About so many MCUs of a stretch are compared at each place. */
    MOST_PLACES = 1 << 14, /* So many places are tried for one stretch. */
    /* Neighbouring MCUs are alike, so it takes so many samples to make one piece of evidence. */
    SAMPLES_PER_EVIDENCE = 4,
    /* A count of bytes is taken to be so much larger, so that a few MCUs give no wild density. */
    DENSITY_CAUTION = 64,
};

/* The count of MCUs in a hole is expected to be right to within one part in so many, and so many
 * MCUs more. Places are tried up to so many of those errors, and a row, beyond the expected one. */
enum { ESTIMATE_PARTS = 3, LEAST_ESTIMATE_ERROR = 4, MOST_ESTIMATE_ERRORS = 6 };

/* The rows across a gap are weaker evidence than the thumbnail. */
#define ROWS_ABOVE_WEIGHT 0.5F

/* Where a stretch may lie. */
struct room {
    uint32_t first; /* The place after the stretch before it. */
    uint32_t end;   /* It must end by here. */
    float expected; /* The place that the length of the hole suggests. */
};

/* An MCU that is already in a place keeps it. */
static void put(struct salvage *salvage, struct stretch *stretch, uint32_t place)
{
    stretch->place = place;
    for (uint32_t i = 0; i < stretch->count && place + i < salvage->frame.total_mcus; i++)
        if (salvage->mcu_at[place + i] == NO_MCU) {
            salvage->mcu_at[place + i] = stretch->first + i;
            bitmap_put(salvage->levelled, place + i, i >= stretch->floating);
        }
}

/* The sums from which the variance of some differences is found. */
struct spread {
    float sum, squares, count;
};

static void spread_add(struct spread *spread, float value)
{
    spread->sum += value;
    spread->squares += value * value;
    spread->count++;
}

/* The cost is lower the more alike the differences are. Their mean does not count, since the
 * stretch's level is not known yet. */
static float spread_cost(struct spread spread, float samples)
{
    if (spread.count < 2)
        return 0;
    float mean = spread.sum / spread.count;
    float variance = spread.squares / spread.count - mean * mean;
    return samples / SAMPLES_PER_EVIDENCE * logf(variance + 1) / 2;
}

static float cost_by_thumbnail(const struct salvage *salvage, const struct stretch *stretch,
                               uint32_t place)
{
    /* The floating MCUs and the others are at different levels, so only the larger part is used. */
    bool mostly_floats = stretch->floating > stretch->count / 2;
    uint32_t first = mostly_floats ? 0 : stretch->floating;
    uint32_t end = mostly_floats ? stretch->floating : stretch->count;

    struct spread spread = {0};
    for (uint32_t i = first; i < end; i += salvage_sample_step(end / MOST_SAMPLES))
        spread_add(&spread, salvage_level_of(salvage, stretch->first + i, BRIGHTNESS) -
                                salvage_thumbnail_level(salvage, place + i, BRIGHTNESS));
    return spread_cost(spread, spread.count);
}

/* Compares the stretch's first row with the nearest MCUs above it that lie before KNOWN_END. */
static float cost_by_rows_above(const struct salvage *salvage, const struct stretch *stretch,
                                uint32_t place, uint32_t known_end)
{
    uint32_t row = salvage->frame.row_mcus;
    uint32_t count = MIN(stretch->count, row);
    struct spread spread = {0};
    for (uint32_t i = 0; i < count; i += salvage_sample_step(count / MOST_SAMPLES)) {
        uint32_t rows_up = (place + i - known_end) / row + 1;
        if (rows_up * row > place + i)
            continue;
        uint32_t above = salvage->mcu_at[place + i - rows_up * row];
        if (above != NO_MCU)
            spread_add(&spread, salvage_level_of(salvage, stretch->first + i, BRIGHTNESS) -
                                    salvage_level_of(salvage, above, BRIGHTNESS));
    }
    return spread_cost(spread, (float)MIN(count, MOST_SAMPLES));
}

/* Where one row ends and the next begins, MCUs that follow each other are strangers. BREAKS[N] gets
 * the sum of the misfits that would be so explained if the stretch's MCU number N began a row. */
static void sum_row_breaks(const struct salvage *salvage, const struct stretch *stretch,
                           float *breaks)
{
    uint32_t row = salvage->frame.row_mcus;
    memset(breaks, 0, row * sizeof *breaks);
    for (uint32_t i = 1; i < stretch->count; i++) {
        uint32_t mcu = stretch->first + i;
        breaks[i % row] += salvage_meet_beside(salvage, mcu - 1, mcu).misfit;
    }
}

/* The cost of lying so many expected errors from the expected place. It is that of Student's t with
 * three degrees of freedom, whose long tails let the picture overrule a poor estimate. */
static float cost_by_distance(float errors)
{
    return 2 * logf(1 + errors * errors / 3);
}

/* Gives NO_MCU if no place is possible. BREAKS is scratch memory for a row of MCUs. */
static uint32_t best_place(const struct salvage *salvage, const struct stretch *stretch,
                           struct room room, float *breaks)
{
    uint32_t row = salvage->frame.row_mcus;
    float error = (room.expected - (float)room.first) / ESTIMATE_PARTS + LEAST_ESTIMATE_ERROR;
    uint32_t first = MAX(room.first, (uint32_t)MAX(room.expected - MOST_PLACES / 2.0F, 0));
    uint32_t last_that_fits = room.end - MIN(room.end, stretch->count);
    uint32_t last_likely = (uint32_t)(room.expected + MOST_ESTIMATE_ERRORS * error) + row;
    uint32_t last = MIN(MIN(last_that_fits, last_likely), first + MOST_PLACES);
    sum_row_breaks(salvage, stretch, breaks);

    uint32_t best = NO_MCU;
    float least_cost = INFINITY;
    for (uint32_t place = first; place <= last; place++) {
        if (stretch->phase != NO_MCU && place % salvage_restart_period(salvage) != stretch->phase)
            continue;

        uint32_t before_next_row = (row - place % row) % row;
        float cost = cost_by_distance(((float)place - room.expected) / error);
        cost -= breaks[before_next_row];
        if (salvage->thumbnail.pixels)
            cost += cost_by_thumbnail(salvage, stretch, place);
        if (room.first >= row)
            cost += ROWS_ABOVE_WEIGHT * cost_by_rows_above(salvage, stretch, place, room.first);

        if (cost < least_cost)
            best = place;
        least_cost = MIN(least_cost, cost);
    }
    return best;
}

/* How many MCUs a byte holds, in about the first row of a stretch or in its last. */
static float density(const struct salvage *salvage, const struct stretch *stretch, bool at_end)
{
    uint32_t count = MIN(stretch->count - 1, salvage->frame.row_mcus);
    uint32_t first = stretch->first + (at_end ? stretch->count - 1 - count : 0);
    uint32_t bytes = salvage->offsets.items[first + count] - salvage->offsets.items[first];
    return ((float)count + 1) / (float)(bytes + DENSITY_CAUTION);
}

/* How many MCUs the bytes between the two stretches may have held. BEFORE may be NULL. */
static float mcus_in_hole(const struct salvage *salvage, const struct stretch *before,
                          const struct stretch *stretch)
{
    size_t hole_start = before ? before->end : salvage->scan_start;
    size_t bytes = salvage->offsets.items[stretch->first] - hole_start;
    float density_after = density(salvage, stretch, false);
    float density_before = before ? density(salvage, before, true) : density_after;
    return (float)bytes * ((density_after + density_before) / 2);
}

/* The stretch leaves room before END for the LATER MCUs that have no place yet, if it can. */
static struct room room_for(const struct salvage *salvage, const struct stretch *before,
                            const struct stretch *stretch, uint32_t later, uint32_t end)
{
    struct room room = {.first = before ? before->place + before->count : 0};
    room.end = MAX(end - MIN(end, later), MIN(end, room.first + stretch->count));

    uint32_t last = MAX(room.first, room.end - MIN(room.end, stretch->count));
    float estimate = (float)room.first + mcus_in_hole(salvage, before, stretch);
    room.expected = MIN(estimate, (float)last);
    return room;
}

/* Places the stretches that no end of the scan holds, in order, and all before the place END. */
static void place_between(struct salvage *salvage, uint32_t end, float *breaks)
{
    uint32_t later = 0;
    vec_each (stretch, &salvage->stretches)
        if (stretch->place == NO_MCU)
            later += stretch->count;

    const struct stretch *before = NULL;
    vec_each (stretch, &salvage->stretches) {
        if (stretch->place == NO_MCU) {
            later -= stretch->count;
            struct room room = room_for(salvage, before, stretch, later, end);
            uint32_t place = best_place(salvage, stretch, room, breaks);
            if (place == NO_MCU)
                continue;
            put(salvage, stretch, place);
        }
        before = stretch;
    }
}

bool salvage_place_stretches(struct salvage *salvage)
{
    uint32_t total = salvage->frame.total_mcus;
    AUTO_FREE float *breaks = allocate(salvage->frame.row_mcus, sizeof *breaks, salvage->err);
    salvage->mcu_at = allocate(total, sizeof *salvage->mcu_at, salvage->err);
    salvage->levelled = allocate(bitmap_words(total), sizeof *salvage->levelled, salvage->err);
    if (!breaks || !salvage->mcu_at || !salvage->levelled)
        return false;
    for (uint32_t place = 0; place < total; place++)
        salvage->mcu_at[place] = NO_MCU;

    struct stretch *first = &salvage->stretches.items[0];
    if (first->starts_scan)
        put(salvage, first, 0);

    struct stretch *last = vec_last(&salvage->stretches);
    uint32_t end = total;
    if (last->ends_scan && last->place == NO_MCU && last->count <= total) {
        end = total - last->count;
        put(salvage, last, end);
    }

    salvage_align_thumbnail(salvage);
    place_between(salvage, end, breaks);
    return true;
}
