/* One image for each row of a table. */
#pragma once

#include "base/progress.h"
#include "base/text.h"

struct batch_request {
    const char *manifest, *units, *folder;
    const char *encoding;         /* of the table; may be NULL */
    uint64_t first_row, last_row; /* counted from 1, after the header */
    unsigned jobs;                /* 0 for one on each core */
    bool force;
    struct progress *progress;
};

struct batch_result {
    _Atomic size_t made, kept;
    string_list problems; /* every one that the checks found, if they fail */
};

/* Checks every unit, whichever rows are asked for, before it writes anything. */
bool batch_run(const struct batch_request *request, struct batch_result *result, struct error *err);
