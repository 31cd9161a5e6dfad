/* The simplest way to fill a gap, and whether there could be another.
 *
 * The candidates fall into zones, in each of which they lie side by side. The open gaps of other
 * trails that reach into a zone are its rivals. A rival borders the zone if one of its anchors lies
 * right next to it, so that it could have some of those cells without a jump. */
#include "recover/assemble/tracing.h"

/* The costs of a choice. If the gaps need all their candidates, a cell that nobody else can use
 * must be taken even at the price of two jumps. Otherwise that only breaks ties. */
enum {
    COST_OF_JUMP = 1 << 14,
    COST_OF_RIVALRY = 1,
    COST_OF_TIGHT_RIVALRY = 3 * COST_OF_JUMP,
    COST_OF_WRONG_LOOK = 8 * COST_OF_JUMP,
};

/* The search keeps a number for each shift of each cell, but no more than so many. */
enum { MOST_STATES = 1 << 23 };

/* After so many runs, none is expected to have less than half the length of the shortest. */
enum { RUNS_TO_LEARN_FROM = 8 };

/* In `looks`, this bit tells that the others are known. */
enum { LOOK_IS_KNOWN = 0x80 };

struct zone {
    uint32_t first, count; /* Among the candidates. */
    uint32_t rivals;
    bool is_bordered;
};

typedef VEC(struct zone) zone_list;

static void find_rivals(const struct choice *choice, struct zone *zone)
{
    const struct tracing *tracing = choice->tracing;
    uint64_t from = choice->candidates.items[zone->first];
    uint64_t to = from + zone->count;
    vec_each (trail, &tracing->trails) {
        if (trail == choice->gap->trail || trail->next_gap == trail->gaps_end)
            continue;

        /* An open gap ends after the present one, so only a trail's first can reach back here. */
        const struct gap *rival = &tracing->gaps.items[trail->next_gap];
        if (rival->from < to)
            zone->rivals++;
        if (rival->from == from)
            zone->is_bordered = true;
    }
}

static bool list_zones(const struct choice *choice, zone_list *zones, struct error *err)
{
    const uint64_t *places = choice->candidates.items;
    for (uint32_t first = 0; first < choice->candidates.count;) {
        struct zone zone = {.first = first, .count = 1};
        while (first + zone.count < choice->candidates.count &&
               places[first + zone.count] == places[first] + zone.count)
            zone.count++;
        find_rivals(choice, &zone);
        if (!vec_push(zones, err, zone))
            return false;
        first += zone.count;
    }
    return true;
}

static bool learn_looks(const struct choice *choice, struct error *err)
{
    struct tracing *tracing = choice->tracing;
    const struct search *search = tracing->search;
    vec_each (place, &choice->candidates) {
        uint32_t cell = place_cell(search, *place);
        if (tracing->looks[cell])
            continue;

        struct run run = {.start = cell_sector(search, cell), .count = search->cell_sectors};
        struct content content = content_of_run(tracing_disk(tracing), &run);
        struct window *window = tracing_window(tracing, &content, err);
        tracing->looks[cell] = LOOK_IS_KNOWN | waypoints_look(window);
        if (window->failed)
            return false;
    }
    return true;
}

static uint8_t wanted_look(const struct choice *choice, uint32_t number)
{
    const struct trail *trail = choice->gap->trail;
    uint64_t size = cell_bytes(choice->tracing->search);
    uint64_t start = (choice->gap->index + number) * size;
    return trail->waypoints->wanted_look(trail->chart, start, start + size);
}

static bool lacks_look(const struct tracing *tracing, uint32_t cell, uint8_t wanted)
{
    uint8_t look = tracing->looks[cell];
    bool starts_something = tracing->search->traits[cell] & (TRAIT_FILE_START | TRAIT_FOLDER_START);
    return look && (starts_something || (wanted && !(look & wanted)));
}

bool choice_looks_wrong(const struct choice *choice, uint32_t number, uint32_t shift)
{
    return lacks_look(choice->tracing, choice_cell(choice, number, shift),
                      wanted_look(choice, number));
}

/* The search for the cheapest shifts goes from cell to cell. For each shift of the present cell it
 * knows the least cost up to there, and it remembers the shift before that this came from. */
struct pricing {
    const struct choice *choice;
    uint32_t *rivalries; /* By candidate: the cost of taking it from the rivals. */
    uint64_t *costs;     /* By shift. */
    uint32_t *origins;   /* By cell, and then by shift. */
};

static void pricing_free(struct pricing *pricing)
{
    free(pricing->rivalries);
    free(pricing->costs);
    free(pricing->origins);
}

