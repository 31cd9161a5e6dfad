/* Sharing the cells out among the entrants, in one pass.
 *
 * A reading is one way to explain all the cells so far: it has a draft of each open strand, and a
 * cost. Each further cell may go to any strand that is not complete, or be a stray that goes to
 * none. Of the readings that result, those which have given each file equally many cells have much
 * the same future, so only the cheapest is kept. This is Viterbi's algorithm, cut down to the best
 * few readings. Its work grows only with the number of cells. */
#include "base/bounds.h"
#include "base/interrupt.h"
#include "recover/stills/drafts.h"

enum {
    MOST_STRANDS = 4,
    NO_STRAND = MOST_STRANDS, /* The owner of a stray. */
    MOST_READINGS = 96,

    /* Of a strand's drafts that are decoding, so many are kept, and so many are offered a cell. */
    MOST_DECODING_DRAFTS = 12,
    MOST_DECODING_OFFERS = 5,
};

/* These are on the scale of still_follower.h. They are for a change of turns, and for the strays
 * of one stretch. If they are raised, it takes stronger evidence to make a file leave its run. */
#define COST_OF_TURN 4.0F
#define COST_OF_FIRST_STRAY 14.0F
#define COST_OF_FURTHER_STRAY 1.5F

/* A reading is given up once it costs so much more than the best. Decoding stops earlier. */
#define WIDEST_MARGIN 100.0F
#define DECODING_MARGIN 45.0F

/* A strand is closed once the best reading has given it no cell for so many bytes of open cells. A
 * complete one waits only for a better ending. */
#define LONGEST_WAIT (16 * MIB)
#define LONGEST_WAIT_WHEN_COMPLETE (2 * MIB)

struct reading {
    struct draft *drafts[MOST_STRANDS]; /* NULL for a closed strand. */
    float cost;                         /* Beyond that of the best reading. */
    uint8_t owner;                      /* Of the latest cell. */
    uint32_t order;                     /* It breaks ties, so that every run sorts alike. */

    /* For each strand. */
    float margins[MOST_STRANDS];  /* How much worse the best rival with another draft was. */
    uint32_t waits[MOST_STRANDS]; /* How many cells have gone elsewhere since its last. */
    bool passes_strays[MOST_STRANDS];
};

typedef VEC(struct reading) reading_list;

struct sweep {
    struct untangling *untangling;
    struct strand strands[MOST_STRANDS];
    reading_list readings; /* The best first. There is always one. */
    reading_list next;

    struct offered_cell cell;
    uint8_t *bytes;
    enum health *health;
};

static void sweep_close(struct sweep *sweep)
{
    for (size_t i = 0; i < MOST_STRANDS; i++)
        strand_close(&sweep->strands[i]);
    free(sweep->readings.items);
    free(sweep->next.items);
    free(sweep->bytes);
    free(sweep->health);
}

static bool wants_cells(const struct reading *reading, size_t strand)
{
    return strand < MOST_STRANDS && reading->drafts[strand] &&
           !draft_is_complete(reading->drafts[strand]);
}

/* A stray is some other file's. That is unlikely while an entrant still lacks cells. */
static float cost_as_stray(const struct sweep *sweep, const struct reading *reading)
{
    float cost = sweep->cell.content.cost_in_any_file;
    for (size_t i = 0; i < MOST_STRANDS; i++)
        if (wants_cells(reading, i))
            return cost +
                   (reading->owner == NO_STRAND ? COST_OF_FURTHER_STRAY : COST_OF_FIRST_STRAY);
    return cost;
}

/* Adds the reading in which the present cell goes to OWNER, whose draft must have taken it. */
static bool add_successor(struct sweep *sweep, const struct reading *reading, size_t owner,
                          struct error *err)
{
    struct reading next = *reading;
    next.owner = (uint8_t)owner;
    next.order = (uint32_t)sweep->next.count;
    for (size_t i = 0; i < MOST_STRANDS; i++) {
        next.waits[i] = i == owner ? 0 : next.waits[i] + 1;
        next.passes_strays[i] |= owner == NO_STRAND && wants_cells(reading, i);
    }

    if (owner != NO_STRAND) {
        next.drafts[owner] = reading->drafts[owner]->longer;
        next.cost += next.drafts[owner]->cost;
        if (owner != reading->owner && wants_cells(reading, reading->owner))
            next.cost += COST_OF_TURN;
    } else {
        next.cost += cost_as_stray(sweep, reading);
    }
    return vec_push(&sweep->next, err, next);
}

