/* The interface to file formats, such as JPEG or WAV.
 *
 * A file format is one `struct format`. It recognises a file by its first bytes, and then measures
 * it: it follows the file's structure to find where the file ends, and gives a verdict on whether
 * it is whole. That is enough for the file to be carved and validated. Optional hooks let it be
 * dated, previewed, put together from fragments (continuation.h) and mended (mending.h).
 *
 * A format reads through a window (window.h) onto some content, which may go on beyond the file's
 * real end. Nothing here knows of cards, and no layer above names a particular format. */
#pragma once

#include "disk/content.h"
#include "host/store.h"

#include <time.h>

/* From worst to best, so that the better of two readings of a file has the greater verdict. */
enum verdict {
    VERDICT_UNKNOWN,    /* It is of no format that we know. */
    VERDICT_INVALID,    /* Its structure breaks before its end. */
    VERDICT_UNFINISHED, /* It is a recording whose writer never came back to its header. */
    VERDICT_FLAWED,     /* The structure holds, but some of what it holds cannot be right. */
    VERDICT_PLAUSIBLE,  /* The structure holds, but says little of the bytes within. */
    VERDICT_PROVEN,     /* A wrong fragment would almost surely have shown. */
};

/* Whether nothing was found wrong with the file. */
static inline bool verdict_is_valid(enum verdict verdict)
{
    return verdict == VERDICT_PLAUSIBLE || verdict == VERDICT_PROVEN;
}

/* How much of a file its format lets us check, from least to most. */
enum scrutiny {
    SCRUTINY_HEADER,   /* Nothing after the header shows that the bytes are the file's own. */
    SCRUTINY_OUTLINE,  /* It has a few large parts, which can span other files unnoticed. */
    SCRUTINY_FRAMES,   /* It has small tagged parts all the way through. */
    SCRUTINY_DECODING, /* Every byte is decoded, though a few wrong bits can pass. */
    SCRUTINY_CHECKSUM, /* Checksums cover its content. */
};

/* A format is recognised by so many of a file's first bytes. */
enum { FORMAT_HEAD_SIZE = 20 };

/* The table of formats has fewer than so many. */
enum { MAX_FORMATS = 32 };

/* An 8.3 name keeps so many letters of an extension, in capitals and padded with blanks. */
enum { SHORT_EXTENSION_SIZE = 3 };

/* A list of strings that ends with NULL, such as STRINGS("JPG", "JPEG"). */
#define STRINGS(...) ((const char *const[]){__VA_ARGS__, NULL})

struct window;
struct continuation;
struct mending;

/* Bytes that close a file which is cut short, so that viewers show what there is. */
struct ending {
    uint8_t size;
    uint8_t bytes[7];
};

/* What has become of the further parts that a file declares, such as a JPEG's second picture. Where
 * one is lacking, the file's length and verdict are those of what comes before that part. */
enum parts {
    PARTS_WHOLE,  /* All are there, or it declares none. */
    PARTS_PADDED, /* All are there, and the length takes in padding that is only presumed. */
    PARTS_ABSENT, /* One is not in its place. An editor may have dropped it, and left the index. */
    PARTS_BROKEN, /* One is in its place, but its structure breaks. */
};

/* What measuring has learnt of a file. A format's `measure` sets `length`, and may set `extension`,
 * `parts`, `end_is_marked` and `preview_offset`. The rest is set for it. */
struct measurement {
    const struct format *format; /* NULL if the verdict is VERDICT_UNKNOWN. */
    enum verdict verdict;
    uint64_t length;       /* By its structure. For an invalid file, as far as that holds. */
    const char *extension; /* The format's, unless the content shows a more exact one. */
    enum parts parts;
    bool end_is_marked; /* Something lay at the end that the start had promised. */
    bool may_be_inner;  /* It could well be a part of another file, such as a thumbnail. */
    uint64_t effort;    /* How many bytes were read. */

    /* Where the header places a picture that is part of the file, or 0. */
    uint64_t preview_offset;
};

struct format {
    /* Required: its name in reports, such as "JPEG". */
    const char *name;

    /* Required: the extension that carved files get, such as "jpg". It may be of any length. */
    const char *extension;

    /* Required: whether a file of this format could start with these bytes. It is asked of every
     * sector of a card, so it must be quick. */
    bool (*recognise)(const uint8_t head[FORMAT_HEAD_SIZE]);

    /* Required: follows a recognised file, sets `found->length`, which starts at 0, and gives the
     * verdict. VERDICT_UNKNOWN takes the recognition back. */
    enum verdict (*measure)(struct window *window, struct measurement *found);

