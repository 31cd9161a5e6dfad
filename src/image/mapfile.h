/* The records that rescue tools keep of what they could not read.
 *
 * Nothing in an image shows which of its bytes were never read, so these files are the only
 * evidence of that. Two dialects are read: GNU ddrescue's mapfile, which counts in bytes, and the
 * progress log of OpenSuperClone and HDDSuperClone, which counts in sectors. Both give positions on
 * the medium that was read. The parser turns those into offsets in the image, which differ if the
 * tool was told to write elsewhere than it read. ssmfs writes ddrescue's dialect. */
#pragma once

#include "base/text.h"
#include "image/spans.h"

/* A name on Linux has at most 255 bytes. */
enum { MAPFILE_NAME_SIZE = 256 };

struct mapfile {
    span_list unread;  /* in order. It comes first, so that AUTO_FREE frees it */
    uint64_t end;      /* of all that it lists */
    uint64_t read_end; /* of the last range that was read */

    /* What was never tried at the front, if the file does not say how the tool was run. The image
     * may then begin only after it. */
    uint64_t untried_front;

    char image_name[MAPFILE_NAME_SIZE]; /* as the tool was told it, less the folder; or empty */
    bool is_recognised; /* it begins as a mapfile does, even if it could not be parsed */
    bool is_cut_off;    /* its last line is not whole, so any number of lines may be missing */
    bool is_by_ssmfs;
};

/* Fails, naming the line, if any but the last is not understood or if no range is listed. */
bool mapfile_parse(const char *text, struct mapfile *map, struct error *err);

/* Writes the mapfile of an image of SIZE bytes. UNREAD must be in order. */
void mapfile_format(const span_list *unread, uint64_t size, struct text *out);