/* Adds the readings in which the present cell goes to this strand. */
static bool offer_to_strand(struct sweep *sweep, size_t strand, struct error *err)
{
    int decoding_offers = 0;
    vec_each (reading, &sweep->readings) {
        struct draft *draft = reading->drafts[strand];
        if (!wants_cells(reading, strand))
            continue;

        if (draft->offered_cell != sweep->cell.number) {
            if (draft_is_decoding(draft) &&
                (reading->cost > DECODING_MARGIN || decoding_offers++ >= MOST_DECODING_OFFERS))
                continue;
            if (!strand_offer(&sweep->strands[strand], sweep->untangling, draft, &sweep->cell, err))
                return false;
        }
        if (draft->longer && !add_successor(sweep, reading, strand, err))
            return false;
    }
    return true;
}

static int by_cost(const void *left, const void *right)
{
    const struct reading *a = left, *b = right;
    return a->cost != b->cost ? COMPARE(a->cost, b->cost) : COMPARE(a->order, b->order);
}

static uint64_t progress_of(const struct draft *draft)
{
    if (!draft)
        return 0;
    return draft_is_complete(draft) ? UINT64_MAX : draft->follower.position;
}

static int compare_futures(const struct reading *a, const struct reading *b)
{
    for (size_t i = 0; i < MOST_STRANDS; i++)
        if (progress_of(a->drafts[i]) != progress_of(b->drafts[i]))
            return COMPARE(progress_of(a->drafts[i]), progress_of(b->drafts[i]));
    return COMPARE(a->owner, b->owner);
}

static int by_future_then_cost(const void *left, const void *right)
{
    int order = compare_futures(left, right);
    return order ? order : by_cost(left, right);
}

static void note_rival(struct reading *reading, const struct reading *rival)
{
    float lead = rival->cost - reading->cost;
    for (size_t i = 0; i < MOST_STRANDS; i++) {
        float margin = rival->drafts[i] == reading->drafts[i] ? lead + rival->margins[i] : lead;
        reading->margins[i] = MIN(reading->margins[i], margin);
    }
}

static void merge_readings(reading_list *readings)
{
    size_t kept = 0;
    vec_sort(readings, by_future_then_cost);
    vec_each (reading, readings) {
        if (kept && compare_futures(&readings->items[kept - 1], reading) == 0)
            note_rival(&readings->items[kept - 1], reading);
        else
            readings->items[kept++] = *reading;
    }
    readings->count = kept;
    vec_sort(readings, by_cost);
}

/* Marks the reading's drafts as wanted, unless too many would then be DECODING. */
static bool keep_drafts(const struct reading *reading, int decoding[MOST_STRANDS])
{
    for (size_t i = 0; i < MOST_STRANDS; i++) {
        const struct draft *draft = reading->drafts[i];
        if (draft && !draft->is_wanted && draft_is_decoding(draft) &&
            decoding[i] == MOST_DECODING_DRAFTS)
            return false;
    }

    for (size_t i = 0; i < MOST_STRANDS; i++) {
        struct draft *draft = reading->drafts[i];
        if (!draft || draft->is_wanted)
            continue;
        decoding[i] += draft_is_decoding(draft);
        draft->is_wanted = true;
    }
    return true;
}

static void keep_best_readings(struct sweep *sweep)
{
    reading_list *readings = &sweep->readings;
    int decoding[MOST_STRANDS] = {0};
    size_t kept = 0;
    merge_readings(readings);

    float best = readings->items[0].cost;
    vec_each (reading, readings) {
        reading->cost -= best;
        if (kept < MOST_READINGS && reading->cost <= WIDEST_MARGIN &&
            keep_drafts(reading, decoding))
            readings->items[kept++] = *reading;
    }
    readings->count = kept;

    for (size_t i = 0; i < MOST_STRANDS; i++)
        strand_drop_unwanted(&sweep->strands[i]);
}

/* Settles on the best reading's draft of this strand, and drops the readings that disagree. */
static void finish_strand(struct sweep *sweep, size_t strand)
{
    struct reading best = sweep->readings.items[0];
    struct draft *draft = best.drafts[strand];
    size_t kept = 0;
    vec_each (reading, &sweep->readings) {
        note_rival(&best, reading);
        if (reading->drafts[strand] != draft)
            continue;
        reading->drafts[strand] = NULL;
        sweep->readings.items[kept++] = *reading;
    }
    sweep->readings.count = kept;

    if (draft_is_complete(draft)) {
        struct layout *layout = &sweep->strands[strand].entrant->layout;
        SWAP(*layout, draft->layout);
        layout->margin = best.margins[strand];
        layout->passes_strays = best.passes_strays[strand];
    }
    strand_close(&sweep->strands[strand]);
}

static bool is_due_to_finish(const struct sweep *sweep, size_t strand)
{
    const struct reading *best = &sweep->readings.items[0];
    uint64_t waited = (uint64_t)best->waits[strand] * cell_bytes(sweep->untangling->search);
    if (wants_cells(best, strand))
        return waited > LONGEST_WAIT;
    return waited > LONGEST_WAIT_WHEN_COMPLETE || sweep->strands[strand].drafts.count == 1;
}

