/* Turning the partial files of a solved assembly into recovered files. */
#include "recover/assemble/assembly.h"
#include "recover/carve.h"
#include "recover/entries.h"
#include "recover/files.h"

/* A jump is not sure if it scored poorly, if a runner-up was close, or if it lies in the header,
 * where a break can only be guessed across. Nor is any jump of a file that is tangled with an
 * incomplete one. */
static bool all_joins_are_sure(const struct partial *partial)
{
    for (size_t i = partial->given; i < partial->joins.count; i++) {
        const struct join *join = &partial->joins.items[i];
        bool is_weak =
            join->score > SCORE_SURE || join->margin < MARGIN_SURE || partial->is_tangled;
        if (partial_jumps_at(partial, i) && (is_weak || i < partial->header_cells))
            return false;
    }
    return true;
}

static bool has_jump(const struct partial *partial)
{
    for (size_t i = 1; i < partial->joins.count; i++)
        if (partial_jumps_at(partial, i))
            return true;
    return false;
}

/* Makes the partial file's cells the content of FILE. */
static bool fill_file(const struct assembly *assembly, const struct partial *partial,
                      struct recovered *file, struct error *err)
{
    const struct search *search = assembly->search;
    file->content.runs.count = 0;
    vec_each (join, &partial->joins) {
        uint64_t sector = join->cell == NO_CELL ? NO_SECTOR : cell_sector(search, join->cell);
        if (!runs_append(&file->content.runs, sector, search->cell_sectors, err))
            return false;
    }

    file->content.size = runs_length(&file->content.runs) * SECTOR_SIZE;
    file->basis = EXTENT_REASSEMBLED;
    file->cut_short = !partial_is_complete(partial);
    if (file->cut_short && assembly->format->ending)
        file->ending = assembly->format->ending();
    return true;
}

/* Finds the file's exact extension and length, which the decoder of a clip does not tell. A format
 * with an ending is decoded in full, so measuring it again would add nothing. */
static bool measure_partial(const struct assembly *assembly, const struct partial *partial,
                            struct measurement *found, struct error *err)
{
    *found = (struct measurement){.extension = assembly->format->extension};
    if (assembly->format->ending)
        return true;

    struct recovered file = {.content.disk = assembly_disk(assembly)};
    bool measured =
        fill_file(assembly, partial, &file, err) && format_measure(&file.content, found, err);
    content_free(&file.content);
    return measured;
}

/* Adds the partial file to the recovery as a carved one, unless too little of it was found. */
static bool add_nameless(const struct assembly *assembly, const struct partial *partial,
                         struct error *err)
{
    struct search *search = assembly->search;
    if (!partial_is_complete(partial) && !partial->decoder->has_remnant)
        return true;

    struct measurement found;
    if (!measure_partial(assembly, partial, &found, err))
        return false;
    uint64_t first_sector = cell_sector(search, partial->joins.items[0].cell);
    struct recovered *file = search_add_carved(search, first_sector, found.extension, err);
    if (!file || !fill_file(assembly, partial, file, err))
        return false;

    /* The doubt is lifted only if the joins are sure and an entry with the file's size turns up
     * later: see name_from_loose_folders. */
    file->in_doubt = true;
    file->joins_are_sure = all_joins_are_sure(partial);
    if (!partial_is_complete(partial))
        return true;

    if (assembly->format->could_be_trailer)
        return carve_end_at_padding(file, assembly->format, partial->decoder->position, err);
    file->content.size = MAX(partial->decoder->position, found.length);
    return true;
}

/* An incomplete clip in one run has only stopped at a flaw, or cannot be followed at all. Carving
 * does better with it, so its cells are given back. */
static bool finish_nameless(struct assembly *assembly, struct partial *partial, struct error *err)
{
    if (assembly->format->ending || partial_is_complete(partial) || has_jump(partial))
        return add_nameless(assembly, partial, err);
    return partial_cut(assembly, partial, 0, err);
}

/* Whether the file's last cell or the one after it is damaged. Decoding then had to stop, but the
 * file probably goes on in order. */
static bool stopped_at_damage(const struct search *search, const struct partial *partial)
{
    uint32_t last = partial_last_cell(partial);
    if (last == NO_CELL || search->shuffled)
        return false;

    uint64_t two_cells = 2 * (uint64_t)search->cell_sectors;
    return health_is_damage(
        checked_health(&search->recovery->checked, cell_sector(search, last), two_cells));
}

