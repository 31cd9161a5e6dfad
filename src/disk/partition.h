/* The MBR with its chain of extended partition tables, or a GPT. Positions are in our sectors of
 * 512 bytes, whatever the table counts in. */
#pragma once

#include "disk/disk.h"

struct partition {
    uint32_t number; /* as Linux counts: 1 to 4, then the logical ones from 5 */
    uint8_t type;    /* TYPE_GPT for all of a GPT's */
    bool active;
    bool is_efi_system; /* a firmware's own FAT volume, which is rarely the one that is wanted */
    uint64_t start, sectors;
};

enum { TYPE_GPT = 0xEE };

struct partition_table {
    VEC(struct partition) partitions;
    bool chain_broken; /* it loops, is too long, or leads to a sector that is no table */
    uint32_t unit;     /* sectors in one of the table's own */
    bool is_gpt, from_backup, lacks_mbr;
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

/* gpt.c: leaves TABLE alone if neither the GPT nor its backup is sound. */
bool gpt_read(struct disk *disk, struct partition_table *table, struct error *err);

/* Writes the protective MBR and the first GPT anew, as far as TABLE says that they are lost. */
bool gpt_restore(struct disk *disk, const struct partition_table *table, struct error *err);

/* Fills SECTOR with an MBR that has one partition. */
void mbr_make(const struct partition *partition, struct chs chs, uint8_t *sector);
