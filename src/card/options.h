/* The reading options say how an image is to be read.
 *
 * They have the same keys on the command line, after mount's -o and in the library. Each of those
 * starts from read_options_default, and passes every key and value to read_options_set. */
#pragma once

#include "flash/smartmedia/writer.h"
#include "identity/profile.h"
#include "volume/file_system.h"

enum { MAX_PREFERRED_BLOCKS = 256 };

/* The strings are the caller's, and must outlive the options. */
struct read_options {
    const char *format;  /* required: the dump format, as one of flash_format_names */
    const char *card;    /* a profile's name; NULL to go by the image */
    const char *spare;   /* the file of spare areas; NULL to look beside the image */
    const char *mapfile; /* a path, or "none"; NULL to look beside the image */
    enum ecc_mode ecc;
    uint32_t partition;    /* 0 for the first that holds a volume; or UNPARTITIONED */
    const char *zone_name; /* required: the time zone of `volume`, as the user named it */
    struct volume_options volume;
    uint32_t preferred[MAX_PREFERRED_BLOCKS]; /* physical blocks that win against their rivals */
    size_t preferred_count;
    uint64_t max_unpacked; /* the most bytes that a compressed image may unpack to */
    bool no_barriers;      /* writing does not wait for the host's disk between its steps */
};

/* Options that have every required field. */
struct read_options read_options_default(void);

/* Cuts the next key or key=value off a list with commas, in place, and returns false at its end.
 * *VALUE is NULL for a key that stands alone. A backslash protects a comma or another backslash. */
bool next_option(char **list, char **key, char **value);

/* Accepts the name of a dump format that can be written. */
bool parse_output_format(const char *text, enum dump_format *format, struct error *err);

/* VALUE is NULL for a key that stands alone. An unknown key fails with ENOENT. */
bool read_options_set(struct read_options *options, const char *key, const char *value,
                      struct error *err);
