#include "host/output.h"

#include "base/interrupt.h"
#include "base/text.h"

#include <fcntl.h>
#include <sys/random.h>
#include <unistd.h>

static bool fail_exists(const char *path, struct error *err)
{
    return fail(err, EEXIST, "%s exists already; --force replaces it", path);
}

bool output_is_allowed(int folder, const char *path, struct output_rules rules, struct error *err)
{
    struct stat existing, input;
    if (fstatat(folder, path, &existing, AT_SYMLINK_NOFOLLOW) != 0)
        return errno == ENOENT || fail_errno(err, "cannot create %s", path);
    if (!S_ISREG(existing.st_mode) && !S_ISLNK(existing.st_mode))
        return fail(err, EEXIST, "%s exists and is not a regular file", path);
    for (const char *const *name = rules.inputs; name && *name; name++)
        for (int flags = 0; flags <= AT_SYMLINK_NOFOLLOW; flags += AT_SYMLINK_NOFOLLOW)
            if (fstatat(AT_FDCWD, *name, &input, flags) == 0 && input.st_dev == existing.st_dev &&
                input.st_ino == existing.st_ino)
                return fail(err, EINVAL, "%s is an input of this command; choose another output",
                            path);
    if (!rules.force)
        return fail_exists(path, err);
    if (!(existing.st_mode & WRITE_BITS))
        return fail(err, EROFS, "%s is write-protected, so not even --force replaces it", path);
    return true;
}

static void choose_temporary_name(struct output *out)
{
    uint64_t number = 0;
    if (getrandom(&number, sizeof number, 0) != sizeof number)
        number = (uint64_t)gettid();
    snprintf(out->temporary, sizeof out->temporary, ".ssmfs-%016" PRIx64, number);
}

static int open_unnamed(struct output *out)
{
    int fd = openat(out->folder, ".", O_TMPFILE | O_RDWR | O_CLOEXEC, 0666);
    if (fd >= 0 || (errno != EOPNOTSUPP && errno != EISDIR && errno != EINVAL))
        return fd;
    choose_temporary_name(out);
    return openat(out->folder, out->temporary, O_CREAT | O_EXCL | O_RDWR | O_CLOEXEC, 0666);
}

static int open_parent(int folder, char *path)
{
    char *slash = strrchr(path, '/');
    if (!slash)
        return folder == AT_FDCWD ? open(".", O_PATH | O_CLOEXEC)
                                  : fcntl(folder, F_DUPFD_CLOEXEC, 0);
    *slash = '\0';
    int parent = openat(folder, slash == path ? "/" : path, O_PATH | O_DIRECTORY | O_CLOEXEC);
    *slash = '/';
    return parent;
}

bool output_open_at(struct output *out, int folder, const char *path, struct output_rules rules,
                    struct error *err)
{
    if (!output_is_allowed(folder, path, rules, err))
        return false;
    *out = (struct output){.path = copy_string(path, err), .replace = rules.force};
    if (!out->path)
        return false;
    out->folder = open_parent(folder, out->path);
    out->store.fd = out->folder < 0 ? -1 : open_unnamed(out);
    out->store.is_open = out->store.fd >= 0;
    return out->store.is_open || fail_errno(err, "cannot create %s", path);
}

bool output_open(struct output *out, const char *path, struct output_rules rules, struct error *err)
{
    return output_open_at(out, AT_FDCWD, path, rules, err);
}

static bool link_as(const struct output *out, const char *name)
{
    char self[32];
    if (linkat(out->store.fd, "", out->folder, name, AT_EMPTY_PATH) == 0)
        return true;
    if (errno == EEXIST)
        return false;
    /* Older kernels keep the call above for root. */
    snprintf(self, sizeof self, "/proc/self/fd/%d", out->store.fd);
    return linkat(AT_FDCWD, self, out->folder, name, AT_SYMLINK_FOLLOW) == 0;
}

static bool rename_temporary(struct output *out)
{
    const char *name = base_name(out->path);
    unsigned flags = out->replace ? 0 : RENAME_NOREPLACE;
    if (renameat2(out->folder, out->temporary, out->folder, name, flags) != 0 &&
        (errno != EINVAL || renameat(out->folder, out->temporary, out->folder, name) != 0))
        return false;
    out->temporary[0] = '\0';
    return true;
}

static bool give_name(struct output *out)
{
    if (out->temporary[0])
        return rename_temporary(out);
    if (link_as(out, base_name(out->path)))
        return true;
    if (errno != EEXIST || !out->replace)
        return false;
    choose_temporary_name(out);
    return link_as(out, out->temporary) && rename_temporary(out);
}

/* A share or a quota may report a failed write only when a descriptor is closed. */
static bool flush(const struct output *out, struct error *err)
{
    int copy = fcntl(out->store.fd, F_DUPFD_CLOEXEC, 0);
    return (copy >= 0 && close(copy) == 0) || fail_errno(err, "cannot write %s", out->path);
}

/* Not every file system can, and a folder that may not be listed cannot be opened. */
static bool sync_folder(const struct output *out, struct error *err)
{
    AUTO(close_descriptor) int fd = openat(out->folder, ".", O_RDONLY | O_CLOEXEC);
    return (fd >= 0 && fsync(fd) == 0) || errno == EINVAL || errno == EACCES ||
           fail_errno(err, "cannot write the name of %s to the host's disk", out->path);
}

bool output_publish(struct output *out, struct error *err)
{
    if (!flush(out, err))
        return false;
    if (give_name(out))
        return true;
    return errno == EEXIST ? fail_exists(out->path, err)
                           : fail_errno(err, "cannot create %s", out->path);
}

bool output_commit(struct output *out, struct error *err)
{
    return store_sync(&out->store, err) && not_interrupted(err) && output_publish(out, err) &&
           sync_folder(out, err);
}

void output_close(struct output *out)
{
    if (!out->path)
        return;
    if (out->temporary[0] && out->store.is_open)
        unlinkat(out->folder, out->temporary, 0);
    store_close(&out->store);
    close_descriptor(&out->folder);
    free(out->path);
    *out = (struct output){0};
}

bool output_save(int folder, const char *path, struct output_rules rules, const void *data,
                 size_t size, struct error *err)
{
    AUTO(output_close) struct output out = {0};
    return output_open_at(&out, folder, path, rules, err) &&
           store_write(&out.store, 0, data, size, err) && output_commit(&out, err);
}
