#include "host/store.h"

#include "base/bounds.h"
#include "base/bytes.h"
#include "base/clock.h"
#include "base/text.h"

#include <fcntl.h>
#include <linux/fs.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum { LOCK_WAIT_MILLISECONDS = 2000, LOCK_POLL_MICROSECONDS = 5000 };

/* The usual size of a host's blocks, which is that of its smallest hole too. */
#define HOST_BLOCK ((size_t)4096)

bool is_block_device(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISBLK(status.st_mode);
}

bool is_read_only_device(const char *path)
{
    AUTO(close_descriptor)
    int fd = is_block_device(path) ? open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK) : -1;
    int is_read_only = 0;
    return fd >= 0 && ioctl(fd, BLKROGET, &is_read_only) == 0 && is_read_only;
}

/* Another holder is waited for briefly, since it may be a mount that is just ending. */
static int64_t start_waiting(void)
{
    return monotonic_milliseconds() + LOCK_WAIT_MILLISECONDS;
}

/* Sleeps until the next try. Returns false, with errno unchanged, once DEADLINE has passed. */
static bool keep_waiting(int64_t deadline)
{
    if (monotonic_milliseconds() > deadline)
        return false;
    usleep(LOCK_POLL_MICROSECONDS);
    return true;
}

static int claim_device(const char *path, int flags)
{
    int64_t deadline = start_waiting();
    for (;;) {
        int fd = open(path, flags | O_EXCL);
        if (fd >= 0 || errno != EBUSY || !keep_waiting(deadline))
            return fd;
    }
}

bool store_open(struct store *store, const char *path, enum store_access access, struct error *err)
{
    /* Without O_NONBLOCK, opening a FIFO would wait for ever. */
    int flags = O_CLOEXEC | O_NONBLOCK | (access == STORE_WRITE ? O_RDWR : O_RDONLY);
    bool is_claimed = access == STORE_WRITE && is_block_device(path);
    int fd = is_claimed ? claim_device(path, flags) : open(path, flags);
    if (fd < 0 && errno == EBUSY)
        return fail(err, EBUSY, "the device is in use; unmount it, and all its partitions");
    if (fd < 0)
        return fail_errno(err, "cannot open");
    *store = (struct store){.is_open = true, .fd = fd};

    struct stat status;
    if (fstat(fd, &status) != 0)
        return fail_errno(err, "cannot open");
    if (S_ISDIR(status.st_mode))
        return fail(err, EISDIR, "this is a folder, not a file");
    store->is_device = S_ISBLK(status.st_mode);
    if (!store->is_device && !S_ISREG(status.st_mode))
        return fail(err, EINVAL,
                    "this is neither a file nor a block device; save it to a file first");

    off_t size = store->is_device ? lseek(fd, 0, SEEK_END) : status.st_size;
    store->size = (uint64_t)size;
    return size >= 0 || fail_errno(err, "cannot find the size");
}

bool store_open_scratch(struct store *store, struct error *err)
{
    const char *folder = getenv("TMPDIR");
    folder = folder && *folder ? folder : "/tmp";
    AUTO_FREE char *path = format_string(err, "%s/ssmfs-XXXXXX", folder);
    if (!path)
        return false;

    int fd = mkostemp(path, O_CLOEXEC);
    if (fd < 0)
        return fail_errno(err, "cannot make a temporary file in %s (set TMPDIR)", folder);
    unlink(path);
    *store = (struct store){.is_open = true, .fd = fd};
    return true;
}

bool store_lock(const struct store *store, enum store_access access, struct error *err)
{
    int64_t deadline = start_waiting();
    int kind = access == STORE_WRITE ? LOCK_EX : LOCK_SH;
    while (flock(store->fd, kind | LOCK_NB) != 0) {
        /* Where the file system has no locks, reading goes ahead without one. */
        if (errno != EWOULDBLOCK && errno != EINTR)
            return access == STORE_READ || fail_errno(err, "cannot lock");
        if (!keep_waiting(deadline))
            return fail(err, EBUSY,
                        "the image is in use by another command or mount; unmount it or wait");
    }
    return true;
}

void store_close(struct store *store)
{
    if (store->is_open)
        close(store->fd);
    *store = (struct store){0};
}

bool store_read(const struct store *store, uint64_t offset, void *data, size_t size,
                struct error *err)
{
    for (size_t done = 0; done < size;) {
        ssize_t got = pread(store->fd, (char *)data + done, size - done, (off_t)(offset + done));
        if (got == 0)
            return fail(err, EIO, "cannot read at byte %" PRIu64 ": the file has shrunk",
                        offset + done);
        if (got < 0 && errno != EINTR)
            return fail_errno(err, "cannot read at byte %" PRIu64, offset + done);
        done += (size_t)MAX(got, 0);
    }
    return true;
}

