/* The little that is needed of Exif, which is a TIFF structure inside a JPEG or a raw file. */
#pragma once

#include "formats/window.h"

/* The time at which the picture was taken, from the structure at BASE. */
void exif_read_time(struct window *window, uint64_t base, struct tm *wall);
