/* Partition tables: an MBR with its chains of extended partitions, or a GPT.
 *
 * Both are read into one list of partitions. An extended partition is not in that list, but the
 * logical ones inside it are. A table made on a medium with large sectors counts in those, but all
 * positions here are in our sectors of 512 bytes. A damaged table gives what can be read of it, and
 * is no error. room.h says what a table leaves to one volume. */
#pragma once

#include "base/bounds.h"
#include "disk/disk.h"

struct sector_range {
    uint64_t start, sectors;
};

static inline uint64_t range_end(struct sector_range range)
{
    return range.start + range.sectors;
}

static inline bool range_holds(struct sector_range range, uint64_t sector)
{
    return sector >= range.start && sector < range_end(range);
}

enum { GUID_SIZE = 16 };

/* With its bytes in the order in which a GPT stores them. */
struct guid {
    uint8_t bytes[GUID_SIZE];
};

struct partition {
    uint32_t number; /* as Linux counts: 1 to 4, then the logical ones from 5 */
    uint8_t type;    /* TYPE_GPT for all of a GPT's */
    struct guid gpt_type;
    bool active;
    bool is_efi_system; /* a firmware's own FAT volume, which is rarely the one that is wanted */
    uint64_t start, sectors;
};

enum { TYPE_GPT = 0xEE };

/* Whether an MBR's type is one of FAT's, hidden or not. */
bool is_fat_type(uint8_t type);

/* Whether it is that of an extended partition. */
bool is_extended_type(uint8_t type);

enum { MBR_DISK_SIGNATURE = 0x1B8, MBR_ENTRIES = 4, MBR_ENTRY_OFFSET = 0x1BE, MBR_ENTRY_SIZE = 16 };

/* Offsets within an entry. */
enum {
    MBR_ENTRY_STATUS = 0,
    MBR_ENTRY_FIRST_CHS = 1,
    MBR_ENTRY_TYPE = 4,
    MBR_ENTRY_LAST_CHS = 5,
    MBR_ENTRY_START = 8,
    MBR_ENTRY_SECTORS = 12
};

struct partition_table {
    VEC(struct partition) partitions;
    bool chain_broken; /* it loops, is too long, or leads to a sector that is no table */
    uint32_t scale;    /* how many of our sectors make one of the table's */
    bool is_gpt;
    bool from_backup; /* the first GPT is damaged, so this is its backup */
    bool lacks_mbr;   /* a GPT has lost its protective MBR */
    bool is_salvaged; /* see partitions_salvage */
    uint64_t disk_sectors;

    /* Where the table itself lies: the MBR and the links of each chain, or both copies of a GPT. */
    struct sector_range records[1 + MBR_ENTRIES * (MAX_PARTITION_TABLES + 1)];
    size_t record_count;
};

/* The geometry by which an MBR gives positions for old systems. */
struct chs {
    uint32_t cylinders, heads, sectors;
};

enum { BOOT_SIGNATURE_OFFSET = 510, BOOT_SIGNATURE = 0xAA55 };

static inline bool has_boot_signature(const uint8_t *sector)
{
    return get_le16(sector + BOOT_SIGNATURE_OFFSET) == BOOT_SIGNATURE;
}

/* Leaves TABLE empty if sector 0 is no partition table. */
bool partitions_read(struct disk *disk, struct partition_table *table, struct error *err);

/* The same for a disk that is known to have no volume at sector 0. If that sector makes no sense as
 * a whole, but ends like an MBR or leads to a volume, this takes those of its entries that look
 * sound or lie within the disk. */
bool partitions_salvage(struct disk *disk, struct partition_table *table, struct error *err);

/* Leaves in such an MBR only those entries, each with a valid status. */
void mbr_clear_nonsense(uint8_t *mbr, uint64_t disk_sectors);

/* Entries are numbered from 1. */
static inline uint8_t *mbr_entry(uint8_t *mbr, uint32_t number)
{
    return mbr + MBR_ENTRY_OFFSET + (size_t)(number - 1) * MBR_ENTRY_SIZE;
}

/* The number of an entry that has this START already, or else of one that is not in use, or 0. */
uint32_t mbr_entry_for(const uint8_t *mbr, uint64_t start);

/* gpt.c: leaves TABLE alone if neither the GPT nor its backup is sound. */
bool gpt_read(struct disk *disk, struct partition_table *table, struct error *err);

/* Writes the protective MBR and the first GPT anew, as far as TABLE says that they are lost. */
bool gpt_restore(struct disk *disk, const struct partition_table *table, struct error *err);

/* Each copy of a new GPT is a header and 128 entries. The first follows the protective MBR, and the
 * backup ends the disk. */
enum { GPT_COPY_SECTORS = 33 };

/* A GPT with one partition. */
struct new_gpt {
    struct guid disk_id, partition_id, type;
    struct sector_range partition;
};

/* Writes the protective MBR and both copies. */
bool gpt_write(struct disk *disk, const struct new_gpt *gpt, struct error *err);

/* Whether SECTOR begins like the header of a GPT. */
bool is_gpt_header(const uint8_t *sector);

/* Fills SECTOR with an MBR that has one partition. */
void mbr_make(const struct partition *partition, struct chs chs, uint8_t *sector);
