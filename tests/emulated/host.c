/* The emulated host's files, and its /dev/mtd0. That is a file of pages, beside which lie
 * mtd0.spares, and mtd0.failing with a byte for each page that is not 0 if the page is unreadable.
 */
#include "wrap.h"

#include "flash/smartmedia/record.h"
#include "host/store.h"
#include "reader/system.h"

#include <mtd/mtd-user.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define MTD_FOLDER "/sys/class/mtd/mtd0"

struct host_path host_path(const char *path)
{
    struct host_path moved;
    const char *root = getenv("SSMFS_HOST");
    if (!root)
        abort();
    snprintf(moved.text, sizeof moved.text, "%s%s", root, path);
    return moved;
}

WRAP(struct attribute, system_attribute, (const char *folder, const char *name))
{
    return REAL(system_attribute)(host_path(folder).text, name);
}

WRAP(bool, system_list, (const char *folder, string_list *names, struct error *err))
{
    return REAL(system_list)(host_path(folder).text, names, err);
}

WRAP(bool, system_is_below, (const char *path, const char *ancestor))
{
    return REAL(system_is_below)(host_path(path).text, host_path(ancestor).text);
}

WRAP(int, system_open, (const char *path, int flags))
{
    return REAL(system_open)(host_path(path).text, flags);
}

static uint32_t mtd_number(const char *name)
{
    return (uint32_t)strtoul(system_attribute(MTD_FOLDER, name).text, NULL, 10);
}

static bool read_at(const char *path, uint64_t offset, void *data, size_t size)
{
    AUTO(close_descriptor) int fd = system_open(path, 0);
    return fd >= 0 && pread(fd, data, size, (off_t)offset) == (ssize_t)size;
}

static int read_spare(const struct mtd_oob_buf64 *request)
{
    uint64_t page = request->start / SECTOR_SIZE;
    uint8_t is_failing = 0;
    read_at("/dev/mtd0.failing", page, &is_failing, 1);
    if (!is_failing && read_at("/dev/mtd0.spares", page * SPARE_SIZE,
                               (void *)(uintptr_t)request->usr_ptr, request->length))
        return 0;
    errno = EIO;
    return -1;
}

WRAP(int, ioctl, (int fd, unsigned long request, void *argument))
{
    static bool is_raw;
    if (request == MEMGETINFO) {
        *(struct mtd_info_user *)argument =
            (struct mtd_info_user){.type = MTD_NANDFLASH,
                                   .size = mtd_number("size"),
                                   .erasesize = mtd_number("erasesize"),
                                   .writesize = mtd_number("writesize"),
                                   .oobsize = mtd_number("oobsize")};
        return 0;
    }
    if (request == MTDFILEMODE) {
        is_raw = (uintptr_t)argument == MTD_FILE_MODE_RAW;
        return 0;
    }
    if (request == MEMREADOOB64 && is_raw)
        return read_spare(argument);

    /* Every other request to an MTD device is a mistake, and most would change the card. */
    if (_IOC_TYPE(request) == _IOC_TYPE(MEMGETINFO))
        abort();
    return REAL(ioctl)(fd, request, argument);
}
