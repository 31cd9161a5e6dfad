#include "recover/assemble/ordered.h"

#include "recover/files.h"
#include "recover/optional.h"

static int by_last_cell(const void *left, const void *right)
{
    const struct beginning *a = left, *b = right;
    return a->last != b->last ? COMPARE(a->last, b->last) : COMPARE(a->file, b->file);
}

static bool add_named(const struct search *search, const struct format *format,
                      beginning_list *list, struct error *err)
{
    search_each_file (file, search) {
        uint32_t last = search_last_cell(search, file);
        if (file->basis != EXTENT_UNSETTLED || last == NO_CELL ||
            file->content.size < FORMAT_HEAD_SIZE ||
            cells_held(search, file) >= cells_wanted(search, file))
            continue;

        uint8_t head[FORMAT_HEAD_SIZE];
        if (!content_read(&file->content, 0, sizeof head, head, NULL, err))
            return false;
        struct beginning beginning = {.format = format_recognise(head),
                                      .file = (size_t)(file - search->recovery->files.items),
                                      .size_hint = file->entry.size,
                                      .last = last};
        if (beginning.format == format && !vec_push(list, err, beginning))
            return false;
    }
    return true;
}

bool beginnings_list(const struct search *search, const struct format *format, beginning_list *list,
                     struct error *err)
{
    if (search->shuffled || !search->recovery->options.effort)
        return true;
    if (!add_named(search, format, list, err))
        return false;

    vec_each (start, &search->starts) {
        struct beginning beginning = {
            .format = start->format, .file = NO_ENTRY, .last = sector_cell(search, start->sector)};
        if (starts_cell(search, start->sector) && cell_is_free(search, beginning.last) &&
            start->format == format && !vec_push(list, err, beginning))
            return false;
    }
    vec_sort(list, by_last_cell);
    return true;
}

bool beginning_cells(const struct search *search, const struct beginning *beginning,
                     number_list *cells, struct error *err)
{
    if (beginning->file == NO_ENTRY)
        return vec_push(cells, err, beginning->last);

    vec_each (run, &search->recovery->files.items[beginning->file].content.runs)
        for (uint64_t done = 0; done < run->count; done += search->cell_sectors) {
            uint32_t cell =
                run->start == NO_SECTOR ? NO_CELL : sector_cell(search, run->start + done);
            if (!vec_push(cells, err, cell))
                return false;
        }
    return true;
}

bool cells_to_runs(const struct search *search, const uint32_t *cells, size_t count, run_list *runs,
                   struct error *err)
{
    for (size_t i = 0; i < count; i++) {
        uint64_t sector = cells[i] == NO_CELL ? NO_SECTOR : cell_sector(search, cells[i]);
        if (!runs_append(runs, sector, search->cell_sectors, err))
            return false;
    }
    return true;
}

bool cells_have_jump(const number_list *cells)
{
    for (size_t i = 1; i < cells->count; i++)
        if (cells->items[i] != NO_CELL && cells->items[i] != cells->items[0] + i)
            return true;
    return false;
}

bool beginning_record(struct search *search, const struct beginning *beginning,
                      struct pieced pieced, struct error *err)
{
    struct recovered *file;
    if (beginning->file == NO_ENTRY) {
        uint64_t first = cell_sector(search, pieced.cells->items[0]);
        file = search_add_carved(search, first, pieced.extension, err);
        if (!file)
            return false;
    } else {
        file = &search->recovery->files.items[beginning->file];
    }

    /* Without an entry, nothing but the content says where the file ends. */
    file->in_doubt = !pieced.is_sure || beginning->file == NO_ENTRY;
    file->joins_are_sure = pieced.is_sure;
    file->basis = EXTENT_REASSEMBLED;
    file->content.size = pieced.size;
    file->content.runs.count = 0;
    return cells_to_runs(search, pieced.cells->items, pieced.cells->count, &file->content.runs,
                         err);
}

bool warn_of_undecoded_joins(struct search *search, const struct codec *codec, struct error *err)
{
    if (!codec->failures)
        return true;
    *err = codec->failure;
    return recovery_excuse(search->recovery, "films in pieces",
                           "some joins could not be decoded, and were guessed", err);
}

/* It looks at 64 cells at a time, which is one word of the bitmap. */
uint64_t place_next_free(const struct search *search, uint64_t from, uint64_t end)
{
    for (uint64_t place = from; place < end;) {
        uint32_t cell = place_cell(search, place);
        uint64_t free_bits = ~search->claimed[cell / 64] >> cell % 64;
        uint32_t taken = free_bits ? (uint32_t)__builtin_ctzll(free_bits) : 64 - cell % 64;
        if (!taken)
            return place;
        place += MIN(taken, search->cells - cell);
    }
    return end;
}
