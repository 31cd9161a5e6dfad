/* Copying live files out to a folder of the host.
 *
 * All names are fitted to the host and checked before anything is written. The files are then
 * copied by several threads, and each appears under its name only once it is whole. Damage does not
 * stop an extraction: a file with lost sectors is left out, unless it is to be salvaged, and either
 * way it gets a finding. */
#pragma once

#include "base/progress.h"
#include "host/outdir.h"
#include "volume/volume.h"

struct extraction {
    const struct volume *volume; /* required */
    const char *folder;          /* required; it is made if it does not exist */
    struct output_rules rules;   /* which files of the host may be replaced */
    bool salvage;                /* write damaged files too, with the best bytes there are */
    uint64_t max_output;         /* 0 for the default */
    struct progress *progress;   /* may be NULL */
    struct findings *findings;   /* required: gets a line for whatever is not whole */
};

/* Each of TOPS goes to its own path below the folder, with all that is in it. */
bool extract(const struct extraction *extraction, const node_list *tops, struct error *err);
