/* The MBR and its chain of extended partition tables. */
#pragma once

#include "disk/disk.h"

struct partition {
    uint32_t number; /* as Linux counts: 1 to 4, then the logical ones from 5 */
    uint8_t type;
    bool active;
    uint64_t start, sectors;
};

struct partition_table {
    VEC(struct partition) partitions;
    bool chain_broken; /* it loops, is too long, or leads to a sector that is no table */
};

struct chs {
    uint32_t cylinders, heads, sectors;
};

enum { MBR_ENTRY_OFFSET = 0x1BE, MBR_ENTRY_SIZE = 16 };

static inline bool has_boot_signature(const uint8_t *sector)
{
    return get_le16(sector + 510) == 0xAA55;
}

/* Leaves TABLE empty if sector 0 is no partition table. */
bool partitions_read(struct disk *disk, struct partition_table *table, struct error *err);

/* Fills SECTOR with an MBR that has one partition. */
void mbr_make(const struct partition *partition, struct chs chs, uint8_t *sector);
