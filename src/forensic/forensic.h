/* The .ssmfs folder of a forensic mount: what recovery finds, without writing it anywhere. */
#pragma once

#include "fuse/extras.h"
#include "recover/recovery.h"

/* The extras point into it, so it must not move. */
struct forensic_view {
    struct recovery recovery;
    struct run whole_disk;
};

bool forensic_build(struct forensic_view *view, const struct opened *opened, uint32_t effort,
                    struct extras *extras, struct error *err);
void forensic_close(struct forensic_view *view);
