/* The parts of the JPEG format. */
#pragma once

#include "formats/continuation.h"
#include "formats/jpeg/walker.h"
#include "formats/window.h"

/* library.c */
enum verdict jpeg_validate(struct window *window);
/* Whether libjpeg would start to decode the picture, with nothing to complain of. */
bool jpeg_header_is_accepted(struct window *window);
/* A small JPEG of a JPEG, as far as that decodes. */
bool jpeg_thumbnail(const struct content *source, byte_list *thumbnail, struct error *err);

/* continuation.c */
extern const struct continuation jpeg_continuation;

/* mend.c */
bool jpeg_mend(struct mending *mending, struct error *err);
