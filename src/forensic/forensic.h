/* The .ssmfs folder of a forensic mount: what recovery finds, without writing it anywhere.
 *
 * A whole recovery is run before the mount starts. Its files become extras of the mount, which are
 * read from the card on demand, under the paths that `recover` would give them. The reports are
 * held in memory, and logical.img shows all the card's sectors. */
#pragma once

#include "fuse/extras.h"
#include "recover/recovery.h"

/* The extras point into it, so it must not move. */
struct forensic_view {
    struct recovery recovery;
    struct run whole_disk; /* the content of logical.img */
};

/* Adds the folder to EXTRAS. The caller should show the warnings of the view's recovery. */
bool forensic_build(struct forensic_view *view, const struct opened *opened, uint32_t effort,
                    struct extras *extras, struct error *err);
void forensic_close(struct forensic_view *view);
