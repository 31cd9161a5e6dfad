/* Adding pieces to a file, and taking them away. */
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
    struct content preview = {.disk = &assembly->search->recovery->space.disk,
                              .runs = partial->preview,
                              .size = runs_length(&partial->preview) * SECTOR_SIZE};
    struct window window = {.source = &preview, .err = err};
    if (partial->decoder)
        continuation->start(partial->decoder, &window,
                            (struct file_hints){partial->size_hint, unit_bytes(assembly->search)});
    return partial->decoder && !window.failed;
}

static bool decode_piece(struct assembly *assembly, struct partial *partial, uint32_t unit,
                         struct error *err)
{
    const struct search *search = assembly->search;
    uint64_t sector = unit == NO_UNIT ? NO_SECTOR : unit_sector(search, unit);
    return disk_read(&search->recovery->space.disk, sector, search->unit_sectors, assembly->buffer,
                     assembly->health, err) &&
           assembly->continuation->feed(partial->decoder, assembly->buffer, unit_bytes(search),
                                        err);
}

bool partial_append(struct assembly *assembly, struct partial *partial, struct join join,
                    struct error *err)
{

    if (join.unit != NO_UNIT)
        bitmap_put(assembly->search->claimed, join.unit, true);
    partial->ranked_count = 0;
    partial->stuck = partial->has_searched = false;
    if (!partial->decoder && !restart_decoder(assembly, partial, err))
        return false;
    if (!partial->decoder->past_header)
        partial->header_pieces = partial->joins.count + 1;
    return vec_push(&partial->joins, err, join) && decode_piece(assembly, partial, join.unit, err);
}

/* The decoder cannot go backwards, so it starts again. */
bool partial_cut(struct assembly *assembly, struct partial *partial, size_t count,
                 struct error *err)
{
    if (count >= partial->joins.count)
        return true;
    for (; partial->joins.count > count; partial->joins.count--) {
        uint32_t unit = vec_last(&partial->joins)->unit;
        if (unit == NO_UNIT)
            continue;
        bitmap_put(assembly->search->claimed, unit, false);
        if (!vec_push(&assembly->freed, err, unit))
            return false;
    }
    partial->ranked_count = 0;
    partial->stuck = partial->has_searched = false;
    if (!restart_decoder(assembly, partial, err))
        return false;
    vec_each (join, &partial->joins)
        if (!decode_piece(assembly, partial, join->unit, err))
            return false;
    return true;
}

void partial_free(const struct assembly *assembly, struct partial *partial)
{
    if (partial->decoder)
        assembly->continuation->close(partial->decoder);
    free(partial->decoder);
    free(partial->joins.items);
    free(partial->bans.items);
    free(partial->preview.items);
}
