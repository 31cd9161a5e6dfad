#include "reader/attached.h"

#include "flash/smartmedia/record.h"
#include "host/store.h"

#include <limits.h>

#define USB_DEVICES "/sys/bus/usb/devices"
#define MTD_DEVICES "/sys/class/mtd"

static const struct usb_model usb_models[] = {
    {.vendor = 0x07B4, .product = 0x010A, .kind = READER_ALAUDA, .title = "Olympus MAUSB-10"},
    {.vendor = 0x0584, .product = 0x0008, .kind = READER_ALAUDA, .title = "Fujifilm DPC-R1"},
    {.vendor = 0x0781, .product = 0x0200, .kind = READER_EUSB, .title = "SanDisk SDDR-09"},
    {.vendor = 0x04E6, .product = 0x0003, .kind = READER_EUSB, .title = "SanDisk SDDR-09"},
    {.vendor = 0x066B, .product = 0x0105, .kind = READER_EUSB, .title = "Olympus MAUSB-2"},
    {.vendor = 0x0436, .product = 0x0005, .kind = READER_EUSB, .title = "Microtech CameraMate"},
    {.vendor = 0x07AF, .product = 0x0006, .kind = READER_EUSB, .title = "Microtech CameraMate"},
    {.vendor = 0x04E6,
     .product = 0x0005,
     .kind = READER_EUSB,
     .title = "SCM eUSB SmartMedia and CompactFlash",
     .needs_waking = true},
};

static unsigned number_in(const char *folder, const char *name, int base)
{
    return (unsigned)strtoul(system_attribute(folder, name).text, NULL, base);
}

static bool starts_with(const char *text, const char *start)
{
    return strncmp(text, start, strlen(start)) == 0;
}

/* Each describe_ function gets a READER that has only its folder, which is called ENTRY. It returns
 * whether that is a reader, and if so fills in the rest. */
typedef bool describer(struct attached_reader *reader, const char *entry);

static bool describe_usb(struct attached_reader *reader, const char *entry)
{
    unsigned vendor = number_in(reader->folder, "idVendor", 16);
    unsigned product = number_in(reader->folder, "idProduct", 16);
    for (size_t i = 0; i < COUNT_OF(usb_models); i++)
        if (usb_models[i].vendor == vendor && usb_models[i].product == product)
            reader->model = &usb_models[i];
    if (!reader->model)
        return false;

    reader->kind = reader->model->kind;
    reader->bus = number_in(reader->folder, "busnum", 10);
    reader->address = number_in(reader->folder, "devnum", 10);
    snprintf(reader->name, sizeof reader->name, "usb:%s", entry);
    snprintf(reader->title, sizeof reader->title, "%s", reader->model->title);
    return true;
}

/* A card has pages of one sector. Any other flash is the host's own. */
static bool describe_mtd(struct attached_reader *reader, const char *entry)
{
    if (number_in(reader->folder, "writesize", 10) != SECTOR_SIZE ||
        number_in(reader->folder, "oobsize", 10) != SPARE_SIZE)
        return false;

    reader->kind = READER_MTD;
    snprintf(reader->name, sizeof reader->name, "/dev/%s", entry);
    snprintf(reader->title, sizeof reader->title, "%s",
             system_attribute(reader->folder, "name").text);
    return true;
}

static bool describe_disk(struct attached_reader *reader, const char *entry)
{
    bool is_removable = starts_with(entry, "sd") && number_in(reader->folder, "removable", 10);
    bool is_sd_card = starts_with(entry, "mmcblk") &&
                      equal(system_attribute(reader->folder, "device/type").text, "SD");
    if (!is_removable && !is_sd_card)
        return false;

    reader->kind = READER_ORDINARY;
    snprintf(reader->name, sizeof reader->name, "/dev/%s", entry);
    snprintf(reader->title, sizeof reader->title, "%s %s",
             is_sd_card ? "SD card" : system_attribute(reader->folder, "device/vendor").text,
             system_attribute(reader->folder, is_sd_card ? "device/name" : "device/model").text);
    trim(reader->title);
    reader->size = SECTOR_SIZE * strtoull(system_attribute(reader->folder, "size").text, NULL, 10);
    return true;
}

/* The kernel also shows a raw reader's card as a disk, which is not another reader. */
static bool is_part_of_another(const reader_list *readers, const struct attached_reader *reader)
{
    vec_each (other, readers)
        if (system_is_below(reader->folder, other->folder))
            return true;
    return false;
}

static bool find_in(const char *parent, describer *describe, reader_list *readers,
                    struct error *err)
{
    AUTO(string_list_free) string_list entries = {0};
    if (!system_list(parent, &entries, err))
        return false;

    vec_each (entry, &entries) {
        struct attached_reader reader = {0};
        snprintf(reader.folder, sizeof reader.folder, "%s/%s", parent, *entry);
        bool is_reader = describe(&reader, *entry) && !is_part_of_another(readers, &reader);
        if (is_reader && !vec_push(readers, err, reader))
            return false;
    }
    return true;
}

bool readers_find(reader_list *readers, struct error *err)
{
    return find_in(USB_DEVICES, describe_usb, readers, err) &&
           find_in(MTD_DEVICES, describe_mtd, readers, err) &&
           find_in(DISKS_FOLDER, describe_disk, readers, err);
}

bool reader_find_disks(const struct attached_reader *reader, string_list *disks, struct error *err)
{
    AUTO(string_list_free) string_list entries = {0};
    if (!system_list(DISKS_FOLDER, &entries, err))
        return false;

    vec_each (entry, &entries) {
        char folder[PATH_MAX];
        snprintf(folder, sizeof folder, DISKS_FOLDER "/%s", *entry);
        if (system_is_below(folder, reader->folder) &&
            !string_list_take(disks, copy_string(*entry, err), err))
            return false;
    }
    return true;
}

static bool is_called(const struct attached_reader *reader, const char *name)
{
    if (equal(reader->name, name) || (name[0] == '/' && is_same_file(reader->name, name)))
        return true;

    char disk[PATH_MAX];
    snprintf(disk, sizeof disk, DISKS_FOLDER "/%s", base_name(name));
    return starts_with(name, "/dev/") && system_is_below(disk, reader->folder);
}

const struct attached_reader *reader_called(const reader_list *readers, const char *name)
{
    vec_each (reader, readers)
        if (is_called(reader, name))
            return reader;
    return NULL;
}
