/* The JPEG file format, which is the only one with every hook.
 *
 * jpeg.c holds its descriptor, and measures a file with our own decoder (walker.h). The hooks that
 * are declared here lie in other files: those that use libjpeg-turbo, the continuation that is
 * built on the walker, and mending, whose steps salvage.h describes. */
#pragma once

#include "formats/continuation.h"
#include "formats/jpeg/walker.h"
#include "formats/window.h"

/* library.c */

/* Has libjpeg decode every scan. A picture of a kind that it does not take is plausible. */
enum verdict jpeg_validate(struct window *window);

/* Whether libjpeg would start to decode the picture, with nothing to complain of. */
bool jpeg_header_is_accepted(struct window *window);

/* Makes a small JPEG of as much of the picture as decodes, or leaves PREVIEW empty. */
bool jpeg_preview(const struct content *source, byte_list *preview, struct error *err);

/* continuation.c */
extern const struct continuation jpeg_continuation;

/* mend.c */
bool jpeg_mend(struct mending *mending, struct error *err);
