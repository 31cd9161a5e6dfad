#include "host/outdir.h"

#include "base/bounds.h"
#include "base/clock.h"

#include <dirent.h>
#include <fcntl.h>
#include <unistd.h>

enum { FOLDER_FLAGS = O_RDONLY | O_DIRECTORY | O_CLOEXEC };

int outdir_open(const char *path, struct error *err)
{
    AUTO_FREE char *partial = copy_string(path, err);
    if (!partial)
        return -1;
    for (char *slash = strchr(partial, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        mkdir(partial, 0777); /* a failure that matters shows below */
        *slash = '/';
    }

    int fd = mkdir(path, 0777) == 0 || errno == EEXIST ? open(path, FOLDER_FLAGS) : -1;
    if (fd < 0)
        error_set_errno(err, "cannot make the folder %s", path);
    return fd;
}

bool outdir_is_empty(int folder)
{
    AUTO(close_descriptor) int fd = openat(folder, ".", FOLDER_FLAGS);
    struct dirent64 buffer[4];
    ssize_t size = getdents64(fd, buffer, sizeof buffer);
    for (ssize_t at = 0; at < size;) {
        const struct dirent64 *entry = (const void *)((const char *)buffer + at);
        if (!equal(entry->d_name, ".") && !equal(entry->d_name, ".."))
            return false;
        at += entry->d_reclen;
    }
    return size >= 0;
}

/* Opens the folder NAME in PARENT, making it if need be. Returns a descriptor, or -1. */
static int enter(int parent, const char *name, struct error *err)
{
    if (equal(name, "..")) {
        error_set(err, EINVAL, "'..' would lead out of the output folder");
        return -1;
    }

    int fd = openat(parent, name, FOLDER_FLAGS | O_NOFOLLOW);
    if (fd < 0 && errno == ENOENT && (mkdirat(parent, name, 0777) == 0 || errno == EEXIST))
        fd = openat(parent, name, FOLDER_FLAGS | O_NOFOLLOW);
    if (fd < 0 && (errno == ELOOP || errno == ENOTDIR))
        error_set(err, ENOTDIR, "%s is in the way: it is a link or a file, not a folder", name);
    else if (fd < 0)
        error_set_errno(err, "cannot make the folder %s", name);
    return fd;
}

int outdir_descend(int root, const char *path, size_t length, struct error *err)
{
    AUTO_FREE char *names = format_string(err, "%.*s", (int)length, path);
    int folder = root;
    char *rest = NULL;
    if (!names)
        return -1;
    for (char *name = strtok_r(names, "/", &rest); name && folder >= 0;
         name = strtok_r(NULL, "/", &rest)) {
        int inner = enter(folder, name, err);
        if (folder != root)
            close(folder);
        folder = inner;
    }

    /* The caller closes the result, so even ROOT itself is opened anew. */
    return folder == root ? enter(root, ".", err) : folder;
}

static int descend_to_parent(int root, const char *path, struct error *err)
{
    return outdir_descend(root, path, (size_t)(base_name(path) - path), err);
}

bool outdir_create(struct output *out, int root, const char *path, struct output_rules rules,
                   struct error *err)
{
    AUTO(close_descriptor) int folder = descend_to_parent(root, path, err);
    return folder >= 0 && output_open_at(out, folder, base_name(path), rules, err);
}

bool outdir_reopen(struct store *file, int root, const char *path, struct error *err)
{
    AUTO(close_descriptor) int folder = descend_to_parent(root, path, err);
    if (folder < 0)
        return false;

    int fd = openat(folder, base_name(path), O_WRONLY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return fail_errno(err, "cannot open %s again", path);
    *file = (struct store){.is_open = true, .fd = fd};
    return true;
}

bool outdir_remove(int root, const char *path, struct error *err)
{
    AUTO(close_descriptor) int folder = descend_to_parent(root, path, err);
    if (folder < 0)
        return false;

    if (unlinkat(folder, base_name(path), 0) != 0)
        return errno == ENOENT || fail_errno(err, "cannot remove %s", path);
    /* Not every file system can sync a folder. */
    return fsync(folder) == 0 || errno == EINVAL || fail_errno(err, "cannot remove %s", path);
}

bool set_file_times(int fd, struct timespec accessed, struct timespec modified,
                    _Atomic bool *refused, struct error *err)
{
    /* futimens takes the two times in this order. */
    const struct timespec times[] = {accessed, modified};
    if (futimens(fd, times) == 0)
        return true;

    /* A network share first writes the data that it has held back. These errors come from that. */
    if (errno == EIO || errno == ENOSPC || errno == EDQUOT)
        return fail_errno(err, "cannot set the time");
    *refused = true;
    return true;
}

bool outdir_sync(int root, struct error *err)
{
    return syncfs(root) == 0 || fail_errno(err, "cannot write to the host's disk");
}

uint64_t output_limit(uint64_t max_output, uint64_t image_bytes)
{
    const uint64_t allowance = 16 * MIB; /* so that the smallest images have room too */
    return max_output ? max_output : MAX_OUTPUT_FACTOR * image_bytes + allowance;
}

bool check_output_limit(uint64_t total, uint64_t max_output, uint64_t image_bytes,
                        struct error *err)
{
    uint64_t limit = output_limit(max_output, image_bytes);
    return total <= limit || fail(err, EFBIG,
                                  "the files add up to %s, more than the limit of %s; they are "
                                  "probably cross-linked, and --max-output raises the limit",
                                  size_text(total).text, size_text(limit).text);
}
