/* GNU ddrescue's mapfiles, which say what was never read of an image. */
#pragma once

#include "base/text.h"
#include "image/spans.h"

struct mapfile {
    span_list unread;  /* first, so that AUTO_FREE frees it */
    uint64_t end;      /* of all that it lists */
    uint64_t read_end; /* of the last range that was read */
};

bool mapfile_parse(const char *text, struct mapfile *map, struct error *err);

/* UNREAD is in order. */
void mapfile_format(const span_list *unread, uint64_t size, struct text *out);

/* Whether an image of that name and size would be given a mapfile that lies beside it. */
bool mapfile_is_beside(const char *image, uint64_t size, bool *is_beside, struct error *err);