bool store_write(const struct store *store, uint64_t offset, const void *data, size_t size,
                 struct error *err)
{
    for (size_t done = 0; done < size;) {
        ssize_t put =
            pwrite(store->fd, (const char *)data + done, size - done, (off_t)(offset + done));
        if (put <= 0 && errno != EINTR)
            return fail_errno(err, "cannot write at byte %" PRIu64, offset + done);
        done += (size_t)MAX(put, 0);
    }
    return true;
}

bool direct_open(struct direct_reader *reader, const struct store *device, struct error *err)
{
    /* Where the host has no direct reading, the page cache has to do. */
    char path[DESCRIPTOR_PATH_SIZE];
    snprintf(path, sizeof path, "/proc/self/fd/%d", device->fd);
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_DIRECT);
    if (fd < 0)
        fd = fcntl(device->fd, F_DUPFD_CLOEXEC, 0);
    if (fd < 0)
        return fail_errno(err, "cannot open");

    int size = SECTOR_SIZE;
    ioctl(fd, BLKSSZGET, &size);
    *reader =
        (struct direct_reader){.store = {.is_open = true, .fd = fd, .size = device->size},
                               .sector_size = (size_t)size,
                               .sector = aligned_alloc(HOST_BLOCK, MAX((size_t)size, HOST_BLOCK))};
    return reader->sector || fail(err, ENOMEM, "out of memory");
}

void direct_close(struct direct_reader *reader)
{
    store_close(&reader->store);
    free(reader->sector);
}

bool store_write_sparse(const struct store *store, uint64_t offset, const void *data, size_t size,
                        struct error *err)
{
    const uint8_t *bytes = data;

    /* Each round writes the blocks up to the next one of zeros, and skips that. */
    for (size_t start = 0, end = 0; start < size; start = end + HOST_BLOCK) {
        end = start;
        while (end < size && !is_filled(bytes + end, MIN(HOST_BLOCK, size - end), 0))
            end += HOST_BLOCK;
        if (!store_write(store, offset + start, bytes + start, MIN(end, size) - start, err))
            return false;
    }
    return true;
}

bool store_resize(struct store *store, uint64_t size, struct error *err)
{
    if (ftruncate(store->fd, (off_t)size) != 0)
        return fail_errno(err, "cannot make a file of %" PRIu64 " bytes", size);
    store->size = size;
    return true;
}

bool store_set_writable(const struct store *store, bool writable, struct error *err)
{
    struct stat status;
    if (!store->is_open || store->is_device)
        return true;
    if (fstat(store->fd, &status) != 0)
        return fail_errno(err, "cannot read the permissions");

    mode_t mode = writable ? status.st_mode | S_IWUSR : status.st_mode & ~(mode_t)WRITE_BITS;
    if (fchmod(store->fd, mode & ALLPERMS) != 0 || fstat(store->fd, &status) != 0)
        return fail_errno(err, "cannot change the permissions");

    bool is_writable = status.st_mode & WRITE_BITS;
    return is_writable == writable ||
           fail(err, EPERM,
                "the file system ignored the change of permissions; keep the image on one that "
                "has them");
}

bool store_is_hole(const struct store *store, uint64_t offset, uint64_t size)
{
    off_t end = (off_t)(offset + size);
    off_t data = store->is_device ? 0 : lseek(store->fd, (off_t)offset, SEEK_DATA);
    if (data >= end)
        return true;

    /* ENXIO means that no data follows, but the file may also have shrunk. */
    return data < 0 && errno == ENXIO && lseek(store->fd, 0, SEEK_END) >= end;
}

bool store_sync(struct store *store, struct error *err)
{
    if (store->sync_failed)
        return fail(err, EIO, "an earlier write did not reach the host's disk");
    store->sync_failed = fdatasync(store->fd) != 0;
    return !store->sync_failed || fail_errno(err, "cannot write to the host's disk");
}

bool store_barrier(struct store *store, struct error *err)
{
    return store->unordered || store_sync(store, err);
}

bool read_small_file(const char *path, byte_list *bytes, struct error *err)
{
    AUTO(close_descriptor) int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return fail_errno(err, "cannot open");
    for (;;) {
        if (bytes->count > MAX_TEXT_BYTES)
            return fail(err, EFBIG, "larger than the limit of %s", size_text(MAX_TEXT_BYTES).text);
        if (!vec_reserve(bytes, bytes->count + HOST_BLOCK, err))
            return false;
        ssize_t got = read(fd, bytes->items + bytes->count, bytes->capacity - bytes->count);
        if (got <= 0)
            return got == 0 || fail_errno(err, "cannot read");
        bytes->count += (size_t)got;
    }
}

bool is_same_file(const char *a, const char *b)
{
    struct stat first, second;
    return stat(a, &first) == 0 && stat(b, &second) == 0 && first.st_dev == second.st_dev &&
           first.st_ino == second.st_ino;
}

void close_descriptor(const int *fd)
{
    if (*fd >= 0)
        close(*fd);
}
