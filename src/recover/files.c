#include "recover/files.h"

#include "base/bounds.h"

#include <search.h>

const char *origin_name(enum origin origin)
{
    static const char *const names[ORIGINS] = {
        [ORIGIN_LIVE] = "live",   [ORIGIN_DELETED] = "deleted", [ORIGIN_ORPHAN] = "orphan",
        [ORIGIN_STALE] = "stale", [ORIGIN_CARVED] = "carved",
    };
    return names[origin];
}

const char *state_name(enum state state)
{
    static const char *const names[STATES] = {
        [STATE_INTACT] = "intact",
        [STATE_UNVERIFIED] = "unverified",
        [STATE_DAMAGED] = "damaged",
    };
    return names[state];
}

const char *extent_basis_name(enum extent_basis basis)
{
    static const char *const names[] = {
        [EXTENT_FROM_FAT] = "fat",
        [EXTENT_RELINKED] = "lost-chain",
        [EXTENT_FROM_LOST_CHAIN] = "lost-chain",
        [EXTENT_CONTIGUOUS] = "contiguous",
        [EXTENT_REASSEMBLED] = "reassembled",
        [EXTENT_GUESSED] = "guessed",
        [EXTENT_UNSETTLED] = "guessed",
        [EXTENT_NONE] = "none",
    };
    return names[basis];
}

void recovered_free(struct recovered *file)
{
    free(file->path);
    free(file->draft_path);
    free(file->short_name);
    free(file->former_runs.items);
    free(file->mended.path);
    free(file->mended.method);
    free(file->health.damaged.items);
    content_free(&file->content);
}

struct recovered *search_add_file(struct search *search, enum origin origin, char *path,
                                  const struct file_entry *entry, struct error *err)
{
    struct recovery *recovery = search->recovery;
    struct recovered file = {
        .origin = origin,
        .path =
            path ? format_string(err, "%s/%s%s", origin_name(origin), search->prefix, path) : NULL,
        .has_entry = entry,
        .entry = entry ? *entry : (struct file_entry){.size = 0},
        .content = {.disk = &recovery->space.disk, .size = entry ? entry->size : 0},
        .cell_bytes = cell_bytes(search),
        .basis = EXTENT_UNSETTLED,
    };
    free(path);
    if (recovery->files.count == MAX_ENTRIES)
        error_set(err, EFBIG, "the card yields more than the limit of %d files", MAX_ENTRIES);
    else if (file.path && vec_push(&recovery->files, err, file))
        return vec_last(&recovery->files);
    free(file.path);
    return NULL;
}

struct recovered *search_add_carved(struct search *search, uint64_t sector, const char *extension,
                                    struct error *err)
{
    return search_add_file(search, ORIGIN_CARVED,
                           format_string(err, "sector-%08" PRIu64 ".%s", sector, extension), NULL,
                           err);
}

bool search_add_folder(struct search *search, enum origin origin, char *path, struct error *err)
{
    AUTO_FREE char *owned = path;
    return owned &&
           string_list_take(
               &search->recovery->folders,
               format_string(err, "%s/%s%s", origin_name(origin), search->prefix, path), err);
}

const char *search_path_of(const struct search *search, const struct recovered *file)
{
    return strchr(file->path, '/') + 1 + strlen(search->prefix);
}

bool recovered_read(const struct recovered *file, uint64_t offset, size_t size, uint8_t *data,
                    enum health *worst, struct error *err)
{
    size_t held = offset < file->content.size ? MIN(size, file->content.size - offset) : 0;
    if (held < size)
        memcpy(data + held, file->ending.bytes + (offset + held - file->content.size), size - held);
    return content_read(&file->content, offset, held, data, worst, err);
}

static int by_string(const void *a, const void *b)
{
    return strcmp(a, b);
}

static void free_names(void *const *names)
{
    tdestroy(*names, free);
}

static bool register_name(void **names, const char *path, size_t length, bool *is_new,
                          struct error *err)
{
    char *name = format_string(err, "%.*s", (int)length, path);
    char *const *entry = name ? tsearch(name, names, by_string) : NULL;
    *is_new = entry && *entry == name;
    if (!*is_new)
        free(name);
    return entry || fail(err, ENOMEM, "out of memory");
}

