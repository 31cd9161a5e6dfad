/* The little of Exif that recovery needs. Exif is a TIFF structure, which lies inside a JPEG or is
 * the whole of a camera's raw file. Its offsets count from the structure's own start. */
#pragma once

#include "formats/window.h"

/* Reads when the picture was taken, or else when it was last changed, from the structure at the
 * offset BASE. Leaves *WALL alone if neither is there. */
void exif_read_time(struct window *window, uint64_t base, struct tm *wall);
