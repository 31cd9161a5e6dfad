#include "create/source.h"

#include "base/bounds.h"
#include "base/interrupt.h"
#include "base/text.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>

static enum member_kind kind_of(mode_t mode)
{
    if (S_ISREG(mode))
        return MEMBER_FILE;
    if (S_ISDIR(mode))
        return MEMBER_FOLDER;
    return S_ISLNK(mode) ? MEMBER_LINK : MEMBER_SPECIAL;
}

/* Takes over PATH. */
static bool add_member(struct source *source, char *path, const struct stat *status,
                       struct error *err)
{
    struct member member = {
        .path = path, .modified = status->st_mtime, .read_only = !(status->st_mode & 0222)};
    member.kind = kind_of(status->st_mode);
    member.size = member.kind == MEMBER_FILE ? (uint64_t)status->st_size : 0;
    member.too_large = member.size > UINT32_MAX;

    if (source->members.count == MAX_ENTRIES)
        error_set(err, EFBIG, "it has more than the limit of %d entries", MAX_ENTRIES);
    else if (path && vec_push(&source->members, err, member))
        return true;
    free(path);
    return false;
}

static void close_folder(DIR *const *folder)
{
    if (*folder)
        closedir(*folder);
}

static bool list_folder(struct source *source, const char *relative, struct error *err)
{
    AUTO_FREE char *path = format_string(err, "%s/%s", source->path, relative);
    AUTO(close_folder) DIR *folder = path ? opendir(path) : NULL;
    if (!folder)
        return path && fail_errno(err, "cannot list %s", path);

    for (;;) {
        struct stat status;
        errno = 0;
        const struct dirent *entry = readdir(folder);
        if (!entry)
            return !errno || fail_errno(err, "cannot list %s", path);
        if (equal(entry->d_name, ".") || equal(entry->d_name, ".."))
            continue;

        if (fstatat(dirfd(folder), entry->d_name, &status, AT_SYMLINK_NOFOLLOW) != 0)
            return fail_errno(err, "cannot read %s/%s", path, entry->d_name);
        if (!add_member(source,
                        format_string(err, "%s%s%s", relative, *relative ? "/" : "", entry->d_name),
                        &status, err))
            return false;
    }
}

static int by_path(const void *a, const void *b)
{
    return strcmp(((const struct member *)a)->path, ((const struct member *)b)->path);
}

/* Each folder that is found is added to the list, which this loop then comes to in its turn. */
static bool list_tree(struct source *source, struct error *err)
{
    for (size_t i = 0; i < source->members.count; i++)
        if (source->members.items[i].kind == MEMBER_FOLDER &&
            (!not_interrupted(err) || !list_folder(source, source->members.items[i].path, err)))
            return false;
    vec_sort(&source->members, by_path);
    return true;
}

static bool unpack_source(struct source_cache *cache, struct source *source, uint64_t max_unpacked,
                          struct error *err)
{
    AUTO(store_close) struct store archive = {0};
    source->is_archive = true;
    if (!store_open(&archive, source->path, STORE_READ, err) ||
        (!cache->spool.is_open && !store_open_scratch(&cache->spool, err)))
        return false;
    return unpack(archive_in_store(&archive),
                  (struct unpack_limits){.total = max_unpacked, .member = UINT32_MAX},
                  &cache->spool, &source->members, err) &&
           members_tidy(&source->members, &cache->spool, err);
}

static bool read_source(struct source_cache *cache, struct source *source, enum source_use use,
                        uint64_t max_unpacked, struct error *err)
{
    struct stat status;
    if (stat(source->path, &status) != 0)
        return fail_errno(err, "cannot open");
    if (use == SOURCE_UNPACKED && S_ISREG(status.st_mode))
        return unpack_source(cache, source, max_unpacked, err);
    return add_member(source, copy_string("", err), &status, err) && list_tree(source, err);
}

static void source_free(struct source *source)
{
    member_list_free(&source->members);
    free(source->path);
    free(source);
}

struct source *source_load(struct source_cache *cache, const char *path, enum source_use use,
                           uint64_t max_unpacked, struct error *err)
{
    /* A folder is the same for either use, but an archive is not. */
    vec_each (known, &cache->sources) {
        bool is_folder = !(*known)->is_archive && (*known)->members.items[0].kind == MEMBER_FOLDER;
        if (equal((*known)->path, path) &&
            (is_folder || (*known)->is_archive == (use == SOURCE_UNPACKED)))
            return *known;
    }

    struct source *source = allocate(1, sizeof *source, err);
    if (!source)
        return NULL;
    source->path = copy_string(path, err);
    if (source->path && read_source(cache, source, use, max_unpacked, err) &&
        vec_push(&cache->sources, err, source))
        return source;
    source_free(source);
    error_prefix(err, "%s", path);
    return NULL;
}

void source_cache_close(struct source_cache *cache)
{
    vec_each (source, &cache->sources)
        source_free(*source);
    free((void *)cache->sources.items);
    store_close(&cache->spool);
    *cache = (struct source_cache){0};
}

bool source_read(const struct source_cache *cache, const struct source *source,
                 const struct member *member, uint64_t offset, void *data, size_t size,
                 struct error *err)
{
    AUTO(store_close) struct store file = {0};
    char path[PATH_MAX];
    if (source->is_archive)
        return store_read(&cache->spool, member->offset + offset, data, size, err);
    if (snprintf(path, sizeof path, "%s%s%s", source->path, *member->path ? "/" : "",
                 member->path) >= PATH_MAX)
        return fail(err, ENAMETOOLONG, "%s: the path is too long", member->path);
    if (!store_open(&file, path, STORE_READ, err) || !store_read(&file, offset, data, size, err))
        return fail_within(err, "%s", path);
    return file.size == member->size || fail(err, EIO, "%s changed while it was being read", path);
}

bool source_digest(const struct source_cache *cache, struct source *source, struct error *err)
{
    uint8_t buffer[64 << 10];
    struct sha256_ctx context;
    if (source->digest.hex[0])
        return true;

    sha256_init(&context);
    vec_each (member, &source->members)
        for (uint64_t done = 0; done < member->size && !member->too_large; done += sizeof buffer) {
            size_t step = MIN(sizeof buffer, member->size - done);
            if (!not_interrupted(err) ||
                !source_read(cache, source, member, done, buffer, step, err))
                return false;
            sha256_update(&context, step, buffer);
        }
    source->digest = digest_finish(&context);
    return true;
}
