/* What a decoder sees before it starts: the file's head, and for some formats its index. That lies
 * near the end, at an offset which the head gives, so it is looked for at that place in every unit.
 */
#include "base/bounds.h"
#include "formats/window.h"
#include "recover/assemble/assembly.h"

#define LONGEST_PREVIEW (16 * MIB) /* of the head, and of the index */
enum { MOST_INDEXES_TRIED = 16 };

static struct content content_of(const struct assembly *assembly, const run_list *runs)
{
    return (struct content){&assembly->search->recovery->space.disk, *runs,
                            runs_length(runs) * SECTOR_SIZE, 0, 0};
}

static bool holds_index(const struct assembly *assembly, uint32_t unit, uint32_t within,
                        bool *holds, struct error *err)
{
    const struct search *search = assembly->search;
    uint8_t sectors[2 * SECTOR_SIZE];
    enum health health[2];
    if (!disk_read(&search->recovery->space.disk, unit_sector(search, unit) + within / SECTOR_SIZE,
                   2, sectors, health, err))
        return false;
    *holds = assembly->continuation->is_index(sectors + within % SECTOR_SIZE);
    return true;
}

static bool decoder_accepts(const struct assembly *assembly, const run_list *runs, bool *accepts,
                            struct error *err)
{
    struct content content = content_of(assembly, runs);
    struct window window = {.source = &content, .err = err};
    memset(assembly->trial, 0, assembly->continuation->decoder_size);
    assembly->continuation->start(assembly->trial, &window,
                                  (struct file_hints){0, unit_bytes(assembly->search)});
    *accepts = assembly->trial->stage != STAGE_OPAQUE;
    assembly->continuation->close(assembly->trial);
    return !window.failed;
}

/* Starts where the index would be if the file lay in one run, and leaves the head alone if none
 * fits.
 */
static bool add_index(struct assembly *assembly, run_list *runs, uint32_t first, uint64_t offset,
                      struct error *err)
{
    const struct search *search = assembly->search;
    const number_list *pool = &assembly->pool;
    uint64_t before = offset / unit_bytes(search), sectors = before * search->unit_sectors;
    size_t start = partition_point(i, pool->count, pool->items[i] < first + before), tried = 0;
    bool accepts = false;
    runs_cut(runs, sectors);
    if (runs_length(runs) < sectors &&
        !runs_append(runs, NO_SECTOR, sectors - runs_length(runs), err))
        return false;
    for (size_t i = 0;
         i < pool->count && !accepts && tried < MOST_INDEXES_TRIED && assembly->work_left; i++) {
        uint32_t unit = pool->items[(start + i) % pool->count];
        bool holds = false;
        assembly->work_left -= MIN(assembly->work_left, SECTOR_SIZE);
        if (unit_is_free(search, unit) &&
            !holds_index(assembly, unit, (uint32_t)(offset % unit_bytes(search)), &holds, err))
            return false;
        if (!holds)
            continue;
        tried++;
        runs_cut(runs, sectors);
        if (!append_free_units(search, unit, LONGEST_PREVIEW / unit_bytes(search), false, runs,
                               err) ||
            !decoder_accepts(assembly, runs, &accepts, err))
            return false;
    }
    return true;
}

bool find_preview(struct assembly *assembly, struct partial *partial, uint32_t first,
                  const run_list *known, struct error *err)
{
    const struct search *search = assembly->search;
    run_list *runs = &partial->preview;
    if (assembly->continuation->has_end_mark)
        return true;
    vec_each (run, known)
        if (!runs_append(runs, run->start, run->count, err))
            return false;
    uint64_t held = runs_length(runs) * SECTOR_SIZE;
    uint32_t next =
        held ? sector_unit(search, vec_last(runs)->start + vec_last(runs)->count) : first;
    if (!append_free_units(search, next, LONGEST_PREVIEW / unit_bytes(search), false, runs, err))
        return false;
    struct content content = content_of(assembly, runs);
    struct window window = {.source = &content, .err = err};
    uint64_t offset =
        assembly->continuation->locate_index ? assembly->continuation->locate_index(&window) : 0;
    bool is_elsewhere =
        offset >= MAX(held, unit_bytes(search)) && offset < assembly->continuation->largest_file;
    return !window.failed && (!is_elsewhere || add_index(assembly, runs, first, offset, err));
}