/* PATH with "~", NUMBER and REMARK before its extension. A long name is shortened to leave room. */
static char *numbered_path(const char *path, size_t number, const char *remark, struct error *err)
{
    enum { LONGEST_STEM = 200, LONGEST_EXTENSION = 16 };
    const char *name = base_name(path);
    const char *end = name + strlen(name);
    const char *extension = strrchr(name, '.');
    if (!extension || end - extension > LONGEST_EXTENSION)
        extension = end;

    const char *cut = name;
    while (cut < extension && cut - name < LONGEST_STEM)
        utf8_next(&cut);
    return format_string(err, "%.*s~%zu%s%s", (int)(cut - path), path, number, remark, extension);
}

/* Deleted files often share a name. The number that sets one apart is its place in the list, which
 * makes the second try succeed however many there are. */
static bool make_unique(void **names, struct recovered *file, size_t number, struct error *err)
{
    for (;; number++) {
        bool is_new;
        if (!register_name(names, file->path, strlen(file->path), &is_new, err))
            return false;
        if (is_new)
            return true;

        char *path = numbered_path(file->path, number, "", err);
        if (!path)
            return false;
        free(file->path);
        file->path = path;
    }
}

static int by_origin_and_path(const void *left, const void *right)
{
    const struct recovered *a = left, *b = right;
    return a->origin != b->origin ? COMPARE(a->origin, b->origin) : strcmp(a->path, b->path);
}

/* They are registered first, since a file gives way to a folder of its name. */
static bool register_folders(void **names, const struct recovery *recovery, struct error *err)
{
    bool is_new;
    vec_each (folder, &recovery->folders)
        if (!register_name(names, *folder, strlen(*folder), &is_new, err))
            return false;
    vec_each (file, &recovery->files)
        for (const char *slash = file->path; (slash = strchr(slash, '/')); slash++)
            if (!register_name(names, file->path, (size_t)(slash - file->path), &is_new, err))
                return false;
    return true;
}

/* The remark keeps a draft apart from every numbered path. */
static bool draft_contested_path(void **names, struct recovered *file, size_t *number,
                                 struct error *err)
{
    for (bool is_new = false; !is_new;) {
        free(file->draft_path);
        file->draft_path = numbered_path(file->path, ++*number, "-draft", err);
        if (!file->draft_path ||
            !register_name(names, file->draft_path, strlen(file->draft_path), &is_new, err))
            return false;
    }
    return true;
}

/* Registers all paths in NAMES, and in CONTESTED those that occur more than once. */
static bool register_paths(void **names, void **contested, const struct recovery *recovery,
                           struct error *err)
{
    if (!register_folders(names, recovery, err))
        return false;
    vec_each (file, &recovery->files) {
        bool is_new;
        size_t length = strlen(file->path);
        if (!register_name(names, file->path, length, &is_new, err) ||
            (!is_new && !register_name(contested, file->path, length, &is_new, err)))
            return false;
    }
    return true;
}

bool recovery_draft_paths(struct recovery *recovery, struct error *err)
{
    AUTO(free_names) void *names = NULL;
    AUTO(free_names) void *contested = NULL;
    size_t number = 0;
    if (!register_paths(&names, &contested, recovery, err))
        return false;

    vec_each (file, &recovery->files) {
        /* Numbering another file may give just this name. */
        bool looks_numbered = contested && strchr(base_name(file->path), '~');
        if (!looks_numbered && !tfind(file->path, &contested, by_string))
            file->draft_path = copy_string(file->path, err);
        else if (!draft_contested_path(&names, file, &number, err))
            return false;
        if (!file->draft_path)
            return false;
    }
    return true;
}

bool recovery_name_files(struct recovery *recovery, struct error *err)
{
    AUTO(free_names) void *names = NULL;
    if (!register_folders(&names, recovery, err))
        return false;

    for (size_t i = 0; i < recovery->files.count; i++)
        if (!make_unique(&names, &recovery->files.items[i], i + 1, err))
            return false;
    vec_sort(&recovery->files, by_origin_and_path);
    return true;
}
