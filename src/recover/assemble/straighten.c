/* Removing detours from a complete file.
 *
 * Where the evidence was thin, a file may have jumped away for a few cells and then jumped back
 * onto its real course. That shows in hindsight: the cells just before the one that it came back to
 * are still free, and taking them instead would save a jump. */
#include "recover/assemble/assembly.h"

/* Each attempt decodes the file again, so there are few. */
enum { MOST_ATTEMPTS = 16 };

static bool are_free(const struct search *search, uint32_t first, size_t count)
{
    for (uint32_t i = 0; i < count; i++)
        if (!cell_is_free(search, first + i))
            return false;
    return true;
}

/* The cell that join number POSITION would have if the file ran straight from there to join END. */
static uint32_t straight_cell(const struct partial *partial, size_t position, size_t end)
{
    return partial->joins.items[end].cell - (uint32_t)(end - position);
}

/* Whether the fragment from join FIRST up to join END, both jumps, looks like a detour. It does if
 * the straight cells are free, and either they close the gap exactly or the jump was a guess. */
static bool could_be_detour(const struct search *search, const struct partial *partial,
                            size_t first, size_t end)
{
    const struct join *joins = partial->joins.items;
    uint32_t straight = straight_cell(partial, first, end);
    bool closes_gap = straight == joins[first - 1].cell + 1;
    return (closes_gap || join_is_guess(&joins[first])) && are_free(search, straight, end - first);
}

/* Gives the joins from FIRST up to END their straight cells, if the file then stays complete. */
static bool try_straight(struct assembly *assembly, struct partial *partial, size_t first,
                         size_t end, struct error *err)
{
    size_t count = partial->joins.count;
    AUTO_FREE struct join *old = partial_copy_joins(partial, err);
    AUTO_FREE struct join *straight = partial_copy_joins(partial, err);
    if (!old || !straight)
        return false;
    for (size_t i = first; i < end; i++)
        straight[i] = join_guessed(straight_cell(partial, i, end));

    if (!partial_replace(assembly, partial, straight, first, count, err))
        return false;
    if (partial_is_complete(partial))
        return true;
    return partial_replace(assembly, partial, old, first, count, err);
}

bool assembly_straighten(struct assembly *assembly, struct partial *partial, struct error *err)
{
    if (assembly->search->shuffled)
        return true;

    size_t attempts = 0;
    size_t last_jump = 0; /* It stays 0 until a jump has been seen. */
    for (size_t i = partial->given; i < partial->joins.count && attempts < MOST_ATTEMPTS; i++) {
        if (!partial_jumps_at(partial, i))
            continue;
        if (last_jump && could_be_detour(assembly->search, partial, last_jump, i)) {
            if (!try_straight(assembly, partial, last_jump, i, err))
                return false;
            attempts++;
        }
        last_jump = i;
    }
    return true;
}
