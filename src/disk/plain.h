/* A plain image as a disk: sector N lies at byte 512 * N, and there is no ECC.
 *
 * A sector is good, unless the image says that it was never read, which makes it unreadable, or
 * that its place is a guess, which makes it suspect. */
#pragma once

#include "disk/disk.h"
#include "image/image.h"

struct plain_disk {
    struct disk disk;
    const struct image *image;
};

/* The disk borrows IMAGE, starts read-only, and needs no closing. */
void plain_disk_init(struct plain_disk *plain, const struct image *image);
