#include "reader/in_use.h"

#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

/* A file system that lies directly on /dev/mtdN gets the number of /dev/mtdblockN. */
#define MTD_BLOCK_MAJOR "31"
#define UBI_DEVICES "/sys/class/ubi"

/* NUMBER is a device's, as "MAJOR:MINOR". */
static bool check_unmounted(const char *number, struct error *err)
{
    int fd = system_open("/proc/self/mountinfo", 0);
    FILE *mounts = fd < 0 ? NULL : fdopen(fd, "r");
    if (!mounts) {
        error_set_errno(err, "cannot tell whether the card is mounted: /proc/self/mountinfo");
        close_descriptor(&fd);
        return false;
    }

    AUTO_FREE char *line = NULL;
    char device[32], folder[512];
    size_t capacity = 0;
    bool is_mounted = false;
    while (!is_mounted && getline(&line, &capacity, mounts) > 0)
        is_mounted =
            sscanf(line, "%*s %*s %31s %*s %511s", device, folder) == 2 && equal(device, number);
    fclose(mounts);
    return !is_mounted || fail(err, EBUSY, "the card is mounted on %s; unmount it first", folder);
}

/* NAME is a disk's or a partition's, and FOLDER is its own in /sys. The lock finds a mount by
 * ssmfs, which claims a device only to write it. */
static bool claim(const char *folder, const char *name, int flags, disk_claims *claims,
                  struct error *err)
{
    char node[PATH_MAX];
    snprintf(node, sizeof node, "/dev/%s", name);
    if (!check_unmounted(system_attribute(folder, "dev").text, err) ||
        !vec_reserve(claims, claims->count + 1, err))
        return false;

    /* Someone who may use the reader need not be allowed to open its disk. */
    int fd = system_open(node, O_NONBLOCK | flags);
    if (fd < 0)
        return errno != EBUSY ||
               fail(err, EBUSY, "%s is in use; unmount it, and all its partitions", node);
    claims->items[claims->count++] = (struct store){.is_open = true, .fd = fd};
    return store_lock(vec_last(claims), STORE_WRITE, err) || fail_within(err, "%s", node);
}

/* The partitions come first, since a mount of one can then be named. */
static bool claim_disk(const char *disk, disk_claims *claims, struct error *err)
{
    AUTO(string_list_free) string_list entries = {0};
    AUTO_FREE char *folder = format_string(err, DISKS_FOLDER "/%s", disk);
    if (!folder || !system_list(folder, &entries, err))
        return false;

    vec_each (entry, &entries) {
        if (strncmp(*entry, disk, strlen(disk)) != 0)
            continue;
        AUTO_FREE char *partition = format_string(err, "%s/%s", folder, *entry);
        if (!partition || !claim(partition, *entry, 0, claims, err))
            return false;
    }
    return claim(folder, disk, O_EXCL, claims, err);
}

/* JFFS2 and UBI use an MTD device without any disk between. */
static bool check_mtd_unused(const struct attached_reader *reader, struct error *err)
{
    AUTO(string_list_free) string_list entries = {0};
    const char *index = base_name(reader->folder) + strlen("mtd");
    AUTO_FREE char *number = format_string(err, MTD_BLOCK_MAJOR ":%s", index);
    if (!number || !check_unmounted(number, err) || !system_list(UBI_DEVICES, &entries, err))
        return false;

    vec_each (entry, &entries) {
        char folder[PATH_MAX];
        snprintf(folder, sizeof folder, UBI_DEVICES "/%s", *entry);
        if (equal(system_attribute(folder, "mtd_num").text, index))
            return fail(err, EBUSY, "it is in use as %s; detach that first", *entry);
    }
    return true;
}

bool disks_claim(const struct attached_reader *reader, disk_claims *claims, struct error *err)
{
    AUTO(string_list_free) string_list disks = {0};
    if (!reader_find_disks(reader, &disks, err))
        return false;
    vec_each (disk, &disks)
        if (!claim_disk(*disk, claims, err))
            return false;
    return reader->kind != READER_MTD || check_mtd_unused(reader, err);
}

void disks_release(disk_claims *claims)
{
    vec_each (store, claims)
        store_close(store);
    free(claims->items);
    *claims = (disk_claims){0};
}
