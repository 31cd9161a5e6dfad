/* The file formats that cameras and recorders write: recognising them, finding where they end, and
 * judging whether they are whole. Nothing here knows of cards. */
#ifndef SSMFS_MEDIA_MEDIA_H
#define SSMFS_MEDIA_MEDIA_H

#include "disk/content.h"

enum verdict {
    VERDICT_UNKNOWN, /* of no format that we know */
    VERDICT_INVALID,
    VERDICT_PLAUSIBLE, /* the structure holds, but it says little of the bytes within */
    VERDICT_PROVEN,    /* a wrong piece would almost surely have shown */
};

enum media_format {
    MEDIA_NONE,
    MEDIA_JPEG,
    MEDIA_PNG,
    MEDIA_TIFF,
    MEDIA_WAV,
    MEDIA_AVI,
    MEDIA_QUICKTIME,
    MEDIA_MXF,
    MEDIA_FORMATS
};

struct measurement {
    enum media_format format;
    enum verdict verdict;
    uint64_t length; /* by its structure; if invalid, as far as that holds */
    uint64_t effort; /* bytes read */
};

enum { MEDIA_HEAD_SIZE = 16 };

enum media_format media_recognise(const uint8_t head[MEDIA_HEAD_SIZE]);

/* The format that a three-letter FAT extension promises. */
enum media_format media_of_extension(const uint8_t extension[3]);
const char *media_name(enum media_format format);
const char *media_extension(enum media_format format);

bool media_measure(const struct content *source, struct measurement *measurement,
                   struct error *err);

typedef VEC(uint8_t) picture_bytes;

/* A small JPEG of a JPEG, as far as that decodes. Left empty if it does not. */
bool jpeg_thumbnail(const struct content *source, picture_bytes *thumbnail, struct error *err);

#endif
