/* Linked into a second copy of the program, between it and the C library.
 *
 * SSMFS_FAULT=KIND:N fails the Nth call of a kind: memory, read, write or sync. Each failure is
 * announced on standard error, so that a test knows when N is past the last call.
 * SSMFS_REFUSE=FILE fails every write that touches the range of bytes in FILE, which holds a start
 * and an end as two native 64-bit numbers, for as long as FILE exists. So does a full host.
 * The kinds lost and wrong make the Nth write report success, though it wrote nothing or changed a
 * byte.
 * SSMFS_TRACE=FILE records every write and sync, for replaying with the power cut. */
#include <errno.h>
#include <fcntl.h>
#include <jansson.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <unistd.h>

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker's names */
#define WRAP(result, name, parameters)                                                             \
    result __real_##name parameters;                                                               \
    result __wrap_##name parameters;                                                               \
    result __wrap_##name parameters

static bool is_due(const char *kind, int code)
{
    static atomic_long calls;
    static const char notice[] = "fault injected\n";
    const char *fault = getenv("SSMFS_FAULT");
    size_t length = strlen(kind);
    if (!fault || strncmp(fault, kind, length) != 0 ||
        ++calls != strtol(fault + length + 1, NULL, 10))
        return false;
    if (write(STDERR_FILENO, notice, sizeof notice - 1) < 0)
        abort();
    errno = code;
    return true;
}

static bool is_refused(off_t offset, size_t size)
{
    const char *path = getenv("SSMFS_REFUSE");
    FILE *file = path ? fopen(path, "rb") : NULL;
    uint64_t range[2];
    if (!file)
        return false;
    bool has_range = fread(range, sizeof range, 1, file) == 1;
    fclose(file);
    errno = ENOSPC;
    return has_range && (uint64_t)offset < range[1] && (uint64_t)offset + size > range[0];
}

/* A sync is a record of no bytes. */
static void trace(int fd, off_t offset, const void *data, size_t size)
{
    const char *path = getenv("SSMFS_TRACE");
    struct stat status;
    if (!path || fstat(fd, &status) != 0)
        return;
    uint64_t header[] = {status.st_ino, (uint64_t)offset, size};
    struct iovec parts[] = {
        {.iov_base = header, .iov_len = sizeof header},
        {.iov_base = (void *)data, .iov_len = size},
    };
    int log = open(path, O_WRONLY | O_APPEND | O_CREAT, 0600);
    if (log < 0 || writev(log, parts, 2) < 0)
        abort();
    close(log);
}

WRAP(void *, malloc, (size_t size))
{
    return is_due("memory", ENOMEM) ? NULL : __real_malloc(size);
}

WRAP(void *, calloc, (size_t count, size_t size))
{
    return is_due("memory", ENOMEM) ? NULL : __real_calloc(count, size);
}

WRAP(void *, reallocarray, (void *memory, size_t count, size_t size))
{
    return is_due("memory", ENOMEM) ? NULL : __real_reallocarray(memory, count, size);
}

/* Three bits of the first byte come out wrong. */
static ssize_t write_wrongly(int fd, const uint8_t *data, size_t size, off_t offset)
{
    if (lseek(fd, offset, SEEK_SET) < 0 || write(fd, data, size) != (ssize_t)size)
        abort();
    uint8_t wrong = data[0] ^ 0x15;
    if (lseek(fd, offset, SEEK_SET) < 0 || write(fd, &wrong, 1) != 1)
        abort();
    return (ssize_t)size;
}

#define WRAP_TRANSFERS(read_name, write_name)                                                      \
    WRAP(ssize_t, read_name, (int fd, void *data, size_t size, off_t offset))                      \
    {                                                                                              \
        return is_due("read", EIO) ? -1 : __real_##read_name(fd, data, size, offset);              \
    }                                                                                              \
    WRAP(ssize_t, write_name, (int fd, const void *data, size_t size, off_t offset))               \
    {                                                                                              \
        if (is_due("write", ENOSPC) || is_refused(offset, size))                                   \
            return -1;                                                                             \
        if (is_due("lost", 0))                                                                     \
            return (ssize_t)size;                                                                  \
        if (is_due("wrong", 0))                                                                    \
            return write_wrongly(fd, data, size, offset);                                          \
        trace(fd, offset, data, size);                                                             \
        return __real_##write_name(fd, data, size, offset);                                        \
    }

WRAP_TRANSFERS(pread, pwrite)
WRAP_TRANSFERS(pread64, pwrite64) /* their names in a 32-bit build */

WRAP(int, close, (int fd))
{
    int result = __real_close(fd);
    return is_due("close", EDQUOT) ? -1 : result;
}

WRAP(int, fdatasync, (int fd))
{
    if (is_due("sync", EIO))
        return -1;
    trace(fd, 0, NULL, 0);
    return __real_fdatasync(fd);
}

__attribute__((constructor)) static void reach_into_jansson(void)
{
    json_set_alloc_funcs(__wrap_malloc, free);
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