    /* All the rest is optional. */

    /* The extensions by which a file's name promises this format, such as STRINGS("HEIC", "HEIF").
     * A file with such a name and other content is in doubt. They may be of any length, but only
     * what an 8.3 name keeps of them is compared. By default no name promises the format. */
    const char *const *extensions;

    enum scrutiny scrutiny; /* The default is SCRUTINY_HEADER, which claims the least. */
    bool is_recording;      /* It is written as it happens, so a flat battery can cut it off. */
    bool ends_unmarked;     /* It simply stops, so a hole looks like its end. */

    /* Looks deeper into a file that `measure` found plausible, and gives the final verdict. */
    enum verdict (*validate)(struct window *window);

    /* Whether a start is of a kind that also occurs within files. BYTES is its first sector, or as
     * much of that as there is, and has at least FORMAT_HEAD_SIZE bytes. */
    bool (*may_be_inner)(const uint8_t *bytes, size_t size);

    /* Reads when the file was made, by its writer's clock. Leaves *WALL alone if it does not say.
     */
    void (*read_time)(struct window *window, struct tm *wall);

    /* Whether a valid file, cut into cells of this size, has a cell in which nothing was checked.
     * Another file's bytes could lie there unnoticed. */
    bool (*has_unchecked_cell)(struct window *window, uint32_t cell_bytes);

    /* For a format whose writers add bytes after its end: whether these could be such bytes. */
    bool (*could_be_trailer)(const uint8_t *bytes, size_t size);

    /* Makes a small picture for the report, or leaves PICTURE empty. Its media type is image/ and
     * then `preview_type`, which is required with this hook. */
    bool (*preview)(const struct content *content, byte_list *picture, struct error *err);
    const char *preview_type;

    /* Tells which fragment comes next. Without it, only files in one run are carved. */
    const struct continuation *continuation;

    /* Gives the format's end mark. Recovery takes a format with one to be a picture that is decoded
     * in full, and keeps even the first part of such a file. */
    struct ending (*ending)(void);

    /* Makes a usable copy of a damaged file, which may have lost its signature. */
    bool (*mend)(struct mending *mending, struct error *err);

    /* What `mend` borrows is how a device records, which any of its files shows, whatever that
     * file's size and even if it is damaged. Otherwise donors are whole, and alike in size. */
    bool lends_settings;

    /* For a film: FFmpeg's name for the format, by which the report gets a frame of it. */
    const char *demuxer;
};

/* Fails, and names the member, if FORMAT or its continuation lacks a required one. The unit tests
 * ask this of every format in the table. */
bool format_check(const struct format *format, struct error *err);

/* The format at INDEX in the table, or NULL just after the last. */
const struct format *format_at(size_t index);

/* The first format that recognises HEAD, or NULL. */
const struct format *format_recognise(const uint8_t head[FORMAT_HEAD_SIZE]);

/* Whether the extension of an 8.3 name promises FORMAT. */
bool format_has_extension(const struct format *format,
                          const uint8_t extension[SHORT_EXTENSION_SIZE]);

/* The first format that the extension of an 8.3 name promises, or NULL. */
const struct format *format_of_extension(const uint8_t extension[SHORT_EXTENSION_SIZE]);

static inline bool format_may_be_inner(const struct format *format, const uint8_t *bytes,
                                       size_t size)
{
    return format->may_be_inner && format->may_be_inner(bytes, size);
}

/* Like format_recognise, but NULL also for a start that may lie within another file. */
static inline const struct format *format_of_start(const uint8_t sector[SECTOR_SIZE])
{
    const struct format *format = format_recognise(sector);
    return format && !format_may_be_inner(format, sector, SECTOR_SIZE) ? format : NULL;
}

/* The functions below never fail because of what a file holds. */

/* Sets *FORMAT to the first that recognises the start of SOURCE, or to NULL. */
bool format_recognise_content(const struct content *source, const struct format **format,
                              struct error *err);

/* Recognises, measures and validates the file with which SOURCE begins. */
bool format_measure(const struct content *source, struct measurement *found, struct error *err);

/* Asks the format's `has_unchecked_cell`. Without that hook the answer is no. */
bool format_has_unchecked_cell(const struct format *format, const struct content *source,
                               uint32_t cell_bytes, bool *yes, struct error *err);

/* *WALL is all zeros if the file does not say when it was made. */
bool format_read_time(const struct format *format, const struct content *source, struct tm *wall,
                      struct error *err);
