#include "host/output.h"

#include "base/interrupt.h"
#include "base/text.h"

#include <fcntl.h>
#include <limits.h>
#include <sys/random.h>
#include <unistd.h>

static bool fail_exists(const char *path, struct error *err)
{
    return fail(err, EEXIST, "%s exists already; --force replaces it", path);
}

static bool is_same_inode(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

static bool stat_parent(int folder, const char *path, struct stat *status)
{
    char parent[PATH_MAX];
    int length = snprintf(parent, sizeof parent, "%.*s.", (int)(base_name(path) - path), path);
    return length < (int)sizeof parent && fstatat(folder, parent, status, 0) == 0;
}

static bool is_same_name_at(int folder, const char *path, const char *other)
{
    struct stat first, second;
    return equal(base_name(path), base_name(other)) && stat_parent(folder, path, &first) &&
           stat_parent(AT_FDCWD, other, &second) && is_same_inode(&first, &second);
}

bool is_same_name(const char *a, const char *b)
{
    return is_same_name_at(AT_FDCWD, a, b);
}

/* An input that is a link counts as both the link and the file that it leads to. */
static bool is_an_input(const struct stat *existing, const char *const *inputs)
{
    struct stat input;
    for (const char *const *name = inputs; name && *name; name++)
        if ((stat(*name, &input) == 0 && is_same_inode(&input, existing)) ||
            (lstat(*name, &input) == 0 && is_same_inode(&input, existing)))
            return true;
    return false;
}

/* A name that no file has yet may still be one that an input's companion is sought by. */
static bool check_new_name(int folder, const char *path, const char *const *inputs,
                           struct error *err)
{
    for (const char *const *name = inputs; name && *name; name++)
        if (is_same_name_at(folder, path, *name))
            return fail(err, EINVAL,
                        "%s would be taken for a part of this command's input; choose another "
                        "output",
                        path);
    return true;
}

bool output_spares_inputs(int folder, const char *path, struct output_rules rules,
                          struct error *err)
{
    struct stat existing;
    if (fstatat(folder, path, &existing, AT_SYMLINK_NOFOLLOW) != 0)
        return rules.may_join_inputs || check_new_name(folder, path, rules.inputs, err);
    return !is_an_input(&existing, rules.inputs) ||
           fail(err, EINVAL, "%s is an input of this command; choose another output", path);
}

bool output_is_allowed(int folder, const char *path, struct output_rules rules, struct error *err)
{
    struct stat existing;
    if (fstatat(folder, path, &existing, AT_SYMLINK_NOFOLLOW) != 0)
        return errno == ENOENT ? output_spares_inputs(folder, path, rules, err)
                               : fail_errno(err, "cannot create %s", path);

    if (!S_ISREG(existing.st_mode) && !S_ISLNK(existing.st_mode))
        return fail(err, EEXIST, "%s exists and is not a regular file", path);
    if (!output_spares_inputs(folder, path, rules, err))
        return false;
    if (!rules.force)
        return fail_exists(path, err);
    if (!(existing.st_mode & WRITE_BITS))
        return fail(err, EROFS, "%s is write-protected, so not even --force replaces it", path);
    return true;
}

static void choose_hidden_name(char name[HIDDEN_NAME_SIZE])
{
    uint64_t number = 0;
    if (getrandom(&number, sizeof number, 0) != sizeof number)
        number = (uint64_t)gettid();
    snprintf(name, HIDDEN_NAME_SIZE, ".ssmfs-%016" PRIx64, number);
}

/* A file system that has no nameless files gets one with a hidden name. */
static int open_unnamed(struct output *out)
{
    int fd = openat(out->folder, ".", O_TMPFILE | O_RDWR | O_CLOEXEC, 0666);
    if (fd >= 0 || (errno != EOPNOTSUPP && errno != EISDIR && errno != EINVAL))
        return fd;
    choose_hidden_name(out->temporary);
    return openat(out->folder, out->temporary, O_CREAT | O_EXCL | O_RDWR | O_CLOEXEC, 0666);
}

/* PATH is cut at its last slash meanwhile, and is then put back as it was. */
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

bool output_open_removal(struct output *out, const char *path, struct output_rules rules,
                         struct error *err)
{
    struct stat status;
    *out = (struct output){0};
    if (lstat(path, &status) != 0)
        return true;
    if (!output_is_allowed(AT_FDCWD, path, rules, err))
        return false;

    *out = (struct output){.path = copy_string(path, err), .replace = true};
    if (!out->path)
        return false;
    out->folder = open_parent(AT_FDCWD, out->path);
    return out->folder >= 0 || fail_errno(err, "cannot remove %s", path);
}

static bool link_as(const struct output *out, const char *name)
{
    char self[DESCRIPTOR_PATH_SIZE];
    if (linkat(out->store.fd, "", out->folder, name, AT_EMPTY_PATH) == 0)
        return true;
    if (errno == EEXIST)
        return false;
    /* Older kernels keep the call above for root. */
    snprintf(self, sizeof self, "/proc/self/fd/%d", out->store.fd);
    return linkat(AT_FDCWD, self, out->folder, name, AT_SYMLINK_FOLLOW) == 0;
}

/* A file system that does not know RENAME_NOREPLACE answers EINVAL, and gets a plain rename. */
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

    /* A link cannot replace a file, so the file gets a hidden name and is renamed. */
    choose_hidden_name(out->temporary);
    return link_as(out, out->temporary) && rename_temporary(out);
}

