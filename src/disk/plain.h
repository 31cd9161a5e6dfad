/* A plain sector image as a disk. */
#pragma once

#include "disk/disk.h"
#include "image/image.h"

struct plain_disk {
    struct disk disk;
    const struct image *image;
};

void plain_disk_init(struct plain_disk *plain, const struct image *image);