/* Leaves the file with what was known before the assembly, for later steps to settle. */
static bool abandon(struct assembly *assembly, struct partial *partial, struct error *err)
{
    return partial_cut(assembly, partial, partial->given, err);
}

static bool outgrew_entry(const struct partial *partial, const struct recovered *file)
{
    if (partial_is_complete(partial))
        return partial->decoder->position > file->entry.size;
    return partial->decoder->position >= file->entry.size;
}

/* Gives the cells that were found to the file whose entry names them. */
static bool accept_named(struct assembly *assembly, const struct partial *partial,
                         struct recovered *file, struct error *err)
{
    const struct search *search = assembly->search;
    bool is_complete = partial_is_complete(partial);
    bool has_ending = assembly->format->ending != NULL;
    if (!fill_file(assembly, partial, file, err))
        return false;
    file->in_doubt = !all_joins_are_sure(partial);
    if (is_complete && !has_ending && !has_jump(partial))
        file->basis = EXTENT_CONTIGUOUS;

    /* A picture whose rest is gone stays cut short, and the ending closes it. */
    if (!is_complete && has_ending && !stopped_at_damage(search, partial))
        return true;

    file->content.size = file->entry.size;
    file->cut_short = false;
    file->ending.size = 0;
    if (cells_held(search, file) == cells_wanted(search, file))
        return true;

    /* The rest is a trailer, or lies beyond the damage, and is settled like any other file's. That
     * may go wrong, so a complete file is also kept by itself. */
    file->basis = EXTENT_UNSETTLED;
    if (is_complete)
        return add_nameless(assembly, partial, err);
    return true;
}

static bool finish_named(struct assembly *assembly, struct partial *partial, struct error *err)
{
    struct search *search = assembly->search;
    struct recovered *file = &search->recovery->files.items[partial->file];

    /* A deleted entry that is too small is that of an earlier file with the same start. */
    if (outgrew_entry(partial, file)) {
        if (file->origin == ORIGIN_LIVE)
            return abandon(assembly, partial, err);
        file->basis = EXTENT_NONE;
        return add_nameless(assembly, partial, err);
    }
    if (partial_is_complete(partial))
        return accept_named(assembly, partial, file, err);

    if (partial->decoder->stage != STAGE_BODY || !partial_can_grow(assembly, partial))
        return abandon(assembly, partial, err);

    /* If its end mark lies where the entry says, the file is in one run and only has a hole. */
    bool has_hole = false;
    if (!entry_ends_in_place(search, file, &has_hole, err))
        return false;
    if (has_hole)
        return abandon(assembly, partial, err);
    return accept_named(assembly, partial, file, err);
}

/* From the first cell of a file to its last, on the card. */
static struct span cells_spanned(const struct partial *partial)
{
    uint32_t lowest = NO_CELL;
    uint32_t highest = 0;
    vec_each (join, &partial->joins)
        if (join->cell != NO_CELL) {
            lowest = MIN(lowest, join->cell);
            highest = MAX(highest, join->cell);
        }
    return (struct span){.offset = lowest, .length = lowest == NO_CELL ? 0 : highest - lowest + 1};
}

/* A cell is chosen because it beats the others. Where a cell has been lost, the best that is left
 * may be one of a nearly equal picture, such as the next of a burst. The file that it was taken
 * from then stays incomplete, which is the only sign. */
static bool note_tangles(struct assembly *assembly, struct error *err)
{
    AUTO_FREE span_list incomplete = {0};
    vec_each (partial, &assembly->partials)
        if (!partial_is_complete(partial) && partial->joins.count &&
            !vec_push(&incomplete, err, cells_spanned(partial)))
            return false;
    spans_sort(&incomplete);

    vec_each (partial, &assembly->partials)
        partial->is_tangled =
            partial_is_complete(partial) && spans_touch(&incomplete, cells_spanned(partial));
    return true;
}

bool assembly_record_results(struct assembly *assembly, struct error *err)
{
    if (!note_tangles(assembly, err))
        return false;

    vec_each (partial, &assembly->partials) {
        bool finished = partial->file == NO_ENTRY ? finish_nameless(assembly, partial, err)
                                                  : finish_named(assembly, partial, err);
        if (!finished)
            return false;
    }
    return true;
}
