/* Copying live files out to a host folder. */
#pragma once

#include "base/progress.h"
#include "host/outdir.h"
#include "volume/volume.h"

struct extraction {
    const struct volume *volume;
    const char *folder;
    struct output_rules rules;
    bool salvage;        /* write damaged files too, with the best bytes there are */
    uint64_t max_output; /* 0 for the default */
    struct progress *progress;
    struct findings *findings; /* gets a line for each file or folder that is not whole */
};

/* Each of TOPS goes to its own path below the folder. Damage does not stop it. */
bool extract(const struct extraction *extraction, const node_list *tops, struct error *err);
