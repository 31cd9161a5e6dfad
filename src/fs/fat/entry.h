/* The slots of a folder.
 *
 * A folder is an array of 32-byte slots. A file or subfolder has one short entry, which holds its
 * 8.3 name, times, first cluster and size. If it has a long name, that lies in the slots just
 * before, in pieces of 13 UTF-16 code units, the last piece first. Each piece holds a checksum of
 * the short name. A slot's first byte can also say that it is deleted, or that the folder ends
 * there. */
#pragma once

#include "base/charset.h"
#include "base/clock.h"
#include "fs/fat/layout.h"

/* Besides those of volume/entry.h. */
enum {
    ATTRIBUTE_LABEL = 0x08,
    ATTRIBUTE_LEAVING = 0x80, /* see fat_entry_is_leaving */
    ATTRIBUTES_LONG_NAME = 0x0F,
};

/* The bits of an entry's byte 12, which the specification reserves and Windows uses. */
enum entry_flag {
    FLAG_LEAVING = 0x04, /* see fat_entry_is_leaving */
    FLAG_LOWER_BASE = 0x08,
    FLAG_LOWER_EXTENSION = 0x10,
    FLAGS_OF_NAME = FLAG_LOWER_BASE | FLAG_LOWER_EXTENSION,
    FLAGS_NOT_OURS = 0xFF & ~(FLAGS_OF_NAME | FLAG_LEAVING),
};

/* What a slot's first byte may be. A name that starts with E5 is stored with 05 in its place. */
enum { SLOT_END = 0x00, SLOT_DELETED = 0xE5, SLOT_STANDS_FOR_E5 = 0x05 };

enum { BASE_SIZE = 8 }; /* the bytes of a short name before its extension */

enum {
    LONG_NAME_CODE_UNITS = 255,
    CODE_UNITS_IN_SLOT = 13,
    MAX_LONG_SLOTS = 20,
    MAX_NAME_SLOTS = MAX_LONG_SLOTS + 1, /* with the short entry */
};

enum {
    LONG_SLOT_FIRST = 0x40,  /* set in the sequence number of the piece that is stored first */
    LONG_SLOT_CHECKSUM = 13, /* where a piece has the checksum */
};

/* UTF-16 stores a character beyond FFFF as two code units, which hold ten bits each. */
enum {
    HIGH_SURROGATE = 0xD800,
    LOW_SURROGATE = 0xDC00,
    SURROGATE_BITS = 10,
    SURROGATE_MASK = (1 << SURROGATE_BITS) - 1,
    FIRST_PAIRED_CHARACTER = 0x10000,
};

/* A time as dos_time_pack gives it, so that later is larger. */
typedef uint32_t fat_stamp;

static inline fat_stamp stamp_date(fat_stamp stamp)
{
    return stamp & 0xFFFF0000;
}

/* A short entry. Encoding one that was decoded gives the same 32 bytes. */
struct fat_entry {
    uint8_t name[SHORT_NAME_SIZE];
    uint8_t attributes;
    uint8_t flags;
    uint8_t created_centiseconds;
    fat_stamp created, modified, accessed;
    uint32_t cluster, size;
    /* Other systems' use of the cluster's high word and of a folder's size, to be written back. */
    uint16_t foreign_word;
    uint32_t foreign_size;
};

/* BITS is the FAT's type, since only FAT32 has a high word of the cluster. */
struct fat_entry fat_entry_decode(const uint8_t *slot, unsigned bits);
void fat_entry_encode(const struct fat_entry *entry, uint8_t *slot);
struct file_entry fat_entry_for_readers(const struct fat_entry *entry);

static inline bool fat_entry_is_folder(const struct fat_entry *entry)
{
    return entry->attributes & ATTRIBUTE_FOLDER;
}

/* Our mark on the old name during a rename. A crash can leave both names, which could otherwise not
 * be told from a cross-link. It is a flag, unless another system uses the flags, as Windows does
 * for encrypted files, and then it is an attribute. */
static inline bool fat_entry_is_leaving(const struct fat_entry *entry)
{
    return entry->flags & FLAGS_NOT_OURS ? entry->attributes & ATTRIBUTE_LEAVING
                                         : entry->flags & FLAG_LEAVING;
}

static inline void fat_entry_set_leaving(struct fat_entry *entry, bool leaving)
{
    if (fat_entry_is_leaving(entry) == leaving)
        return;
    if (entry->flags & FLAGS_NOT_OURS)
        entry->attributes ^= ATTRIBUTE_LEAVING;
    else
        entry->flags ^= FLAG_LEAVING;
}

/* Gives an entry another name, and keeps the flags that belong to its content. */
static inline void fat_entry_set_name(struct fat_entry *entry, const uint8_t *name, uint8_t flags)
{
    memcpy(entry->name, name, SHORT_NAME_SIZE);
    entry->flags = (uint8_t)((entry->flags & ~FLAGS_OF_NAME) | (flags & FLAGS_OF_NAME));
}

static inline bool slot_is_long_name(const uint8_t *slot)
{
    return (slot[SHORT_NAME_SIZE] & 0x3F) == ATTRIBUTES_LONG_NAME;
}

/* 1 for ".", 2 for "..", else 0. */
unsigned slot_dots(const uint8_t *slot);

/* Whether a program could have written this slot, as opposed to its being garbage. */
bool slot_is_plausible(const uint8_t *slot);

/* Appends "NAME.EXT", in lower case where FLAGS say so. */
void short_name_text(const struct charset *charset, const uint8_t *name, uint8_t flags,
                     struct text *out);
uint8_t short_name_checksum(const uint8_t *name);

struct long_name {
    uint16_t code_units[MAX_LONG_SLOTS * CODE_UNITS_IN_SLOT];
    size_t length;
};

static inline uint32_t long_name_slots(const struct long_name *name)
{
    return (uint32_t)divide_up(name->length, CODE_UNITS_IN_SLOT);
}

/* Fills the slots that precede the short entry. */
void long_name_encode(const struct long_name *name, uint8_t checksum, uint8_t *slots);

/* Appends the name in the COUNT slots that precede a short entry. False if it is unusable. */
bool long_name_text(const uint8_t *slots, uint32_t count, struct text *out);
