/* The card readers that are attached to the host.
 *
 * Three kinds hand over a card's raw pages: two families of USB readers, and any NAND device that
 * the kernel shows as /dev/mtdN. An ordinary reader shows only sectors, and is listed so that its
 * owner can be told what to do instead. All of this comes from /sys. Listing opens no device, needs
 * no privilege and does not load libusb. */
#pragma once

#include "reader/system.h"

#define DISKS_FOLDER "/sys/block"

enum reader_kind { READER_ALAUDA, READER_EUSB, READER_MTD, READER_ORDINARY };

struct usb_model {
    uint16_t vendor, product;
    enum reader_kind kind;
    const char *title;
    bool needs_waking; /* it wants two requests and a sense command before any other */
};

enum { READER_NAME_SIZE = 64, READER_TITLE_SIZE = 2 * ATTRIBUTE_SIZE + 16 };

struct attached_reader {
    enum reader_kind kind;
    char name[READER_NAME_SIZE];   /* by which the user chooses it: usb:1-2, /dev/mtd0, /dev/sdb */
    char title[READER_TITLE_SIZE]; /* for people */
    char folder[2 * READER_NAME_SIZE]; /* in /sys */

    /* Only for the two USB families. */
    const struct usb_model *model;
    unsigned bus, address;

    uint64_t size; /* only for an ordinary reader: of its card, or 0 if it has none */
};

typedef VEC(struct attached_reader) reader_list;

/* Appends those that give raw pages, and then the ordinary ones. */
bool readers_find(reader_list *readers, struct error *err);

/* The one that has this NAME, or whose card the kernel shows as that disk. NULL if there is none.
 */
const struct attached_reader *reader_called(const reader_list *readers, const char *name);

/* Appends the names, such as sdb, of the block devices that the kernel makes of READER's cards. */
bool reader_find_disks(const struct attached_reader *reader, string_list *disks, struct error *err);
