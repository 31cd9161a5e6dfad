/* The entries of an exFAT folder.
 *
 * A folder is a row of 32-byte slots. A file takes a set of them: a primary slot with its times and
 * attributes, a stream slot with its size and first cluster, one slot for each 15 characters of its
 * name, and any that a vendor adds. A checksum covers the set, so it can be recognised anywhere on
 * a card. Deleting a file only clears the top bit of each slot's first byte. */
#pragma once

#include "base/text.h"
#include "volume/node.h"

/* The first byte of a slot. */
enum {
    TYPE_END = 0x00,
    TYPE_BITMAP = 0x81,
    TYPE_UPCASE = 0x82,
    TYPE_LABEL = 0x83,
    TYPE_FILE = 0x85,
    TYPE_STREAM = 0xC0,
    TYPE_NAME = 0xC1,

    TYPE_BIT_BENIGN = 0x20, /* a reader that does not know the type may pass over it */
    TYPE_BIT_SECONDARY = 0x40,
    TYPE_BIT_IN_USE = 0x80,
};

enum {
    EXFAT_MOST_SET_SLOTS = 256,
    EXFAT_LONGEST_NAME = 255, /* in UTF-16 code units */
    EXFAT_SECTOR_SLOTS = SECTOR_SIZE / SLOT_SIZE,
    EXFAT_LARGEST_FOLDER = 256 << 20, /* bytes */
};

/* The clusters that a slot lays claim to. */
struct exfat_allocation {
    uint64_t bytes;
    uint32_t cluster;
    bool is_contiguous; /* they lie in one run, and the FAT says nothing of them */
};

/* Gathers slots into sets. It starts as zeros. */
struct exfat_set {
    uint8_t slots[EXFAT_MOST_SET_SLOTS][SLOT_SIZE];
    unsigned count, wanted;
    uint64_t strays; /* slots in use that have turned out to belong to no whole set */
};

/* Takes the next slot of a folder. True if that completes a set, in use or deleted, which is valid
 * until the next call. */
bool exfat_set_feed(struct exfat_set *set, const uint8_t *slot);

/* Gives up the set that is under way, as at the end of a folder or at a gap in it. */
void exfat_set_abandon(struct exfat_set *set);

static inline bool exfat_set_is_under_way(const struct exfat_set *set)
{
    return set->count < set->wanted;
}

/* The type that the primary slot has, or had before it was deleted. */
static inline uint8_t exfat_set_type(const struct exfat_set *set)
{
    return set->slots[0][0] | TYPE_BIT_IN_USE;
}

static inline bool exfat_set_is_deleted(const struct exfat_set *set)
{
    return !(set->slots[0][0] & TYPE_BIT_IN_USE);
}

/* What a slot of any type claims. The cluster is 0 if it claims nothing. */
struct exfat_allocation exfat_slot_allocation(const uint8_t *slot);

/* What a file's or a folder's set says. */
struct exfat_file {
    struct file_entry entry; /* a folder's size is 0 here, as readers expect */
    struct exfat_allocation allocation;
    uint16_t name[EXFAT_LONGEST_NAME];
    unsigned name_length;
    uint16_t name_hash;

    bool has_right_checksum;
    bool has_impossible_length; /* more bytes are called valid than it has */
    bool has_unknown_slot;      /* of a type that a reader must not pass over */
};

/* False if the set is of another type, or lacks its stream or part of its name. */
bool exfat_set_decode(const struct exfat_set *set, struct exfat_file *file);

/* Appends the name in UTF-8, altered only where it could not be part of a path. */
void exfat_add_name(const struct exfat_file *file, struct text *name);

/* Appends the text of a label's slot. */
void exfat_add_label(const uint8_t *slot, struct text *label);

/* Whether a sector, seen alone, holds entries of files. */
bool exfat_sector_has_entries(const uint8_t *sector);

/* One step of the checksum of a set, and of the hash of a name. */
static inline uint16_t exfat_sum16(uint16_t sum, uint8_t byte)
{
    return (uint16_t)((sum << 15 | sum >> 1) + byte);
}