/* A share or a quota may report a failed write only when a descriptor is closed. */
static bool flush(const struct output *out, struct error *err)
{
    int copy = fcntl(out->store.fd, F_DUPFD_CLOEXEC, 0);
    return (copy >= 0 && close(copy) == 0) || fail_errno(err, "cannot write %s", out->path);
}

/* It is no failure if the file system cannot sync a folder, or if the folder may not be listed and
 * so cannot be opened. */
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
    out->is_published = give_name(out);
    if (out->is_published)
        return true;
    return errno == EEXIST ? fail_exists(out->path, err)
                           : fail_errno(err, "cannot create %s", out->path);
}

bool output_commit(struct output *out, struct error *err)
{
    return store_sync(&out->store, err) && not_interrupted(err) && output_publish(out, err) &&
           sync_folder(out, err);
}

static bool set_old_file_aside(struct output *out, struct error *err)
{
    if (!out->path || !out->replace)
        return true;
    choose_hidden_name(out->set_aside);
    if (renameat(out->folder, base_name(out->path), out->folder, out->set_aside) == 0)
        return sync_folder(out, err);
    out->set_aside[0] = '\0';
    return errno == ENOENT || fail_errno(err, "cannot replace %s", out->path);
}

static bool publish_durably(struct output *out, struct error *err)
{
    return !out->store.is_open || (output_publish(out, err) && sync_folder(out, err));
}

static void withdraw(const struct output *out)
{
    if (out->is_published)
        unlinkat(out->folder, base_name(out->path), 0);
}

/* ERR already holds the failure that is being undone. */
static void bring_old_file_back(const struct output *out, struct error *err)
{
    struct error cause = *err;
    if (out->set_aside[0] &&
        renameat(out->folder, out->set_aside, out->folder, base_name(out->path)) != 0)
        error_set(err, cause.code, "%s; the old %s is now called %s", cause.text, out->path,
                  out->set_aside);
}

static void remove_old_file(const struct output *out)
{
    if (out->set_aside[0])
        unlinkat(out->folder, out->set_aside, 0);
}

/* The old chief file loses its name first, and the new one gets it last. So no file of that name is
 * ever seen with the companions of the other. */
static bool exchange_set(struct output *chief, struct output *const *companions, size_t count,
                         struct error *err)
{
    bool done = set_old_file_aside(chief, err);
    for (size_t i = 0; done && i < count; i++)
        done = set_old_file_aside(companions[i], err) && publish_durably(companions[i], err);
    if (done && publish_durably(chief, err))
        return true;

    withdraw(chief);
    for (size_t i = 0; i < count; i++) {
        withdraw(companions[i]);
        bring_old_file_back(companions[i], err);
    }
    bring_old_file_back(chief, err);
    return false;
}

bool output_commit_set(struct output *chief, struct output *const *companions, size_t count,
                       struct error *err)
{
    bool is_alone = true;
    for (size_t i = 0; i < count; i++) {
        is_alone = is_alone && !companions[i]->path;
        if (companions[i]->store.is_open && !store_sync(&companions[i]->store, err))
            return false;
    }
    if (is_alone)
        return output_commit(chief, err);

    if (!store_sync(&chief->store, err) || !not_interrupted(err) ||
        !exchange_set(chief, companions, count, err))
        return false;
    remove_old_file(chief);
    for (size_t i = 0; i < count; i++)
        remove_old_file(companions[i]);
    return true;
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
