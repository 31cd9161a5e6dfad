/* Choosing the cells to try as a file's next one. The search widens only as far as it must: first
 * the neighbour, then the near cells, and then the whole pool. */
#include "recover/assemble/ranking.h"

enum {
    /* Each step of effort lets one search try so many cells, as many as two 128 MB cards have. */
    CANDIDATES_PER_EFFORT = 16384,
    /* Each step of effort lets so many searches fail before the later ones are made shorter. */
    VAIN_SEARCHES_PER_EFFORT = 48,
    /* In a pool of more cells, searching all of it for every join would take minutes. */
    LARGE_POOL = 2048,
    /* A blind guess passes over at most so many free cells that the format does not admit. */
    MOST_PASSED_BLINDLY = 2048,
};

/* Ranks the neighbour alone, if it fits so well that no other cell need be tried. */
static bool try_neighbour(const struct ranking *ranking, struct error *err)
{
    const struct assembly *assembly = ranking->assembly;
    struct partial *partial = ranking->partial;
    bool is_adjacent = ranking_allows(ranking, ranking->adjacent);
    uint32_t cell = is_adjacent ? ranking->adjacent : ranking->next_free;
    if (!ranking_allows(ranking, cell))
        return true;

    float score;
    if (!ranking_score_cell(ranking, cell, TRIAL_QUICK, assembly->trial, &score, err))
        return false;

    /* Less is asked of the adjacent cell when a search could not do better: in a header there may
     * be nothing to measure, and without effort left there is no search. */
    bool in_header = partial->decoder->stage != STAGE_BODY;
    bool is_lenient = is_adjacent && (in_header || !assembly->work_left);
    float limit = is_lenient ? SCORE_LIKELY : SCORE_EVIDENT;
    bool decodes = false;
    if (score < limit && !ranking_verify_cell(ranking, cell, &decodes, err))
        return false;
    if (!decodes)
        return true;

    /* No runner-up was measured, so the margin is assumed. */
    struct join join = {.cell = cell, .score = score, .margin = MARGIN_SURE};
    if (is_adjacent)
        join.score -= BONUS_ADJACENT;
    if (is_adjacent && score < SCORE_SURE)
        join.margin = SCORE_ACCEPTABLE;
    partial->ranked[partial->ranked_count++] = join;
    return true;
}

/* The first free cell after the file's last that is allowed, or NO_CELL. A format with marks of its
 * own gets only the very next free cell. */
static uint32_t first_allowed_cell(const struct ranking *ranking)
{
    const struct assembly *assembly = ranking->assembly;
    uint32_t cell = ranking->next_free;
    for (size_t passed = 0; cell != NO_CELL && !ranking_allows(ranking, cell); passed++) {
        if (passed == MOST_PASSED_BLINDLY || assembly->marks)
            return NO_CELL;
        cell = search_next_free_cell(assembly->search, cell + 1);
    }
    return cell;
}

/* When the decoder will look at nothing in the next cell, the first that could be it is taken. If
 * there is none, a header can still go on with a gap, since its picture does not need the bytes. */
static void guess_blindly(const struct ranking *ranking)
{
    struct partial *partial = ranking->partial;
    uint32_t cell = first_allowed_cell(ranking);
    if (cell != NO_CELL || partial->decoder->stage == STAGE_HEADER)
        partial->ranked[partial->ranked_count++] = join_guessed(cell);
}

/* Ranks up to MOST cells of the pool, starting after the file's last cell and wrapping round. */
static bool search_pool(struct ranking *ranking, size_t most, struct error *err)
{
    const struct assembly *assembly = ranking->assembly;
    const number_list *pool = &assembly->pool;
    number_list *candidates = &ranking->candidates;
    uint32_t next_free = ranking->next_free;
    candidates->count = 0;
    ranking->charges_distance = next_free != NO_CELL && !assembly->continuation->has_end_mark;

    /* The pool has no blank cells, but silence and black are blank, so the next one is tried. */
    bool next_is_blank =
        ranking_allows(ranking, next_free) && (assembly->search->traits[next_free] & TRAIT_BLANK);
    if (next_is_blank && !vec_push(candidates, err, next_free))
        return false;

    uint32_t last = partial_last_cell(ranking->partial);
    size_t first = partition_point(i, pool->count, pool->items[i] <= last);
    for (size_t i = 0; i < pool->count && candidates->count < most; i++) {
        uint32_t cell = pool->items[(first + i) % pool->count];
        if (ranking_allows(ranking, cell) && !vec_push(candidates, err, cell))
            return false;
    }
    return ranking_try_candidates(ranking, err);
}

static int ascending(const void *a, const void *b)
{
    return COMPARE(*(const uint32_t *)a, *(const uint32_t *)b);
}

