/* A plain sector image as a disk. */
#ifndef SSMFS_DISK_PLAIN_H
#define SSMFS_DISK_PLAIN_H

#include "disk/disk.h"
#include "host/store.h"

struct plain_disk {
    struct disk disk;
    struct store *store;
};

void plain_disk_init(struct plain_disk *plain, struct store *store);

#endif
