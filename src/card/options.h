/* How to read an image: the same keys on the command line, after mount's -o and in the library. */
#pragma once

#include "flash/smartmedia/writer.h"
#include "identity/profile.h"
#include "volume/file_system.h"

enum { MAX_PREFERRED_BLOCKS = 256 };

/* The strings are the caller's, and must outlive the options. */
struct read_options {
    const char *format; /* one of flash_format_names */
    const char *card;
    const char *spare;
    const char *mapfile;
    enum ecc_mode ecc;
    uint32_t partition; /* 0 for the first that holds a FAT volume; or UNPARTITIONED */
    const char *zone_name;
    struct volume_options volume;
    uint32_t preferred[MAX_PREFERRED_BLOCKS]; /* physical blocks that win against their rivals */
    size_t preferred_count;
    uint64_t max_unpacked;
    bool no_barriers;
};

struct read_options read_options_default(void);

/* Cuts the next key or key=value off a list with commas, in place. A backslash protects a comma. */
bool next_option(char **list, char **key, char **value);

/* The formats that can be written. */
bool parse_output_format(const char *text, enum dump_format *format, struct error *err);

/* VALUE is NULL for a key that stands alone. An unknown key fails with ENOENT. */
bool read_options_set(struct read_options *options, const char *key, const char *value,
                      struct error *err);
