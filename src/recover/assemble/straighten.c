/* Where the evidence was thin, a file may have left its way for a few pieces. Hindsight shows that:
 * the units just before those that it came back to are free, and would save a jump. */
#include "recover/assemble/assembly.h"

enum { MOST_TRIED = 16 }; /* each decodes the file again */

static bool is_jump(const struct join *join)
{
    return join->unit != join[-1].unit + 1;
}

static bool are_free(const struct search *search, uint32_t first, size_t count)
{
    for (uint32_t i = 0; i < count; i++)
        if (!unit_is_free(search, first + i))
            return false;
    return true;
}

static bool replay(struct assembly *assembly, struct partial *partial, const struct join *joins,
                   size_t from, size_t count, struct error *err)
{
    if (!partial_cut(assembly, partial, from, err))
        return false;
    for (size_t i = from; i < count; i++)
        if (!partial_append(assembly, partial, joins[i], err))
            return false;
    return true;
}

/* Puts the units before piece END in the place of pieces FIRST to END, if the file stays complete.
 */
static bool try_instead(struct assembly *assembly, struct partial *partial, size_t first,
                        size_t end, struct error *err)
{
    size_t count = partial->joins.count;
    AUTO_FREE struct join *old = allocate(2 * count, sizeof *old, err);
    if (!old)
        return false;
    struct join *straight = old + count;
    memcpy(old, partial->joins.items, count * sizeof *old);
    memcpy(straight, old, count * sizeof *old);
    for (size_t i = first; i < end; i++)
        straight[i] = (struct join){old[end].unit - (uint32_t)(end - i), SCORE_INDIFFERENT, 0};
    return replay(assembly, partial, straight, first, count, err) &&
           (partial_is_complete(partial) || replay(assembly, partial, old, first, count, err));
}

bool straighten(struct assembly *assembly, struct partial *partial, struct error *err)
{
    size_t tried = 0, first = 0;
    for (size_t end = partial->given;
         end < partial->joins.count && tried < MOST_TRIED && !assembly->search->shuffled; end++) {
        const struct join *joins = partial->joins.items;
        if (!is_jump(&joins[end]))
            continue;
        uint32_t instead = joins[end].unit - (uint32_t)(end - first);
        bool is_thin = first && (instead == joins[first - 1].unit + 1 || joins[first].margin == 0);
        bool is_tried = is_thin && are_free(assembly->search, instead, end - first);
        if (is_tried && !try_instead(assembly, partial, first, end, err))
            return false;
        tried += is_tried;
        first = end;
    }
    return true;
}
