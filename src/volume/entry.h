/* What a folder records of a file, whichever file system it is in.
 *
 * A live file has such an entry, and so may a deleted one. The name is kept apart, since it has no
 * fixed size. */
#pragma once

#include "volume/time.h"

/* FAT and exFAT give these bits the same meanings, and libssmfs hands them out as they are. */
enum {
    ATTRIBUTE_READ_ONLY = 0x01,
    ATTRIBUTE_HIDDEN = 0x02,
    ATTRIBUTE_SYSTEM = 0x04,
    ATTRIBUTE_FOLDER = 0x10,
    ATTRIBUTE_ARCHIVE = 0x20,
};

struct format;

struct file_entry {
    uint64_t size;

    /* So many bytes at the end were set aside for the file, but are not recorded as written. They
     * read as zeros. FAT has no such bytes. */
    uint64_t unwritten;

    uint32_t cluster; /* the first; 0 if it has none */
    uint8_t attributes;
    struct file_time created, modified, accessed;
    const struct format *promised; /* by the name's extension; NULL if that names no format */
};

static inline bool file_entry_is_folder(const struct file_entry *entry)
{
    return entry->attributes & ATTRIBUTE_FOLDER;
}

/* The rank of the later of the two times that writing a file sets. */
static inline uint64_t file_entry_newest(const struct file_entry *entry)
{
    uint64_t created = file_time_rank(entry->created), modified = file_time_rank(entry->modified);
    return created > modified ? created : modified;
}

/* The same time in hundredths of a second since 1970, for comparing entries whose writers may have
 * been in different zones. ZONE is for a time without an offset of its own. */
int64_t file_entry_written_at(const struct file_entry *entry, enum time_zone zone);

/* "drhsa", with a dash for each attribute that is not set. */
struct attributes_text {
    char text[6];
};
struct attributes_text attributes_text(uint8_t attributes);
