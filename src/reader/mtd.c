/* A card that the kernel shows as /dev/mtdN, as it does with the Ricoh R852 of some laptops. In raw
 * mode the kernel neither corrects pages nor skips bad blocks. The node is opened only for reading,
 * so the kernel itself would refuse to erase or to program. */
#include "reader/reader.h"

#include <mtd/mtd-user.h>
#include <sys/ioctl.h>
#include <unistd.h>

static bool find_geometry(struct reader *reader, const struct mtd_info_user *info,
                          struct error *err)
{
    /* Only the kernel's name for a card says that it is a mask ROM. */
    bool is_rom = strstr(reader->attached->title, " ROM");
    uint32_t sectors = info->size / SECTOR_SIZE;
    const struct geometry *geometry =
        geometry_holding(info->erasesize / SECTOR_SIZE, sectors, is_rom);
    if (!geometry || geometry_physical_sectors(geometry) != sectors ||
        geometry_is_paired(geometry) || info->writesize != SECTOR_SIZE ||
        info->oobsize != SPARE_SIZE)
        return fail(err, ENOTSUP, "no known card has %s in blocks of %s",
                    size_text(info->size).text, size_text(info->erasesize).text);
    if (strtoull(system_attribute(reader->attached->folder, "offset").text, NULL, 10))
        return fail(err, ENOTSUP, "this is only a part of a chip, and a dump needs all of it");

    reader->geometry = geometry;
    reader->block_stride = geometry->block_sectors;
    reader->known_megabytes = geometry->megabytes;
    return true;
}

static bool open_mtd(struct reader *reader, struct error *err)
{
    int fd = system_open(reader->attached->name, 0);
    if (fd < 0 && errno == EACCES)
        return fail(err, EACCES, "no permission to open the reader; run this with sudo");
    if (fd < 0)
        return fail_errno(err, "cannot open");
    reader->node = (struct store){.is_open = true, .fd = fd};

    struct mtd_info_user info;
    if (ioctl(fd, MEMGETINFO, &info) != 0 ||
        ioctl(fd, MTDFILEMODE, (unsigned long)MTD_FILE_MODE_RAW) != 0)
        return fail_errno(err, "cannot read it in raw mode");
    return find_geometry(reader, &info, err);
}

static bool fail_reading(struct error *err)
{
    if (errno == ENODEV || errno == ENXIO)
        return fail(err, ENODEV, "the card was taken out");
    return fail(err, EIO, "the kernel cannot read a page: %s", strerror(errno));
}

/* MEMREAD would give both in one call, but only from Linux 6.1 on. */
static bool read_pages(struct reader *reader, uint32_t address, uint32_t count,
                       struct record *pages, struct error *err)
{
    for (uint32_t page = 0; page < count; page++) {
        uint64_t offset = (uint64_t)(address + page) * SECTOR_SIZE;
        struct mtd_oob_buf64 spare = {
            .start = offset, .length = SPARE_SIZE, .usr_ptr = (uintptr_t)pages[page].spare};

        errno = EIO; /* for a short read, which sets none */
        if (pread(reader->node.fd, pages[page].data, SECTOR_SIZE, (off_t)offset) != SECTOR_SIZE ||
            ioctl(reader->node.fd, MEMREADOOB64, &spare) != 0 || spare.length != SPARE_SIZE)
            return fail_reading(err);
    }
    return true;
}

const struct reader_ops mtd_ops = {.open = open_mtd, .read = read_pages};
