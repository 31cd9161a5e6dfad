/* Names for the pictures of a dump without spares. Its blocks have no order, so an entry's cluster
 * leads nowhere, but its size picks out the picture of just that length. */
#include "base/bounds.h"
#include "host/outdir.h"
#include "recover/entries.h"

enum { MOST_LEVELS = 16 };

struct loose_entries {
    loose_entry_list entries, folders;
};

static void loose_list_free(loose_entry_list *list)
{
    vec_each (loose, list)
        free(loose->name);
    free(list->items);
}

static void loose_close(struct loose_entries *loose)
{
    loose_list_free(&loose->entries);
    loose_list_free(&loose->folders);
}

/* Takes over the names in FOUND. */
static bool keep_entries(struct loose_entries *loose, loose_entry_list *found, struct error *err)
{
    vec_each (each, found) {
        loose_entry_list *list =
            file_entry_is_folder(&each->entry) ? &loose->folders : &loose->entries;
        if (list->count == MAX_ENTRIES)
            continue;
        if (!vec_push(list, err, *each))
            return false;
        each->name = NULL;
    }
    return true;
}

static bool read_cell(struct search *search, const struct charset *charset,
                      struct loose_entries *loose, uint32_t cell, struct error *err)
{
    AUTO(loose_list_free) loose_entry_list found = {0};
    uint8_t data[MAX_BLOCK_SECTORS * SECTOR_SIZE];
    enum health health[MAX_BLOCK_SECTORS];
    if (!disk_read(&search->recovery->space.disk, cell_sector(search, cell), search->cell_sectors,
                   data, health, err))
        return false;

    const struct file_system *system;
    for (size_t i = 0; (system = file_system_at(i)); i++)
        if (system->read_loose_entries &&
            !system->read_loose_entries(data, search->cell_sectors, charset, &found, err))
            return false;
    return keep_entries(loose, &found, err);
}

/* A live entry for the folder goes before a deleted one. */
static const struct loose_entry *folder_of(const struct loose_entries *loose,
                                           const struct loose_entry *child)
{
    const struct loose_entry *found = NULL;
    vec_each (folder, &loose->folders)
        if (folder->entry.cluster == child->folder && (!found || found->is_deleted))
            found = folder;
    return child->folder >= FIRST_CLUSTER ? found : NULL;
}

static void add_path(const struct loose_entries *loose, const struct loose_entry *named,
                     struct text *path)
{
    const struct loose_entry *line[MOST_LEVELS] = {named};
    size_t depth = 1;
    while (depth < MOST_LEVELS && (line[depth] = folder_of(loose, line[depth - 1])))
        depth++;
    while (depth--) {
        text_add(path, "/", 1);
        add_host_name(path, line[depth]->name, line[depth]->entry.cluster);
    }
}

static int by_size(const void *a, const void *b)
{
    return COMPARE(((const struct loose_entry *)a)->entry.size,
                   ((const struct loose_entry *)b)->entry.size);
}

/* The only entry of that format whose size lies in the range, or NULL. */
static const struct loose_entry *only_entry(const struct loose_entries *loose,
                                            const struct format *format, uint64_t least,
                                            uint64_t most)
{
    const struct loose_entry *entries = loose->entries.items, *only = NULL;
    size_t low = partition_point(i, loose->entries.count, entries[i].entry.size < least);
    for (; low < loose->entries.count && entries[low].entry.size <= most; low++) {
        if (entries[low].entry.promised != format)
            continue;
        /* A stale copy of a folder repeats its entries. */
        if (only && (only->entry.cluster != entries[low].entry.cluster ||
                     only->entry.size != entries[low].entry.size))
            return NULL;
        if (!only || only->is_deleted)
            only = &entries[low];
    }
    return only;
}

static size_t count_of_size(const struct search *search, uint64_t size)
{
    size_t count = 0;
    search_each_file (file, search)
        if (file->content.size == size)
            count++;
    return count;
}

static bool name_file(const struct search *search, const struct loose_entries *loose,
                      struct recovered *file, struct error *err)
{
    enum { LONGEST_TRAILER = 64 };
    const struct format *format;
    struct text path = {0};
    uint64_t size = file->content.size;
    uint64_t room = runs_length(&file->content.runs) * SECTOR_SIZE;
    if (!format_recognise_content(&file->content, &format, err))
        return false;

    const struct loose_entry *named = only_entry(loose, format, size, size);

    /* Zeros at the end of a trailer were taken for padding. */
    if (!named) {
        named = only_entry(loose, format, size, MIN(room, size + LONGEST_TRAILER));
        if (named && count_of_size(search, named->entry.size))
            return true;
    }

    if (!named || file->cut_short || count_of_size(search, size) > 1)
        return true;
    file->origin = named->is_deleted ? ORIGIN_DELETED : ORIGIN_ORPHAN;
    file->has_entry = true;
    file->entry = named->entry;
    file->content.size = named->entry.size;
    file->in_doubt = file->basis == EXTENT_REASSEMBLED && !file->joins_are_sure;
    text_add_string(&path, origin_name(file->origin));
    add_path(loose, named, &path);
    free(file->path);
    file->path = text_take(&path, err);
    return file->path;
}

bool entries_name_from_loose_folders(struct search *search, struct error *err)
{
    AUTO(charset_close) struct charset charset = {0};
    AUTO(loose_close) struct loose_entries loose = {0};
    if (!charset_open(&charset, search->recovery->opened->card.options.volume.codepage, err))
        return false;
    for (uint32_t cell = 0; (cell = search_next_free_cell(search, cell)) != NO_CELL; cell++)
        if (!(search->traits[cell] & TRAIT_BLANK) &&
            !read_cell(search, &charset, &loose, cell, err))
            return false;
    vec_sort(&loose.entries, by_size);
    search_each_file (file, search)
        if (!name_file(search, &loose, file, err))
            return false;
    return true;
}
