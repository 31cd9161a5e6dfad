/* Naming what an image holds when that is no volume of ours, so that it is not called damaged. */
#include "base/bounds.h"
#include "base/interrupt.h"
#include "card/open.h"
#include "host/library.h"

#include <blkid.h>
#include <sys/mman.h>

/* Those of libblkid, which is loaded only when it is needed (host/library.h). */
#define FUNCTIONS(X)                                                                               \
    X(blkid_new_probe)                                                                             \
    X(blkid_free_probe) X(blkid_probe_set_device) X(blkid_do_safeprobe) X(blkid_probe_lookup_value)

/* Bytes at a fixed offset of the first sector, and the name of what they are a sign of. */
struct signature {
    size_t offset;
    const char *bytes, *name;
};

static const char *match(const struct signature *signatures, size_t count, const uint8_t *sector)
{
    for (const struct signature *known = signatures; known < signatures + count; known++)
        if (memcmp(sector + known->offset, known->bytes, strlen(known->bytes)) == 0)
            return known->name;
    return NULL;
}

static const char *container_name(const uint8_t *sector)
{
    static const struct signature containers[] = {
        {.offset = 0, .bytes = "QFI\xFB", .name = "a QCOW image"},
        {.offset = 0, .bytes = "KDMV", .name = "a VMDK image"},
        {.offset = 0, .bytes = "vhdxfile", .name = "a VHDX image"},
        {.offset = 64, .bytes = "\x7F\x10\xDA\xBE", .name = "a VDI image"},
        {.offset = 0, .bytes = "EVF2\r\n", .name = "an Ex01 image"},
        {.offset = 0, .bytes = "LVF\t\r\n", .name = "an L01 file"},
        {.offset = 0, .bytes = "AFF10\r\n", .name = "an AFF image"},
        {.offset = 0, .bytes = "Rar!\x1A\x07", .name = "a RAR archive"},
        {.offset = 0, .bytes = "\x04\x22\x4D\x18", .name = "an LZ4 file"},
        {.offset = 0, .bytes = "conectix", .name = "a VHD with a damaged footer"},
    };
    return match(containers, COUNT_OF(containers), sector);
}

/* libblkid wants a file, so it gets the volume's first sectors in one. Without it, fewer things
 * have names. */
static bool ask_blkid(const struct batch *head, uint64_t sectors, struct foreign *foreign,
                      struct error *err)
{
    static const char *const names[] = {FUNCTIONS(LIBRARY_NAME) NULL};
    struct {
        FUNCTIONS(LIBRARY_MEMBER)
    } lib;

    AUTO(store_close) struct store file = {.fd = memfd_create("volume", MFD_CLOEXEC)};
    file.is_open = file.fd >= 0;
    if (!file.is_open || !library_load(LIBBLKID_SONAME, names, &lib, err))
        return true;
    if (!store_write(&file, 0, head->data, BATCH_BYTES, err) ||
        !store_resize(&file, MIN(sectors * SECTOR_SIZE, MAX_VIRTUAL_BYTES), err))
        return false;

    const char *type = NULL;
    blkid_probe probe = lib.blkid_new_probe();
    if (!probe)
        return fail(err, ENOMEM, "out of memory");
    if (lib.blkid_probe_set_device(probe, file.fd, 0, 0) == 0 && lib.blkid_do_safeprobe(probe) == 0)
        lib.blkid_probe_lookup_value(probe, "TYPE", &type, NULL);

    /* Minix has only two bytes to be known by, which damage can spell. */
    if (type && !equal(type, "vfat") && !equal(type, "exfat") && !equal(type, "minix"))
        snprintf(foreign->name, sizeof foreign->name, "%s", type);
    lib.blkid_free_probe(probe);
    return true;
}

/* Names what begins at PLACE, and uses HEAD as a buffer. libblkid is asked only if PLACE has a
 * size. */
