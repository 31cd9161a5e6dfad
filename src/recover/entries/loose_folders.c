/* Names for the pictures of a dump without spares. Its blocks have no order, so an entry's cluster
 * leads nowhere, but its size picks out the picture of just that length. */
#include "base/bounds.h"
#include "fat/listing.h"
#include "host/outdir.h"
#include "recover/search.h"

enum { MOST_LEVELS = 16, UNKNOWN_FOLDER = 1 };

struct loose_entry {
    struct fat_entry entry;
    uint32_t folder; /* its cluster; 0 for the root */
    bool deleted;
    char *name;
};

struct catalogue {
    struct listing listing;
    VEC(struct loose_entry) files, folders;
};

static void catalogue_close(struct catalogue *catalogue)
{
    vec_each (file, &catalogue->files)
        free(file->name);
    vec_each (folder, &catalogue->folders)
        free(folder->name);
    free(catalogue->files.items);
    free(catalogue->folders.items);
    listing_close(&catalogue->listing);
}

static bool add_entries(struct catalogue *catalogue, const uint8_t *sector, uint32_t folder,
                        struct error *err)
{
    struct listing *listing = &catalogue->listing;
    for (const uint8_t *slot = sector; slot < sector + SECTOR_SIZE; slot += SLOT_SIZE) {
        __typeof__(&catalogue->files) list =
            slot[SHORT_NAME_SIZE] & ATTRIBUTE_FOLDER ? &catalogue->folders : &catalogue->files;
        if (!listing_feed(listing, slot) || listing->entry.attributes & ATTRIBUTE_LABEL ||
            list->count == MAX_ENTRIES)
            continue;
        if (!vec_push(list, err,
                      (struct loose_entry){listing->entry, folder, listing->deleted, NULL}) ||
            !(vec_last(list)->name = text_take(&listing->name, err)))
            return false;
    }
    return true;
}

/* The root is the only folder that starts in the middle of a block, after the FATs. */
static bool read_unit(struct site *site, struct catalogue *catalogue, uint32_t unit,
                      struct error *err)
{
    uint8_t data[MAX_BLOCK_SECTORS][SECTOR_SIZE];
    enum health health[MAX_BLOCK_SECTORS];
    uint32_t folder = 0;
    if (!disk_read(&site->recovery->space.disk, unit_sector(site, unit), site->unit_sectors,
                   data[0], health, err))
        return false;
    listing_restart(&catalogue->listing);
    for (size_t i = 0; i < site->unit_sectors; i++) {
        if (!looks_like_folder(data[i]))
            continue;
        uint32_t start = folder_start_cluster(data[i], 16);
        folder = start ? start : i == 0 ? UNKNOWN_FOLDER : folder;
        if (!add_entries(catalogue, data[i], folder, err))
            return false;
    }
    return true;
}

static void add_path(const struct catalogue *catalogue, const struct loose_entry *file,
                     struct text *path)
{
    const struct loose_entry *line[MOST_LEVELS] = {file};
    size_t depth = 1;
    for (bool found = true;
         found && depth < MOST_LEVELS && line[depth - 1]->folder > UNKNOWN_FOLDER; depth += found) {
        found = false;
        vec_each (folder, &catalogue->folders)
            if (folder->entry.cluster == line[depth - 1]->folder &&
                (!found || line[depth]->deleted))
                line[depth] = folder, found = true;
    }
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
static const struct loose_entry *only_entry(const struct catalogue *catalogue,
                                            enum media_format format, uint64_t least, uint64_t most)
{
    const struct loose_entry *files = catalogue->files.items, *only = NULL;
    size_t low = partition_point(i, catalogue->files.count, files[i].entry.size < least);
    for (; low < catalogue->files.count && files[low].entry.size <= most; low++) {
        if (media_of_extension(files[low].entry.name + BASE_SIZE) != format)
            continue;
        /* A stale copy of a folder repeats its entries. */
        if (only && (only->entry.cluster != files[low].entry.cluster ||
                     only->entry.size != files[low].entry.size))
            return NULL;
        only = only && !only->deleted ? only : &files[low];
    }
    return only;
}

static size_t count_of_size(const struct site *site, uint64_t size)
{
    size_t count = 0;
    site_each_find (find, site)
        count += find->content.size == size;
    return count;
}

static bool name_find(const struct site *site, const struct catalogue *catalogue, struct find *find,
                      struct error *err)
{
    enum { LONGEST_TRAILER = 64 };
    uint8_t head[MEDIA_HEAD_SIZE];
    struct text path = {0};
    uint64_t size = find->content.size, room = runs_length(&find->content.runs) * SECTOR_SIZE;
    if (!content_read(&find->content, 0, sizeof head, head, NULL, err))
        return false;
    enum media_format format = media_recognise(head);
    const struct loose_entry *file = only_entry(catalogue, format, size, size);
    /* Zeros at the end of a trailer were taken for padding. */
    if (!file && (file = only_entry(catalogue, format, size, MIN(room, size + LONGEST_TRAILER))) &&
        count_of_size(site, file->entry.size))
        file = NULL;
    if (!file || find->cut_short || count_of_size(site, size) > 1)
        return true;
    find->origin = file->deleted ? ORIGIN_DELETED : ORIGIN_ORPHAN;
    find->has_entry = true;
    find->entry = file->entry;
    find->content.size = file->entry.size;
    find->in_doubt = find->basis == EXTENT_REASSEMBLED && !find->joins_are_sure;
    text_add_string(&path, origin_name(find->origin));
    add_path(catalogue, file, &path);
    free(find->path);
    find->path = text_take(&path, err);
    return find->path;
}

bool name_from_loose_folders(struct site *site, struct error *err)
{
    AUTO(charset_close) struct charset charset = {0};
    AUTO(catalogue_close)
    struct catalogue catalogue = {.listing = {.charset = &charset, .bits = 16}};
    if (!charset_open(&charset, site->recovery->opened->card.options.fat.codepage, err))
        return false;
    for (uint32_t unit = 0; (unit = next_free_unit(site, unit)) != NO_UNIT; unit++)
        if (!(site->traits[unit] & TRAIT_BLANK) && !read_unit(site, &catalogue, unit, err))
            return false;
    vec_sort(&catalogue.files, by_size);
    site_each_find (find, site)
        if (!name_find(site, &catalogue, find, err))
            return false;
    return true;
}
