/* Finding the shape that works and differs least from one that does not.
 *
 * Only what the user gave is varied, and the size. Every shape that is named has been tried by the
 * code that designs cards, so the advice cannot be wrong. */
#include "create/design.h"

#include <limits.h>

/* What a change costs. Another cluster is the least that can be asked of the user. Another FAT type
 * is the most, since a device that needs one type takes no other. */
enum {
    COST_OF_CLUSTER_STEP = 2,
    COST_OF_ALIGNMENT = 15, /* and 1 for each halving */
    COST_OF_SIZE = 16,
    COST_OF_SIZE_STEP = 4,
    COST_OF_FAT_TYPE = 28,
};

/* How often the smaller of two amounts must be doubled to reach the larger. */
static unsigned doublings(uint64_t a, uint64_t b)
{
    unsigned count = 0;
    for (uint64_t small = MAX(MIN(a, b), 1); small < MAX(a, b); small *= 2)
        count++;
    return count;
}

static bool works_at(struct design_request request, uint64_t sectors)
{
    request.shape.is_least = false;
    request.shape.size = sectors * SECTOR_SIZE;
    return sectors && design_is_possible(&request);
}

/* A size that is easier to type than SECTORS, and works too. */
static uint64_t round_size(const struct design_request *request, uint64_t sectors, bool upwards)
{
    enum { MOST_CHANGE = 16 }; /* as a divisor */
    for (uint64_t unit = (upwards ? MIB : GIB) / SECTOR_SIZE; unit > 1; unit /= 2) {
        uint64_t round = (upwards ? divide_up(sectors, unit) : sectors / unit) * unit;
        if (unit <= sectors / MOST_CHANGE && works_at(*request, round))
            return round;
    }
    return sectors;
}

/* The size nearest to WANTED at which the rest of the shape works, or 0. */
static uint64_t nearest_size(const struct design_request *request, uint64_t wanted)
{
    struct design_request fitted = *request;
    fitted.shape.is_least = true;
    uint64_t works = design_size(&fitted);
    if (!works_at(*request, works))
        return 0;
    if (works > wanted)
        return round_size(request, works, true);

    /* Somewhere between the least size and the wanted one, the shape stops working. */
    for (uint64_t fails = wanted; fails - works > 1;) {
        uint64_t middle = works + (fails - works) / 2;
        if (works_at(*request, middle))
            works = middle;
        else
            fails = middle;
    }
    return works == request->capacity ? works : round_size(request, works, false);
}

struct search {
    const struct design_request *given;
    struct shape best;
    unsigned least_cost; /* UINT_MAX until a shape works */
};

static unsigned cost_apart_from_size(const struct shape *given, const struct shape *shape)
{
    unsigned cost = COST_OF_CLUSTER_STEP * doublings(given->cluster, shape->cluster);
    if (shape->bits != given->bits)
        cost += COST_OF_FAT_TYPE + doublings(given->bits, shape->bits);
    if (shape->alignment != given->alignment)
        cost += COST_OF_ALIGNMENT + doublings(given->alignment, shape->alignment);
    return cost;
}

static void consider(struct search *search, struct shape shape)
{
    struct design_request request = *search->given;
    unsigned cost = cost_apart_from_size(&request.shape, &shape);
    request.shape = shape;
    if (cost >= search->least_cost)
        return;

    if (!design_is_possible(&request)) {
        uint64_t wanted = design_size(&request);
        uint64_t sectors = shape.is_least ? 0 : nearest_size(&request, wanted);
        if (!sectors)
            return;
        shape.size = sectors * SECTOR_SIZE;
        cost += COST_OF_SIZE + COST_OF_SIZE_STEP * doublings(wanted, sectors);
    }

    if (cost < search->least_cost) {
        search->best = shape;
        search->least_cost = cost;
    }
}

static void vary_alignment(struct search *search, struct shape shape)
{
    consider(search, shape);
    for (uint64_t smaller = LARGEST_ALIGNMENT; smaller >= SECTOR_SIZE; smaller /= 2)
        if (smaller < shape.alignment) {
            shape.alignment = smaller;
            consider(search, shape);
        }
}

static void vary_cluster(struct search *search, struct shape shape)
{
    vary_alignment(search, shape);
    if (!shape.cluster)
        return;
    for (shape.cluster = SECTOR_SIZE; shape.cluster <= LARGEST_CLUSTER_BYTES; shape.cluster *= 2)
        vary_alignment(search, shape);
}

bool design_find_nearest(struct design_request *request)
{
    static const unsigned types[] = {12, 16, 32};
    struct search search = {.given = request, .least_cost = UINT_MAX};
    struct shape shape = request->shape;
    vary_cluster(&search, shape);
    for (size_t i = 0; i < COUNT_OF(types) && request->shape.bits; i++) {
        shape.bits = types[i];
        vary_cluster(&search, shape);
    }

    request->shape = search.best;
    return search.least_cost != UINT_MAX;
}