static bool name_volume(struct disk *disk, struct partition place, struct batch *head,
                        struct foreign *foreign, struct error *err)
{
    /* libblkid would look further into this one than it is shown. */
    static const struct signature boot_sectors[] = {
        {.offset = 3, .bytes = "NTFS    ", .name = "NTFS"},
    };
    if (!disk_read(disk, place.start, BATCH_SECTORS, head->data, head->health, err))
        return false;

    const char *name = place.start ? NULL : container_name(head->data);
    foreign->is_container = name != NULL;
    if (!name)
        name = match(boot_sectors, COUNT_OF(boot_sectors), head->data);
    if (name) {
        snprintf(foreign->name, sizeof foreign->name, "%s", name);
        return true;
    }
    return !place.sectors || ask_blkid(head, place.sectors, foreign, err);
}

bool foreign_name_partition(struct disk *disk, const struct partition *partition,
                            struct foreign *foreign, struct error *err)
{
    AUTO_FREE struct batch *head = allocate(1, sizeof *head, err);
    return head && name_volume(disk, *partition, head, foreign, err);
}

/* Marks FOREIGN as blank if every sector was read, and all their bytes are the same. */
static bool find_blank(struct disk *disk, struct batch *batch, struct foreign *foreign,
                       struct error *err)
{
    uint8_t filling = 0;
    for (uint64_t first = 0; first < disk->sectors; first += BATCH_SECTORS) {
        size_t count = MIN(BATCH_SECTORS, disk->sectors - first);
        if (!filling && disk_is_hole(disk, first, count))
            continue;
        if (!not_interrupted(err) ||
            !disk_read(disk, first, count, batch->data, batch->health, err))
            return false;
        if (first == 0)
            filling = batch->data[0];
        if (!is_filled(batch->data, count * SECTOR_SIZE, filling) ||
            health_is_damage(worst_health(batch->health, count)))
            return true;
    }

    foreign->is_blank = true;
    snprintf(foreign->name, sizeof foreign->name, filling ? "%02X" : "zeros", filling);
    return true;
}

bool identify_foreign(const struct card *card, struct foreign *foreign, struct error *err)
{
    AUTO_FREE struct partition_table table = {0};
    AUTO_FREE struct batch *batch = allocate(1, sizeof *batch, err);
    uint32_t wanted = card->options.partition;
    *foreign = (struct foreign){0};
    if (!batch || !partitions_read(card->disk, &table, err))
        return false;

    vec_each (partition, &table.partitions) {
        if (wanted && partition->number != wanted)
            continue;
        /* The first may be a volume that is damaged, whatever follows it. */
        if (!name_volume(card->disk, *partition, batch, foreign, err))
            return false;
        foreign->partition = partition->number;
        break;
    }
    if (foreign->name[0])
        return true;

    /* Before the first partition, an earlier format may have left its signature. A partitioned card
     * is therefore given no size here, which keeps libblkid from being asked. */
    foreign->partition = 0;
    struct partition whole = {.sectors = table.partitions.count ? 0 : card->disk->sectors};
    if (!name_volume(card->disk, whole, batch, foreign, err))
        return false;
    return foreign->name[0] || card->flash || find_blank(card->disk, batch, foreign, err);
}

void foreign_explain(const struct foreign *foreign, struct error *cause)
{
    char place[32] = "the card";
    if (foreign->partition)
        snprintf(place, sizeof place, "partition %u", foreign->partition);
    if (foreign->is_blank)
        error_set(cause, EBADMSG,
                  "container: the image is blank: it holds nothing but %s; the card is erased or "
                  "dead, or the reader did not reach it",
                  foreign->name);
    else if (foreign->is_container)
        error_set(cause, EBADMSG,
                  "container: this is %s, which ssmfs does not read; convert it to a plain image",
                  foreign->name);
    else
        error_set(cause, EBADMSG, "boot sector: %s holds %s, and ssmfs reads only FAT and exFAT",
                  place, foreign->name);
}
