/* Making many cards from one manifest and a table.
 *
 * Each row of the table is a unit: one card, whose cells take the place of the manifest's
 * ${variables}. All units are checked first, so that a mistake in the last row is found before any
 * image exists. The images are then made in parallel, and recorded in a log (batch_log.h). A later
 * run keeps each image that the log shows to be done, and so resumes one that was interrupted. */
#pragma once

#include "base/progress.h"
#include "base/text.h"
#include "host/ini.h"

struct batch_request {
    const char *manifest;         /* required: the manifest's path */
    const char *units;            /* required: the table's path */
    const char *folder;           /* required: where the images and the log go */
    const char *encoding;         /* of the table; NULL to detect it */
    uint64_t first_row, last_row; /* required; counted from 1, after the header */
    unsigned jobs;                /* 0 for one on each core */
    setting_list overrides;       /* keys and values that win against the manifest's */
    bool force;                   /* makes every image again, whatever the log says */
    struct progress *progress;    /* may be NULL */
};

struct batch_result {
    _Atomic size_t made;
    _Atomic size_t kept;  /* images that were done already */
    string_list problems; /* every one that the checks found, if they fail */
};

/* Checks every unit, whichever rows are asked for, before it writes anything. */
bool batch_run(const struct batch_request *request, struct batch_result *result, struct error *err);
