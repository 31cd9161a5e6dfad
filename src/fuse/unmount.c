/* Ending a mount, and waiting until its image is closed. fusermount3 alone returns before that. */
#include "base/clock.h"
#include "fuse/mount.h"
#include "host/store.h"

#include <fcntl.h>
#include <limits.h>
#include <mntent.h>
#include <poll.h>
#include <spawn.h>
#include <sys/mount.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <unistd.h>

enum { EXIT_WAIT_MILLISECONDS = 60000 };

/* For a folder that cannot be resolved itself, though its parent can. */
static char *path_through_parent(const char *folder, struct error *err)
{
    AUTO_FREE char *copy = format_string(err, "%s%s", folder[0] == '/' ? "" : "./", folder);
    if (!copy)
        return NULL;
    for (size_t end = strlen(copy); end > 1 && copy[end - 1] == '/'; end--)
        copy[end - 1] = '\0';

    char *slash = strrchr(copy, '/');
    if (!slash)
        return NULL;
    *slash = '\0';

    AUTO_FREE char *parent = realpath(slash == copy ? "/" : copy, NULL);
    return parent ? format_string(err, "%s/%s", equal(parent, "/") ? "" : parent, slash + 1) : NULL;
}

static char *absolute_path(const char *folder, struct error *err)
{
    char *path = realpath(folder, NULL);

    /* That is how a mount whose server has died answers. */
    if (!path && errno == ENOTCONN)
        path = path_through_parent(folder, err);
    if (!path)
        error_set_errno(err, "cannot find the folder");
    return path;
}

/* What the kernel's table of mounts says about one of ours. */
struct mount_record {
    char image[PATH_MAX];
    bool is_writable;
};

static bool find_our_mount(const char *path, struct mount_record *record)
{
    FILE *table = setmntent("/proc/self/mounts", "r");
    bool ours = false;
    for (const struct mntent *entry; table && (entry = getmntent(table));)
        if (equal(entry->mnt_dir, path)) {
            ours = equal(entry->mnt_type, "fuse.ssmfs");
            snprintf(record->image, sizeof record->image, "%s", entry->mnt_fsname);
            record->is_writable = hasmntopt(entry, MNTOPT_RW) != NULL;
        }
    if (table)
        endmntent(table);
    return ours;
}

/* A descriptor that becomes readable when the server exits, or -1. */
static int watch_server(const char *path)
{
    char number[16] = "";
    if (getxattr(path, XATTR_SERVER, number, sizeof number - 1) <= 0)
        return -1;
    return (int)syscall(SYS_pidfd_open, strtol(number, NULL, 10), 0);
}

/* The server's own last sync has nobody to report to, so errors are collected here. */
static bool sync_mount(const char *path, enum unmount_doubt *doubt, struct error *err)
{
    AUTO(close_descriptor) int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd >= 0 && fsync(fd) == 0)
        return true;

    if (errno == ENOTCONN)
        *doubt = UNMOUNT_SERVER_HAD_DIED;
    else if (fd < 0)
        *doubt = UNMOUNT_SERVER_NOT_ASKED;
    return *doubt != UNMOUNT_NO_DOUBT ||
           fail_errno(err,
                      "a write to the image failed (the mount's messages in syslog say whether "
                      "any file is affected)");
}

static bool detach(char *path, struct error *err)
{
    char program[] = "fusermount3", unmount[] = "-u", end[] = "--";
    pid_t child;
    int status;
    if (umount2(path, UMOUNT_NOFOLLOW) == 0)
        return true;
    if (errno == EBUSY)
        return fail(err, EBUSY,
                    "the mount is busy, because a program has a file or folder open in it");
    if (errno != EPERM)
        return fail_errno(err, "cannot unmount");

    /* A user who may not unmount has FUSE's privileged helper do it. */
    errno = posix_spawnp(&child, program, NULL, NULL, (char *[]){program, unmount, end, path, NULL},
                         environ);
    if (errno || waitpid(child, &status, 0) < 0)
        return fail_errno(err, "cannot run %s", program);
    return status == 0 || fail(err, EBUSY, "%s could not unmount it", program);
}

/* A writer holds the image's lock until it has written everything. False if that takes too long. */
static bool wait_for_lock(const char *image)
{
    /* Whoever made the mount chose this path, and merely opening some devices has effects. */
    struct stat status;
    if (stat(image, &status) != 0 || !(S_ISREG(status.st_mode) || S_ISBLK(status.st_mode)))
        return true;

    AUTO(store_close) struct store store = {0};
    struct error ignored;
    if (!store_open(&store, image, STORE_READ, &ignored))
        return true;

    int64_t deadline = monotonic_milliseconds() + EXIT_WAIT_MILLISECONDS;
    while (!store_lock(&store, STORE_READ, &ignored))
        if (monotonic_milliseconds() > deadline)
            return false;
    return true;
}

/* SERVER is what watch_server gave. False if the server takes too long to end. */
static bool wait_for_server(int server, const struct mount_record *record)
{
    if (server < 0)
        return !record->is_writable || wait_for_lock(record->image);
    return poll(&(struct pollfd){.fd = server, .events = POLLIN}, 1, EXIT_WAIT_MILLISECONDS) != 0;
}

bool unmount_folder(const char *folder, enum unmount_doubt *doubt, struct error *err)
{
    *doubt = UNMOUNT_NO_DOUBT;
    AUTO_FREE char *path = absolute_path(folder, err);
    if (!path)
        return false;
    struct mount_record record = {0};
    if (!find_our_mount(path, &record))
        return fail(err, EINVAL, "no card is mounted there");

    AUTO(close_descriptor) int server = watch_server(path);
    struct error unwritten;
    bool durable = sync_mount(path, doubt, &unwritten);
    if (!record.is_writable)
        *doubt = UNMOUNT_NO_DOUBT;

    /* The server reports some failures only once, so a busy mount must not hide one. */
    if (!detach(path, err))
        return durable ? false
                       : fail_within(err, "%s; the card is also still mounted", unwritten.text);
    if (!durable)
        *err = unwritten;

    if (*doubt != UNMOUNT_SERVER_HAD_DIED && !wait_for_server(server, &record))
        return fail(err, EBUSY,
                    "the folder is unmounted, but the process that served it still has the image "
                    "open; the card may be mounted in another place too");
    return durable;
}
