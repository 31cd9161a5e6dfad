/* The outline of an ISO base media file: the row of boxes at its top level.
 *
 * Nothing marks the end of that row, and a writer may put boxes of its own anywhere in it. So a box
 * with an unknown tag is taken to be the file's if a known box follows it, or if it is too orderly
 * to be the chance bytes that lie after a file. */
#pragma once

#include "formats/bmff/box.h"

struct outline {
    uint64_t length; /* Up to the end of the last whole box. */

    /* The first box of each kind, if it is whole. */
    struct box index; /* "moov", which describes tracks. */
    struct box items; /* "meta", which in HEIF describes still pictures. */
    struct box media; /* "mdat" */

    /* Why the row stops at `length`, if it is not for lack of a further box. */
    bool is_cut;         /* A known box reaches beyond the source's end. */
    uint64_t open_media; /* Where media begin whose box gives no real size, or 0. */
};

struct outline outline_read(struct window *window);

/* The first box, "ftyp", names the file's main brand here. Further brands follow a version. */
enum { MAIN_BRAND = 8, FURTHER_BRANDS = 16 };

/* Whether the file names any of these BRANDS. */
bool file_has_brand(struct window *window, const char *const *brands);