static void price_cell(struct pricing *pricing, uint32_t number)
{
    const struct choice *choice = pricing->choice;
    const uint64_t *places = choice->candidates.items + number;
    uint32_t *origins = pricing->origins + (size_t)number * (choice->slack + 1);
    uint8_t wanted = wanted_look(choice, number);

    uint64_t cheapest = UINT64_MAX; /* Of the cell before, up to the present shift. */
    uint32_t cheapest_shift = 0;
    for (uint32_t shift = 0; shift <= choice->slack; shift++) {
        uint64_t staying = pricing->costs[shift];
        if (staying < cheapest) {
            cheapest = staying;
            cheapest_shift = shift;
        }

        uint64_t adjacent = number ? *(places + shift - 1) + 1 : choice->gap->from;
        bool stays = places[shift] == adjacent && staying <= cheapest + COST_OF_JUMP;
        origins[shift] = stays ? shift : cheapest_shift;
        pricing->costs[shift] = stays ? staying : cheapest + COST_OF_JUMP;

        pricing->costs[shift] += pricing->rivalries[number + shift];
        if (lacks_look(choice->tracing, choice_cell(choice, number, shift), wanted))
            pricing->costs[shift] += COST_OF_WRONG_LOOK;
    }
}

/* The shift of the gap's last cell that is cheapest, with the join to the anchor after it. */
static uint32_t cheapest_ending(const struct pricing *pricing)
{
    const struct choice *choice = pricing->choice;
    const struct gap *gap = choice->gap;
    uint64_t least = UINT64_MAX;
    uint32_t best = 0;
    for (uint32_t shift = 0; shift <= choice->slack; shift++) {
        bool adjoins = choice->candidates.items[gap->count - 1 + shift] + 1 == gap->to;
        uint64_t cost = pricing->costs[shift] + (adjoins || gap->is_open_ended ? 0 : COST_OF_JUMP);
        if (cost < least) {
            least = cost;
            best = shift;
        }
    }
    return best;
}

/* A gap that is too large for the search keeps the shifts 0, and so takes its first candidates. */
static bool find_cheapest(struct choice *choice, const zone_list *zones, struct error *err)
{
    const struct gap *gap = choice->gap;
    size_t width = (size_t)choice->slack + 1;
    if ((uint64_t)gap->count * width > MOST_STATES)
        return true;

    AUTO(pricing_free) struct pricing pricing = {.choice = choice};
    pricing.rivalries = allocate(choice->candidates.count, sizeof *pricing.rivalries, err);
    pricing.costs = allocate(width, sizeof *pricing.costs, err);
    pricing.origins = allocate(gap->count * width, sizeof *pricing.origins, err);
    if (!pricing.rivalries || !pricing.costs || !pricing.origins)
        return false;

    uint32_t rivalry = gap->is_tight ? COST_OF_TIGHT_RIVALRY : COST_OF_RIVALRY;
    vec_each (zone, zones)
        for (uint32_t i = 0; i < zone->count; i++)
            pricing.rivalries[zone->first + i] =
                (zone->rivals ? rivalry : 0) + (zone->is_bordered ? rivalry : 0);
    for (uint32_t number = 0; number < gap->count; number++)
        price_cell(&pricing, number);

    uint32_t shift = cheapest_ending(&pricing);
    for (uint32_t number = gap->count; number-- > 0;) {
        choice->shifts[number] = shift;
        shift = pricing.origins[number * width + shift];
    }
    return true;
}

/* Whether the zone, of which the gap takes so many cells, could be shared out in another way. That
 * would take a whole run without a waypoint: of a rival that does not border the zone, or else one
 * of the gap's trail and one of its rival. */
static bool may_hide_run(const struct tracing *tracing, const struct zone *zone, uint32_t taken)
{
    uint32_t left = zone->count - taken;
    uint32_t shortest = 1;
    if (tracing->runs_seen >= RUNS_TO_LEARN_FROM)
        shortest = MAX(tracing->shortest_run / 2, 1);

    if (!zone->is_bordered)
        return left > 0 || (zone->rivals && zone->count >= shortest);
    if (zone->rivals > 1)
        return zone->count >= shortest;
    return MIN(taken, left) >= shortest;
}

static bool counts_prove_choice(const struct choice *choice, const zone_list *zones)
{
    uint32_t number = 0;
    vec_each (zone, zones) {
        uint32_t first = number;
        while (number < choice->gap->count &&
               number + choice->shifts[number] < zone->first + zone->count)
            number++;
        if (may_hide_run(choice->tracing, zone, number - first))
            return false;
    }
    return true;
}

bool choice_make(struct choice *choice, struct error *err)
{
    choice->is_proven = !choice->slack;
    if (choice->is_proven)
        return true;

    AUTO_FREE zone_list zones = {0};
    if (!list_zones(choice, &zones, err))
        return false;
    if (choice->gap->is_tight) {
        if (!find_cheapest(choice, &zones, err))
            return false;
        choice->is_proven = counts_prove_choice(choice, &zones);
    }
    return choice->is_proven || (learn_looks(choice, err) && find_cheapest(choice, &zones, err));
}