/* Sorts the cells, and keeps the first MOST different ones. */
static void keep_distinct(number_list *cells, size_t most)
{
    size_t kept = 0;
    vec_sort(cells, ascending);
    vec_each (cell, cells) {
        bool is_repeated = kept > 0 && *cell == cells->items[kept - 1];
        if (kept < most && !is_repeated)
            cells->items[kept++] = *cell;
    }
    cells->count = kept;
}

/* Ranks the cells that have come free since the file last searched. */
static bool search_freed(struct ranking *ranking, struct error *err)
{
    const struct assembly *assembly = ranking->assembly;
    struct partial *partial = ranking->partial;
    for (; partial->freed_seen < assembly->freed.count; partial->freed_seen++) {
        uint32_t cell = assembly->freed.items[partial->freed_seen];
        if (ranking_allows(ranking, cell) && !vec_push(&ranking->candidates, err, cell))
            return false;
    }

    /* There is room for no more scores than the pool has cells. */
    keep_distinct(&ranking->candidates, assembly->pool.count);
    return ranking_try_candidates(ranking, err);
}

/* How many cells a search of the whole pool may try. A card may hold any number of starts whose
 * rest is gone. So the length falls with the square of the number of searches that have failed, and
 * together they cost no more than some passes over the pool. */
static size_t search_length(const struct assembly *assembly)
{
    uint64_t effort = assembly->search->recovery->options.effort;
    uint64_t length = MIN(assembly->pool.count, CANDIDATES_PER_EFFORT * effort);
    uint64_t allowed = VAIN_SEARCHES_PER_EFFORT * effort;
    uint64_t vain = assembly->vain_searches;
    if (assembly->search->shuffled || vain <= allowed)
        return length;
    return length * allowed / vain * allowed / vain;
}

static bool search_everywhere(struct ranking *ranking, struct error *err)
{
    struct assembly *assembly = ranking->assembly;
    struct partial *partial = ranking->partial;
    if (!search_pool(ranking, search_length(assembly), err))
        return false;

    if (!partial->ranked_count && !ranking->held) {
        assembly->vain_searches++;
        partial->searched_in_vain = true;
        partial->freed_seen = assembly->freed.count;
    }
    return true;
}

/* After a search of the near cells: whether its result can stand without a search of all. */
static bool is_settled_nearby(const struct ranking *ranking)
{
    const struct assembly *assembly = ranking->assembly;
    const struct partial *partial = ranking->partial;
    if (!partial->ranked_count)
        return false;

    /* A wider search would try nothing new. */
    if (ranking->candidates.count < NEAR_CELLS || search_length(assembly) <= NEAR_CELLS)
        return true;
    /* A wider search is cheap. */
    if (assembly->pool.count <= LARGE_POOL)
        return false;

    struct join best = partial->ranked[0];
    if (best.cell == ranking->adjacent)
        return best.score + BONUS_ADJACENT < SCORE_LIKELY;
    return best.score < SCORE_EVIDENT && best.margin >= MARGIN_SURE;
}

/* Whether the cells after the file's last are likelier than others to come next. Even shuffled
 * cells keep some order if the card was written only once, which the file's last join shows. */
static bool order_matters(const struct search *search, const struct partial *partial)
{
    uint32_t last = partial_last_cell(partial);
    size_t count = partial->joins.count;
    if (last == NO_CELL)
        return false;
    if (!search->shuffled)
        return true;
    return count > 1 && last > 0 && !partial_jumps_at(partial, count - 1);
}

static void ranking_free(struct ranking *ranking)
{
    free(ranking->candidates.items);
}

bool assembly_rank_cells(struct assembly *assembly, struct partial *partial, const uint64_t *held,
                         struct error *err)
{
    const struct search *search = assembly->search;
    AUTO(ranking_free)
    struct ranking ranking = {.assembly = assembly,
                              .partial = partial,
                              .held = held,
                              .adjacent = NO_CELL,
                              .next_free = NO_CELL};
    bool in_order = !held && order_matters(search, partial);
    if (in_order) {
        ranking.adjacent = partial_last_cell(partial) + 1;
        ranking.next_free = search_next_free_cell(search, ranking.adjacent);
    }

    partial->ranked_count = 0;
    if (partial->searched_in_vain && !held)
        return search_freed(&ranking, err);

    if (!try_neighbour(&ranking, err))
        return false;
    if (partial->ranked_count)
        return true;

    /* All cells would score alike, and a guess is no ground for taking another file's cell. */
    if (partial->decoder->blind_bytes >= cell_bytes(search)) {
        if (!held)
            guess_blindly(&ranking);
        return true;
    }

    if (in_order && !search->shuffled) {
        if (!search_pool(&ranking, NEAR_CELLS, err))
            return false;
        if (is_settled_nearby(&ranking))
            return true;
    }
    return search_everywhere(&ranking, err);
}