/* A closed strand. If there is none, the one that has waited longest is finished. */
static size_t make_room(struct sweep *sweep)
{
    const struct reading *best = &sweep->readings.items[0];
    size_t idlest = 0;
    for (size_t i = 0; i < MOST_STRANDS; i++) {
        if (!sweep->strands[i].entrant)
            return i;
        if (best->waits[i] > best->waits[idlest])
            idlest = i;
    }
    finish_strand(sweep, idlest);
    return idlest;
}

/* Opens a strand for the entrant, and gives it the present cell in every reading. */
static bool begin_strand(struct sweep *sweep, struct entrant *entrant, struct error *err)
{
    size_t strand = make_room(sweep);
    struct draft *empty;
    if (!strand_open(&sweep->strands[strand], sweep->untangling, entrant, &empty, err))
        return false;

    vec_each (reading, &sweep->readings) {
        reading->drafts[strand] = empty;
        reading->margins[strand] = WIDEST_MARGIN;
        reading->passes_strays[strand] = false;
    }
    if (!offer_to_strand(sweep, strand, err))
        return false;
    if (!empty->longer)
        finish_strand(sweep, strand);
    return true;
}

/* A JPEG without an entry is no file of its own if it starts just where another expects one. */
static bool is_part_of_another(const struct sweep *sweep, const struct entrant *starting)
{
    if (starting->file != NO_FILE || !starting->format->ending)
        return false;

    vec_each (reading, &sweep->readings)
        for (size_t i = 0; i < MOST_STRANDS && reading->cost <= DECODING_MARGIN; i++)
            if (wants_cells(reading, i) &&
                still_follower_expects_picture(&reading->drafts[i]->follower))
                return true;
    return false;
}

/* STARTING is the entrant whose first cell this is, or NULL. */
static bool share_out(struct sweep *sweep, uint32_t cell, struct entrant *starting,
                      struct error *err)
{
    const struct search *search = sweep->untangling->search;
    if (!not_interrupted(err) ||
        !disk_read(untangling_disk(sweep->untangling), cell_sector(search, cell),
                   search->cell_sectors, sweep->bytes, sweep->health, err))
        return false;
    sweep->cell.number = cell;
    still_cell_describe(&sweep->cell.content, sweep->bytes, cell_bytes(search));

    sweep->next.count = 0;
    if (starting && !is_part_of_another(sweep, starting) && !begin_strand(sweep, starting, err))
        return false;
    if (!sweep->next.count) {
        for (size_t strand = 0; strand < MOST_STRANDS; strand++)
            if (!offer_to_strand(sweep, strand, err))
                return false;
        vec_each (reading, &sweep->readings)
            if (!add_successor(sweep, reading, NO_STRAND, err))
                return false;
    }

    SWAP(sweep->readings, sweep->next);
    keep_best_readings(sweep);
    for (size_t strand = 0; strand < MOST_STRANDS; strand++)
        if (sweep->strands[strand].entrant && is_due_to_finish(sweep, strand))
            finish_strand(sweep, strand);
    return true;
}

static bool has_open_strand(const struct sweep *sweep)
{
    for (size_t i = 0; i < MOST_STRANDS; i++)
        if (sweep->strands[i].entrant)
            return true;
    return false;
}

static bool sweep_cells(struct sweep *sweep, struct error *err)
{
    struct untangling *untangling = sweep->untangling;
    struct search *search = untangling->search;
    struct progress *progress = search->recovery->options.progress;
    struct entrant *next = untangling->entrants.items;
    const struct entrant *end = next + untangling->entrants.count;
    progress_begin(progress, "Piecing together", untangling->entrants.count);

    for (uint32_t cell = 0; cell < search->cells && untangling->work_left; cell++) {
        if (!has_open_strand(sweep)) {
            if (next == end)
                break;
            cell = next->first;
        }

        struct entrant *starting = next < end && next->first == cell ? next++ : NULL;
        progress_advance(progress, starting != NULL);
        if (!bitmap_get(untangling->closed, cell) && !share_out(sweep, cell, starting, err))
            return false;
    }
    search->recovery->effort_ran_out |= !untangling->work_left;
    return true;
}

bool untangling_sweep(struct untangling *untangling, struct error *err)
{
    uint32_t sectors = untangling->search->cell_sectors;
    AUTO(sweep_close)
    struct sweep sweep = {.untangling = untangling,
                          .bytes = allocate(sectors, SECTOR_SIZE, err),
                          .health = allocate(sectors, sizeof(enum health), err)};
    if (!sweep.bytes || !sweep.health ||
        !vec_push(&sweep.readings, err, (struct reading){.owner = NO_STRAND}) ||
        !sweep_cells(&sweep, err))
        return false;

    for (size_t strand = 0; strand < MOST_STRANDS; strand++)
        if (sweep.strands[strand].entrant)
            finish_strand(&sweep, strand);
    return true;
}
