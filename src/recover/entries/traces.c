/* Files that are gone from the listings, but that the file system still has traces of. */
#include "recover/entries.h"
#include "recover/files.h"

static bool copy_chain(const struct search *search, const run_list *chain, struct recovered *file,
                       struct error *err)
{
    return runs_append_chain(&file->former_runs, chain, search->volume->layout.grid, err);
}

static bool add_trace(void *context, const struct trace *trace, struct error *err)
{
    struct search *search = context;
    enum origin origin = trace->is_deleted ? ORIGIN_DELETED : ORIGIN_ORPHAN;
    if (file_entry_is_folder(&trace->entry))
        return search_add_folder(search, origin, copy_string(trace->path, err), err);

    struct recovered *file =
        search_add_file(search, origin, copy_string(trace->path, err), &trace->entry, err);
    if (!file || (trace->chain && !copy_chain(search, trace->chain, file, err)))
        return false;
    if (trace->short_name)
        file->short_name = copy_string(trace->short_name, err);
    return !trace->short_name || file->short_name;
}

bool entries_collect_traces(struct search *search, struct error *err)
{
    const struct volume *volume = search->volume;
    struct trace_search lent = {.disk = &search->recovery->space.disk,
                                .count = search->cells,
                                .claimed = search->claimed,
                                .traits = search->traits,
                                .found = add_trace,
                                .context = search};
    return !volume->ops->find_traces || volume->ops->find_traces(volume, &lent, err);
}
