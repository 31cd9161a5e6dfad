/* A file's lookahead is what its decoder may read before it starts: the file's head, and for some
 * formats its index. The index lies near the file's end, at an offset that the head gives. The
 * offset fixes its place within a cell but not the cell, so every free cell is tried. */
#include "base/bounds.h"
#include "formats/window.h"
#include "recover/assemble/assembly.h"

/* The head and the index may each be this long. */
#define LONGEST_LOOKAHEAD (16 * MIB)

enum { MOST_INDEXES_TRIED = 16 };

/* Appends the free cells from FIRST on, passing over those that are claimed. */
static bool append_following_cells(const struct search *search, uint32_t first, run_list *runs,
                                   struct error *err)
{
    return search_append_free_cells(search, first, divide_up(LONGEST_LOOKAHEAD, cell_bytes(search)),
                                    false, runs, err);
}

/* Whether an index seems to begin WITHIN bytes into the cell. */
static bool holds_index(const struct assembly *assembly, uint32_t cell, uint32_t within,
                        bool *holds, struct error *err)
{
    /* Its first bytes may straddle two sectors. */
    enum { SECTORS = 2 };
    uint8_t bytes[SECTORS * SECTOR_SIZE];
    enum health health[SECTORS];
    uint64_t sector = cell_sector(assembly->search, cell) + within / SECTOR_SIZE;
    if (!disk_read(assembly_disk(assembly), sector, SECTORS, bytes, health, err))
        return false;

    *holds = assembly->continuation->is_index(bytes + within % SECTOR_SIZE);
    return true;
}

/* Whether a decoder finds that the head and the index in RUNS fit together. */
static bool decoder_accepts(const struct assembly *assembly, const run_list *runs, bool *accepts,
                            struct error *err)
{
    const struct continuation *continuation = assembly->continuation;
    struct content content = assembly_content(assembly, runs);
    struct window window = {.source = &content, .err = err};
    struct file_hints hints = {.cell_bytes = cell_bytes(assembly->search)};
    struct decoder *decoder = assembly->trial;

    memset(decoder, 0, continuation->decoder_size);
    continuation->start(decoder, &window, hints);
    *accepts = decoder->stage != STAGE_OPAQUE;
    continuation->close(decoder);
    return !window.failed;
}

/* Cuts RUNS to so many sectors, or pads them with a gap. */
static bool set_length(run_list *runs, uint64_t sectors, struct error *err)
{
    runs_cut(runs, sectors);
    if (runs_length(runs) >= sectors)
        return true;
    return runs_append(runs, NO_SECTOR, sectors - runs_length(runs), err);
}

/* Puts the file's index at OFFSET in RUNS. If none fits, the decoder will refuse what is there. */
static bool add_index(struct assembly *assembly, run_list *runs, uint32_t first, uint64_t offset,
                      struct error *err)
{
    const struct search *search = assembly->search;
    const number_list *pool = &assembly->pool;
    uint64_t cells_before = offset / cell_bytes(search);
    uint64_t sectors_before = cells_before * search->cell_sectors;
    uint32_t within = (uint32_t)(offset % cell_bytes(search));
    if (!set_length(runs, sectors_before, err))
        return false;

    /* The search starts where the index would be if the file lay in one run, and wraps round. */
    size_t start = partition_point(i, pool->count, pool->items[i] < first + cells_before);
    size_t tried = 0;
    for (size_t i = 0; i < pool->count && tried < MOST_INDEXES_TRIED && assembly->work_left; i++) {
        uint32_t cell = pool->items[(start + i) % pool->count];
        bool holds = false;
        assembly_spend(assembly, SECTOR_SIZE);
        if (cell_is_free(search, cell) && !holds_index(assembly, cell, within, &holds, err))
            return false;
        if (!holds)
            continue;

        bool accepts;
        tried++;
        runs_cut(runs, sectors_before);
        if (!append_following_cells(search, cell, runs, err) ||
            !decoder_accepts(assembly, runs, &accepts, err))
            return false;
        if (accepts)
            break;
    }
    return true;
}

bool assembly_find_lookahead(struct assembly *assembly, struct partial *partial, uint32_t first,
                             const run_list *known, struct error *err)
{
    const struct search *search = assembly->search;
    const struct continuation *continuation = assembly->continuation;
    run_list *runs = &partial->lookahead;
    if (continuation->has_end_mark)
        return true;

    /* The head is what is known of the file, and the free cells after that. */
    vec_each (run, known)
        if (!runs_append(runs, run->start, run->count, err))
            return false;
    uint64_t known_bytes = runs_length(runs) * SECTOR_SIZE;
    uint32_t next = first;
    if (known_bytes)
        next = sector_cell(search, vec_last(runs)->start + vec_last(runs)->count);
    if (!append_following_cells(search, next, runs, err))
        return false;
    if (!continuation->locate_index)
        return true;

    struct content head = assembly_content(assembly, runs);
    struct window window = {.source = &head, .err = err};
    uint64_t offset = continuation->locate_index(&window);
    if (window.failed)
        return false;

    bool is_in_known_part = offset < MAX(known_bytes, cell_bytes(search));
    if (is_in_known_part || offset >= continuation->largest_file)
        return true;
    return add_index(assembly, runs, first, offset, err);
}
