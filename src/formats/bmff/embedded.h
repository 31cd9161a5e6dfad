/* A JPEG that lies within another file, from the offset START up to END. It is read as if it were a
 * file of its own. */
#pragma once

#include "formats/window.h"

#define JPEG_SIGNATURE "\xFF\xD8\xFF"

/* Whether it starts as a JPEG does, and libjpeg finds nothing wrong in it. */
bool embedded_jpeg_holds(struct window *window, uint64_t start, uint64_t end);

/* Makes a small JPEG of it, or leaves PICTURE empty. */
bool embedded_jpeg_preview(struct window *window, uint64_t start, uint64_t end, byte_list *picture);
