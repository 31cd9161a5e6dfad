/* Adding cells to a partial file and taking them away, with its decoder kept in step. */
#include "formats/window.h"
#include "recover/assemble/assembly.h"

static bool restart_decoder(const struct assembly *assembly, struct partial *partial,
                            struct error *err)
{
    const struct continuation *continuation = assembly->continuation;
    if (partial->decoder)
        continuation->close(partial->decoder);
    free(partial->decoder);
    partial->decoder = allocate(1, continuation->decoder_size, err);
    if (!partial->decoder)
        return false;

    struct content lookahead = assembly_content(assembly, &partial->lookahead);
    struct window window = {.source = &lookahead, .err = err};
    struct file_hints hints = {.size = partial->size_hint,
                               .cell_bytes = cell_bytes(assembly->search)};
    continuation->start(partial->decoder, &window, hints);
    return !window.failed;
}

static bool decode_cell(struct assembly *assembly, struct partial *partial, uint32_t cell,
                        struct error *err)
{
    const struct search *search = assembly->search;
    uint64_t sector = cell == NO_CELL ? NO_SECTOR : cell_sector(search, cell);
    if (!disk_read(assembly_disk(assembly), sector, search->cell_sectors, assembly->buffer,
                   assembly->health, err))
        return false;
    return assembly->continuation->feed(partial->decoder, assembly->buffer, cell_bytes(search),
                                        err);
}

/* Once a file's end has moved, what was learnt about its next cell no longer holds. */
static void forget_ranking(struct partial *partial)
{
    partial->ranked_count = 0;
    partial->stuck = false;
    partial->searched_in_vain = false;
}

bool partial_append(struct assembly *assembly, struct partial *partial, struct join join,
                    struct error *err)
{
    if (join.cell != NO_CELL)
        bitmap_put(assembly->search->claimed, join.cell, true);
    forget_ranking(partial);

    if (!partial->decoder && !restart_decoder(assembly, partial, err))
        return false;
    if (!partial->decoder->past_header)
        partial->header_cells = partial->joins.count + 1;
    return vec_push(&partial->joins, err, join) && decode_cell(assembly, partial, join.cell, err);
}

bool partial_cut(struct assembly *assembly, struct partial *partial, size_t count,
                 struct error *err)
{
    if (count >= partial->joins.count)
        return true;

    for (; partial->joins.count > count; partial->joins.count--) {
        uint32_t cell = partial_last_cell(partial);
        if (cell == NO_CELL)
            continue;
        bitmap_put(assembly->search->claimed, cell, false);
        if (!vec_push(&assembly->freed, err, cell))
            return false;
    }
    forget_ranking(partial);

    /* A decoder cannot go backwards, so it starts again from the first cell. */
    if (!restart_decoder(assembly, partial, err))
        return false;
    vec_each (join, &partial->joins)
        if (!decode_cell(assembly, partial, join->cell, err))
            return false;
    return true;
}

bool partial_replace(struct assembly *assembly, struct partial *partial, const struct join *joins,
                     size_t from, size_t count, struct error *err)
{
    if (!partial_cut(assembly, partial, from, err))
        return false;
    for (size_t i = from; i < count; i++)
        if (!partial_append(assembly, partial, joins[i], err))
            return false;
    return true;
}

struct join *partial_copy_joins(const struct partial *partial, struct error *err)
{
    struct join *copy = allocate(partial->joins.count, sizeof *copy, err);
    if (copy)
        memcpy(copy, partial->joins.items, partial->joins.count * sizeof *copy);
    return copy;
}

bool partial_is_banned(const struct partial *partial, size_t position, uint32_t cell)
{
    vec_each (ban, &partial->bans)
        if (ban->position == position && ban->cell == cell)
            return true;
    return false;
}

void partial_free(const struct assembly *assembly, struct partial *partial)
{
    if (partial->decoder)
        assembly->continuation->close(partial->decoder);
    free(partial->decoder);
    free(partial->joins.items);
    free(partial->bans.items);
    free(partial->lookahead.items);
}
