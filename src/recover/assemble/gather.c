/* Setting an assembly up: its pool, and its partial files with the cells that are known. */
#include "recover/assemble/assembly.h"

/* A round is limited because each file holds a decoder of 30 to 100 KB. Shuffled cells allow more
 * files: they have no neighbours to go by, so all the files should compete at once, and they come
 * from small cards with small pictures. */
enum { FILES_IN_ROUND = 1024, SHUFFLED_FILES_IN_ROUND = 4096 };

static bool fill_pool(struct assembly *assembly, struct error *err)
{
    const struct search *search = assembly->search;

    /* The formats without marks include films, whose frames look like the starts of pictures. */
    uint8_t excluded = TRAIT_BLANK | TRAIT_FOLDER_START;
    if (assembly->marks)
        excluded |= TRAIT_FILE_START;

    for (uint32_t cell = search_next_free_cell(search, 0); cell != NO_CELL;
         cell = search_next_free_cell(search, cell + 1))
        if (!(search->traits[cell] & excluded) && !vec_push(&assembly->pool, err, cell))
            return false;

    /* A ranking may try one blank cell besides those of the pool. */
    assembly->scores = allocate(assembly->pool.count + 1, sizeof *assembly->scores, err);
    return assembly->scores != NULL;
}

static struct partial *add_partial(struct assembly *assembly, size_t file, uint64_t size_hint,
                                   struct error *err)
{
    if (!vec_push(&assembly->partials, err, (struct partial){.file = file, .size_hint = size_hint}))
        return NULL;
    return vec_last(&assembly->partials);
}

/* Adds a cell that is known to be the file's, so its score and margin are the best possible. */
static bool give_cell(struct assembly *assembly, struct partial *partial, uint32_t cell,
                      struct error *err)
{
    struct join join = {.cell = cell, .score = -SCORE_NONE, .margin = SCORE_NONE};
    partial->given++;
    return partial_append(assembly, partial, join, err);
}

/* Adds the recovery's file number INDEX, if it is of this format and its extent is not settled. */
static bool add_named_partial(struct assembly *assembly, size_t index, struct error *err)
{
    const struct search *search = assembly->search;
    const struct recovered *file = &search->recovery->files.items[index];
    if (file->basis != EXTENT_UNSETTLED || search_last_cell(search, file) == NO_CELL ||
        file->entry.size > assembly->continuation->largest_file)
        return true;

    uint8_t head[FORMAT_HEAD_SIZE];
    if (!content_read(&file->content, 0, sizeof head, head, NULL, err))
        return false;
    if (format_recognise(head) != assembly->format)
        return true;

    const run_list *known = &file->content.runs;
    uint32_t first = sector_cell(search, known->items[0].start);
    struct partial *partial = add_partial(assembly, index, file->entry.size, err);
    if (!partial || !assembly_find_lookahead(assembly, partial, first, known, err))
        return false;

    vec_each (run, known)
        for (uint64_t done = 0; done < run->count; done += search->cell_sectors)
            if (!give_cell(assembly, partial, sector_cell(search, run->start + done), err))
                return false;
    return true;
}

/* Adds the file that begins at START, if it is of this format and begins a free cell. */
static bool add_nameless_partial(struct assembly *assembly, const struct file_start *start,
                                 struct error *err)
{
    const struct search *search = assembly->search;
    uint32_t cell = sector_cell(search, start->sector);
    if (start->format != assembly->format || !starts_cell(search, start->sector) ||
        !cell_is_free(search, cell))
        return true;

    const run_list nothing_known = {0};
    struct partial *partial = add_partial(assembly, NO_ENTRY, 0, err);
    return partial && assembly_find_lookahead(assembly, partial, cell, &nothing_known, err) &&
           give_cell(assembly, partial, cell, err);
}

static bool is_full(const struct assembly *assembly)
{
    size_t most = assembly->search->shuffled ? SHUFFLED_FILES_IN_ROUND : FILES_IN_ROUND;
    return assembly->partials.count == most;
}

/* The files that entries name come first, since more is known of them. */
static bool add_partials(struct assembly *assembly, struct gathering *gathering, struct error *err)
{
    const struct search *search = assembly->search;
    while (gathering->next_file < search->recovery->files.count && !is_full(assembly))
        if (!add_named_partial(assembly, gathering->next_file++, err))
            return false;

    while (gathering->next_start < search->starts.count && !is_full(assembly))
        if (!add_nameless_partial(assembly, &search->starts.items[gathering->next_start++], err))
            return false;

    gathering->has_more = is_full(assembly);
    return true;
}

/* In sound and plain pixels, a drum's stroke or a drawing's edge can make the right cell look worse
 * than a wrong one. So if the file is valid as one run of free cells, it is given that run. */
static bool give_valid_run(struct assembly *assembly, struct partial *partial, struct error *err)
{
    const struct search *search = assembly->search;
    uint32_t first = partial->joins.items[0].cell;
    uint32_t next = partial_last_cell(partial) + 1;
    bool is_one_run = first + partial->joins.count == next;
    if (!partial_can_grow(assembly, partial) || !is_one_run)
        return true;

    uint32_t end = next;
    while (cell_is_free(search, end) && !(search->traits[end] & TRAIT_FILE_START))
        end++;

    uint64_t sectors = (uint64_t)(end - first) * search->cell_sectors;
    AUTO(content_free)
    struct content run = {.disk = assembly_disk(assembly), .size = sectors * SECTOR_SIZE};
    struct measurement found;
    if (!runs_append(&run.runs, cell_sector(search, first), sectors, err) ||
        !format_measure(&run, &found, err))
        return false;
    if (!verdict_is_valid(found.verdict))
        return true;

    for (uint32_t cell = next; cell < end && partial_can_grow(assembly, partial); cell++)
        if (!give_cell(assembly, partial, cell, err))
            return false;
    return true;
}

bool assembly_gather(struct assembly *assembly, struct gathering *gathering, struct error *err)
{
    /* The sweep has done all that can be done for such a format. */
    if (assembly->continuation->pick_up)
        return true;
    if (!fill_pool(assembly, err) || !add_partials(assembly, gathering, err))
        return false;
    if (assembly->continuation->turn != TURN_OF_SIGNALS || assembly->search->shuffled)
        return true;

    vec_each (partial, &assembly->partials)
        if (!give_valid_run(assembly, partial, err))
            return false;
    return true;
}
