/* Whole files within the run of an entry whose own content ends before its size.
 *
 * The one at the start is either the entry's own file, which has a trailer, or a later and shorter
 * file whose entry is gone. Only in the second case is it worth having by itself. Those that follow
 * are either later files too, or leftovers that the writer put in the trailer. */
#include "recover/entries.h"
#include "recover/files.h"
#include "recover/measure.h"

/* Whether nothing but padding follows LENGTH in its sector. */
static bool is_padded_at(const struct content *content, uint64_t length, bool *yes,
                         struct error *err)
{
    uint8_t rest[SECTOR_SIZE];
    size_t size = (size_t)(divide_up(length, SECTOR_SIZE) * SECTOR_SIZE - length);
    if (!content_read(content, length, size, rest, NULL, err))
        return false;
    *yes = !size || is_blank(rest, size);
    return true;
}

bool entry_may_hold_later_file(const struct search *search, const struct recovered *file,
                               const struct content *content, const struct measurement *found,
                               bool *yes, struct error *err)
{
    /* A size of whole sectors is the mark of a writer that empties its buffer into the file. */
    *yes = false;
    if (!verdict_is_valid(found->verdict) || found->length >= file->entry.size ||
        file->entry.size % SECTOR_SIZE == 0)
        return true;

    uint32_t last = search_last_cell(search, &(struct recovered){.content = *content});
    bool is_padded = false;
    if (last != NO_CELL && !entry_ends_with_padding(search, file, last, &is_padded, err))
        return false;

    /* The entry's padding may have outlasted its start. But then this card's writer pads, and a
     * later file would have padding of its own. */
    *yes = !is_padded;
    bool ends_in_earlier_cell =
        divide_up(found->length, cell_bytes(search)) < cells_wanted(search, file);
    if (*yes || !ends_in_earlier_cell || found->length >= content->size)
        return true;
    return is_padded_at(content, found->length, yes, err);
}

/* A file with an entry that has all its bytes in one run. */
struct named_run {
    const struct recovered *file;
    uint64_t start;

    /* These are set when a carved file is first seen to lie in it. */
    bool is_examined;
    bool is_padded;
    bool may_hold_later_file;
    uint64_t own_length; /* of the valid content that its name promises, or 0 if it has none */
};

static int by_start(const void *left, const void *right)
{
    const struct named_run *a = left, *b = right;
    return a->start != b->start ? COMPARE(a->start, b->start) : COMPARE(a->file, b->file);
}

static bool is_named_run(const struct recovered *file)
{
    return file->has_entry && file->entry.size && extent_is_placed(file->basis) &&
           !extent_is_recorded(file->basis) && file->content.runs.count == 1 &&
           runs_length(&file->content.runs) * SECTOR_SIZE >= file->entry.size;
}

static bool examine(const struct search *search, struct named_run *named, struct error *err)
{
    const struct recovered *file = named->file;
    uint32_t last = search_last_cell(search, file);
    struct measurement found;
    if (named->is_examined || last == NO_CELL)
        return true;

    named->is_examined = true;
    if (!recovery_measure(search->recovery, &file->content, &found, err))
        return false;
    if (verdict_is_valid(found.verdict) && found.format == file->entry.promised)
        named->own_length = found.length;
    return entry_ends_with_padding(search, file, last, &named->is_padded, err) &&
           entry_may_hold_later_file(search, file, &file->content, &found,
                                     &named->may_hold_later_file, err);
}

/* Leaves CARVED without an extent if it adds nothing to NAMED, in whose run it starts at OFFSET. */
static void compare_with_run(struct recovered *carved, const struct named_run *named,
                             uint64_t offset)
{
    uint64_t size = named->file->entry.size;
    if (!named->own_length)
        return;

    /* A guess at other cells for the very same file is worse than a run with its padding. */
    if (!offset && carved->basis == EXTENT_GUESSED && carved->content.size == size &&
        named->is_padded)
        carved->basis = EXTENT_NONE;
    if (carved->content.runs.count != 1 || offset + carved->content.size > size)
        return;

    bool has_trailer = named->file->entry.promised->could_be_trailer && !named->may_hold_later_file;
    if (!offset && has_trailer)
        carved->basis = EXTENT_NONE;
    else if (named->is_padded && (!offset || offset >= named->own_length))
        carved->may_be_part = true;
}

static void remove_carved_without_extent(struct search *search)
{
    struct recovery *recovery = search->recovery;
    size_t kept = search->first_file;
    search_each_file (file, search) {
        if (file->origin == ORIGIN_CARVED && file->basis == EXTENT_NONE)
            recovered_free(file);
        else
            recovery->files.items[kept++] = *file;
    }
    recovery->files.count = kept;
}

bool entries_drop_repeats(struct search *search, struct error *err)
{
    AUTO_FREE VEC(struct named_run) runs = {0};
    search_each_file (file, search) {
        struct named_run run = {.file = file, .start = recovered_first_sector(file)};
        if (is_named_run(file) && !vec_push(&runs, err, run))
            return false;
    }
    vec_sort(&runs, by_start);

    search_each_file (file, search) {
        uint64_t start = recovered_first_sector(file);
        size_t after = partition_point(i, runs.count, runs.items[i].start <= start);
        if (file->origin != ORIGIN_CARVED || start == NO_SECTOR || !after)
            continue;

        struct named_run *named = &runs.items[after - 1];
        uint64_t offset = (start - named->start) * SECTOR_SIZE;
        if (offset >= named->file->entry.size)
            continue;
        if (!examine(search, named, err))
            return false;
        compare_with_run(file, named, offset);
    }
    remove_carved_without_extent(search);
    return true;
}
