/* The file format interface: recognising a file, finding where it ends, and judging whether it is
 * whole. Nothing here knows of cards, and nothing above names a format. */
#pragma once

#include "disk/content.h"
#include "host/store.h"

#include <time.h>

enum verdict {
    VERDICT_UNKNOWN, /* of no format that we know */
    VERDICT_INVALID,
    VERDICT_UNFINISHED, /* a recording whose writer never came back to its header */
    VERDICT_FLAWED,     /* the structure holds, but some of what it holds cannot be right */
    VERDICT_PLAUSIBLE,  /* the structure holds, but it says little of the bytes within */
    VERDICT_PROVEN,     /* a wrong piece would almost surely have shown */
};

/* Whether nothing was found wrong with the file. */
static inline bool verdict_is_valid(enum verdict verdict)
{
    return verdict == VERDICT_PLAUSIBLE || verdict == VERDICT_PROVEN;
}

/* How much of a file its format lets us check, from least to most. */
enum scrutiny {
    SCRUTINY_HEADER,   /* nothing after the header shows that the bytes are the file's own */
    SCRUTINY_OUTLINE,  /* a few large pieces, which can span other files without noticing */
    SCRUTINY_FRAMES,   /* tagged pieces all the way through */
    SCRUTINY_DECODING, /* every byte is decoded, though a few wrong bits can pass */
    SCRUTINY_CHECKSUM,
};

enum { FORMAT_HEAD_SIZE = 20 };

struct window;
struct continuation;
struct mending;

/* Bytes that close a file which is cut short, so that viewers show what there is. */
struct ending {
    uint8_t size, bytes[7];
};

struct measurement {
    const struct format *format;
    enum verdict verdict;
    uint64_t length;       /* by its structure; if invalid, as far as that holds */
    const char *extension; /* the format's, unless the content shows a more exact one */
    bool end_is_marked;    /* something lay at the end that the start had promised */
    bool may_be_inner;     /* it could well be a part of another file, such as a thumbnail */
    uint64_t effort;       /* bytes read */
};

struct format {
    const char *name, *extension;
    const char *extensions; /* on a card, three letters each */
    enum scrutiny scrutiny;
    bool (*recognise)(const uint8_t head[FORMAT_HEAD_SIZE]);
    /* Gives the verdict, and fills in what else it learns. */
    enum verdict (*measure)(struct window *window, struct measurement *found);

    /* The rest may be NULL. This one looks deeper into a file whose structure holds. */
    enum verdict (*validate)(struct window *window);
    /* Whether a start is of a kind that also occurs within files, going by its first sector. */
    bool (*may_be_inner)(const uint8_t *bytes, size_t size);
    /* When it was made, by the writer's clock. Leaves *WALL alone if it does not say. */
    void (*read_time)(struct window *window, struct tm *wall);
    /* Whether some whole unit of a valid file holds nothing that was checked. */
    bool (*has_unchecked_unit)(struct window *window, uint32_t unit_bytes);
    /* Only for a format whose writers add bytes after its end. */
    bool (*could_be_trailer)(const uint8_t *bytes, size_t size);
    /* A small picture for the report, of type image/PREVIEW_TYPE. It may stay empty. */
    const char *preview_type;
    bool (*preview)(const struct content *content, byte_list *picture, struct error *err);
    /* Tells which fragment comes next: see continuation.h. */
    const struct continuation *continuation;
    struct ending (*ending)(void);
    /* See mending.h. The source may have lost its signature. */
    bool (*mend)(struct mending *mending, struct error *err);

    bool is_recording;  /* it is written as it happens, so a flat battery can cut it off */
    bool ends_unmarked; /* it only stops, so a hole looks like its end */
};

/* Each gives NULL if there is no such format. */
const struct format *format_at(size_t index);
const struct format *format_recognise(const uint8_t head[FORMAT_HEAD_SIZE]);
const struct format *format_of_extension(const uint8_t extension[3]);

enum { MAX_FORMATS = 32 };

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

/* SOURCE may go on beyond the file's real end. */
bool format_measure(const struct content *source, struct measurement *measurement,
                    struct error *err);

bool format_has_unchecked_unit(const struct format *format, const struct content *source,
                               uint32_t unit_bytes, bool *yes, struct error *err);

/* *WALL has the year 0 if the file does not say. */
bool format_read_time(const struct format *format, const struct content *source, struct tm *wall,
                      struct error *err);
