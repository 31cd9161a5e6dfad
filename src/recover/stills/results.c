/* Deciding which layouts to believe, and giving them to their files.
 *
 * A sweep gives a file whose bytes say nothing some cells whether or not they are its own. So a
 * layout needs evidence: its own, or that of the files between its pieces. */
#include "base/interrupt.h"
#include "formats/continuation.h"
#include "recover/carve.h"
#include "recover/files.h"
#include "recover/measure.h"
#include "recover/stills/entrant.h"

/* A seam may score so much worse if other files account for all the cells that were passed over. */
#define BONUS_OF_ELIMINATION 0.12F

/* Where the bytes say nothing, this margin means that every rival has more turns. */
#define MARGIN_OF_SIMPLEST_LAYOUT 6.0F

/* What has been decided of one entrant. */
struct ruling {
    struct measurement found; /* It is not valid if there is no layout. */
    bool is_accepted;
};

/* A layout is not measured if it is the entrant's one run, or leaves that run while the waypoints
 * there still hold. The sweep does that where a file's own preview has been carved. */
static bool measure_layout(struct untangling *untangling, const struct entrant *entrant,
                           struct measurement *found, struct error *err)
{
    struct content content = {.disk = untangling_disk(untangling),
                              .runs = entrant->layout.runs,
                              .size = entrant->layout.length};
    if (content.runs.count < 2)
        return true;

    uint64_t first_jump = content.runs.items->count * SECTOR_SIZE;
    bool is_needless;
    if (!not_interrupted(err) ||
        !entrant_run_is_marked(untangling, entrant, first_jump, &is_needless, err))
        return false;
    return is_needless || recovery_measure(untangling->search->recovery, &content, found, err);
}

static bool is_sure(const struct layout *layout, const struct measurement *found)
{
    if (found->verdict == VERDICT_PROVEN && found->format->scrutiny == SCRUTINY_CHECKSUM)
        return !layout->has_loose_jump;

    /* This file stays unverified in any case, and only has to hold its cells against guesses. */
    if (found->verdict != VERDICT_PROVEN || found->length != layout->length)
        return layout->is_vouched && layout->margin >= MARGIN_OF_SIMPLEST_LAYOUT;

    /* This one could be intact, so each jump must be proven by itself. */
    float worst_sure_seam = layout->passes_strays ? SCORE_SURE : SCORE_SURE + BONUS_OF_ELIMINATION;
    return !layout->has_loose_jump && layout->worst_seam <= worst_sure_seam &&
           layout->margin >= MARGIN_OF_SURE_LAYOUT;
}

/* Whether OTHER has some of the cells that the entrant would have in one run. */
static bool displaces(const struct entrant *other, const struct entrant *entrant)
{
    uint64_t start = entrant->layout.runs.items->start;
    uint64_t end = start + runs_length(&entrant->layout.runs);
    vec_each (run, &other->layout.runs)
        if (run->start < end && run->start + run->count > start)
            return true;
    return false;
}

static bool has_evidence(const struct untangling *untangling, const struct ruling *rulings,
                         size_t index)
{
    const struct entrant *entrants = untangling->entrants.items;
    const struct entrant *entrant = &entrants[index];

    /* Among strays, the general search does better with a format that it knows. */
    if (entrant->layout.passes_strays && entrant->format->continuation &&
        entrant->layout.margin < MARGIN_OF_SURE_LAYOUT)
        return false;
    if (entrant->layout.is_vouched)
        return true;
    if (entrant->layout.passes_strays)
        return false;

    size_t end = MIN(index + MOST_NEIGHBOURS + 1, untangling->entrants.count);
    for (size_t i = index - MIN(index, MOST_NEIGHBOURS); i < end; i++) {
        bool is_partner = i != index && verdict_is_valid(rulings[i].found.verdict) &&
                          displaces(&entrants[i], entrant);
        if (is_partner && (entrants[i].layout.is_vouched || entrant->is_crossed))
            return true;
    }
    return false;
}

/* A carved file that gets other cells keeps its name, which tells only of its first. */
static bool record(struct search *search, struct entrant *entrant, const struct measurement *found,
                   struct error *err)
{
    struct recovered *file = entrant_file(search, entrant);
    if (!file)
        file =
            search_add_carved(search, cell_sector(search, entrant->first), found->extension, err);
    if (!file)
        return false;

    /* A JPEG may declare parts that an editor has dropped. Without an entry it ends before them. */
    struct layout *layout = &entrant->layout;
    if (!file->has_entry && (found->parts == PARTS_ABSENT || found->parts == PARTS_BROKEN)) {
        layout->length = found->length;
        runs_cut(&layout->runs,
                 divide_up(layout->length, cell_bytes(search)) * search->cell_sectors);
    }

    file->joins_are_sure = is_sure(layout, found);
    file->basis = EXTENT_REASSEMBLED;
    SWAP(file->content.runs, layout->runs);
    search_claim_runs(search, &file->content.runs, true);

    /* Without an entry, nothing but the content says where the file ends. */
    file->in_doubt = !file->joins_are_sure || !file->has_entry;
    file->content.size = layout->length;
    if (file->has_entry || !entrant->format->could_be_trailer)
        return true;
    file->content.size = runs_length(&file->content.runs) * SECTOR_SIZE;
    return carve_end_at_padding(file, entrant->format, layout->length, err);
}

bool untangling_record_results(struct untangling *untangling, struct error *err)
{
    struct search *search = untangling->search;
    struct entrant *entrants = untangling->entrants.items;
    size_t count = untangling->entrants.count;
    AUTO_FREE struct ruling *rulings = allocate(count, sizeof *rulings, err);
    if (!rulings)
        return false;
    for (size_t i = 0; i < count; i++)
        if (!measure_layout(untangling, &entrants[i], &rulings[i].found, err))
            return false;

    /* All give up their old cells before any takes its new ones. */
    for (size_t i = 0; i < count; i++) {
        const struct recovered *file = entrant_file(search, &entrants[i]);
        rulings[i].is_accepted =
            verdict_is_valid(rulings[i].found.verdict) && has_evidence(untangling, rulings, i);
        if (rulings[i].is_accepted && file)
            search_claim_runs(search, &file->content.runs, false);
    }
    for (size_t i = 0; i < count; i++)
        if (rulings[i].is_accepted && !record(search, &entrants[i], &rulings[i].found, err))
            return false;
    return true;
}
