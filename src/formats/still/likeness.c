/* How much a cell is like the part of a file that comes before it. */
#include "formats/still/likeness.h"

#include <math.h>

/* A cell whose bytes are as frequent as expected has this cost. Each factor of e by which they
 * differ more than chance would have it adds the weight, up to the limit. If the weight is raised,
 * a file breaks off more readily where its own kind of content changes. */
#define COST_ALIKE (-12.0F)
#define UNLIKENESS_WEIGHT 4.0F
#define COST_UNLIKE 10.0F

/* Chance gives an unlikeness of 1, and seldom more than this. */
#define UNLIKENESS_BY_CHANCE 1.3F

/* The cost of the inside of a JPEG, or of one repeated byte, where noise should be. */
#define COST_NOT_NOISE 30.0F

/* The step between rows is the mean number of bits in the differences of their bytes. It may grow
 * by the allowance for free, and each further bit then adds the weight, up to the limit. */
#define STEP_ALLOWANCE 0.1F
#define STEP_WEIGHT 30.0F
#define COST_ROWS_ALIKE (-4.0F)
#define COST_ROWS_UNLIKE 12.0F

/* What is usual is learnt afresh from each of so many first cells. */
enum { SETTLING_CELLS = 4 };

/* Fewer bytes show nothing. */
enum { LEAST_COMPARED = 256 };

static void count_bytes(struct byte_counts *counts, const uint8_t *bytes, size_t size)
{
    *counts = (struct byte_counts){.total = (uint32_t)size};
    for (size_t i = 0; i < size; i++)
        counts->counts[bytes[i]]++;
}

/* Pearson's chi-squared for two samples, divided by its degrees of freedom. */
static float unlikeness(const struct byte_counts *a, const struct byte_counts *b)
{
    float ratio = sqrtf((float)b->total / (float)a->total);
    float sum = 0;
    for (size_t value = 0; value < BYTE_VALUES; value++) {
        float difference = (float)a->counts[value] * ratio - (float)b->counts[value] / ratio;
        sum += difference * difference / (float)MAX(a->counts[value] + b->counts[value], 1);
    }
    return sum / (BYTE_VALUES - 1);
}

/* The same for one sample against noise. */
static float unevenness(const struct byte_counts *sample)
{
    float expected = (float)sample->total / BYTE_VALUES;
    float sum = 0;
    for (size_t value = 0; value < BYTE_VALUES; value++) {
        float difference = (float)sample->counts[value] - expected;
        sum += difference * difference;
    }
    return sum / expected / (BYTE_VALUES - 1);
}

static float cost_of_unlikeness(float measured)
{
    float excess = logf(MAX(measured / UNLIKENESS_BY_CHANCE, 1));
    return MIN(COST_ALIKE + UNLIKENESS_WEIGHT * excess, COST_UNLIKE);
}

void still_cell_describe(struct still_cell *cell, const uint8_t *bytes, size_t size)
{
    enum { LEAST_STUFFED = 8, RESTART = 0xD0, RESTART_MASK = 0xF8, START_OF_IMAGE = 0xD8 };
    struct byte_counts before = cell->counts;
    *cell = (struct still_cell){.bytes = bytes, .size = size};
    count_bytes(&cell->counts, bytes, size);
    if (before.total)
        cell->cost_in_any_file = cost_of_unlikeness(unlikeness(&before, &cell->counts));

    uint32_t stuffed = 0;
    const uint8_t *last = bytes + size - 1;
    for (const uint8_t *at = bytes; (at = memchr(at, UINT8_MAX, (size_t)(last - at))); at++) {
        stuffed += at[1] == 0 || (at[1] & RESTART_MASK) == RESTART;
        cell->has_picture_start |= at[1] == START_OF_IMAGE && at + 1 < last && at[2] == UINT8_MAX;
    }
    cell->is_stuffed = stuffed >= LEAST_STUFFED && 2 * stuffed > cell->counts.counts[UINT8_MAX];
}

const struct region *still_region_from(const struct still_map *map, uint64_t offset)
{
    size_t index = partition_point(i, map->regions.count, map->regions.items[i].end <= offset);
    return index < map->regions.count ? &map->regions.items[index] : NULL;
}

/* Whether nearly all the bytes from START up to END should look like noise. */
static bool expects_noise(const struct still_map *map, uint64_t start, uint64_t end)
{
    enum { PARTS = 32 };
    const struct region *region = still_region_from(map, start);
    uint64_t noise = 0;
    for (; region && region <= vec_last(&map->regions) && region->start < end; region++)
        if (coding_is_noise(region->coding))
            noise += MIN(region->end, end) - MAX(region->start, start);
    return noise * PARTS >= (end - start) * (PARTS - 1);
}

/* The step from the rows before START to the first of the USED BYTES, or 0 if there is none. */
static float step_between_rows(const struct still_map *map, uint64_t start, const uint8_t *bytes,
                               size_t used, struct window *window)
{
    const struct region *region = still_region_from(map, start);
    if (!region || region->coding != CODING_ROWS || region->start + region->stride > start)
        return 0;

    size_t size = MIN(MIN(used, region->end - start), MIN(region->stride, WINDOW_SIZE));
    const uint8_t *above = window_peek(window, start - region->stride, size);
    if (!above || size < LEAST_COMPARED)
        return 0;

    /* Counting from 1 keeps the step of equal rows from being 0. */
    uint32_t bits = 0;
    for (size_t i = 0; i < size; i++) {
        unsigned difference = (unsigned)abs((int8_t)(uint8_t)(bytes[i] - above[i]));
        bits += 32 - (uint32_t)__builtin_clz(2 * difference + 1);
    }
    return (float)bits / (float)size;
}

static float cost_of_step(struct still_follower *follower, float step)
{
    float excess = MAX(step - follower->usual_step - STEP_ALLOWANCE, 0);

    /* What is usual rises only slowly, so that a run of another file's cells goes on costing. */
    follower->usual_step += MIN(step - follower->usual_step, 2 * STEP_ALLOWANCE) / 2;
    return MIN(COST_ROWS_ALIKE + STEP_WEIGHT * excess, COST_ROWS_UNLIKE);
}

float still_weigh_likeness(struct still_follower *follower, const struct still_cell *cell,
                           size_t used, struct window *window)
{
    uint64_t start = follower->position;
    struct byte_counts before = follower->last_counts;
    struct byte_counts *counts = &follower->last_counts;
    *counts = cell->counts;
    if (used < LEAST_COMPARED || !before.total)
        return COST_ALIKE;
    if (used < cell->size)
        count_bytes(counts, cell->bytes, used);

    if (expects_noise(follower->map, start, start + used)) {
        bool is_one_byte = counts->counts[cell->bytes[0]] == used;
        if (is_one_byte || (cell->is_stuffed && used == cell->size))
            return COST_NOT_NOISE;
        return cost_of_unlikeness(unevenness(counts));
    }

    float cost = cost_of_unlikeness(unlikeness(&before, counts));
    float step = step_between_rows(follower->map, start, cell->bytes, used, window);
    if (step == 0)
        return cost;

    /* A sensor's first rows are masked, and so are more alike than those of its picture. */
    if (follower->usual_step == 0 || start < SETTLING_CELLS * cell->size)
        follower->usual_step = step;
    return cost + cost_of_step(follower, step);
}
