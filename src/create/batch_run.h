/* The state of one run of `batch`, which only its two files share.
 *
 * batch_check.c first makes the recipe of every row and looks for all that is wrong with them. Only
 * if nothing is does batch.c plan the units, and then make them. */
#pragma once

#include "create/batch.h"
#include "create/batch_log.h"
#include "create/build.h"
#include "create/manifest.h"

enum action {
    KEEP,    /* the image is done already */
    MAKE,    /* and fail if any of its files exists */
    REPLACE, /* the image, or what an interrupted run left beside its place */
};

struct unit {
    enum action action;
    struct recipe recipe;
    struct digest inputs; /* of all that the image is made from */
    struct digest image;  /* of the file, once it has been found or made */
    bool has_identity_file;
};

/* The name of a file to be written, and the line of the table that asks for it. */
struct output_name {
    char *name;
    unsigned line;
};

struct batch_run {
    const struct batch_request *request;
    struct batch_result *result;
    struct manifest manifest;
    struct unit_table table;
    struct source_cache cache;
    struct batch_log log;
    VEC(struct output_name) outputs;
    struct unit *units;  /* of the rows asked for */
    size_t first, count; /* those rows, as indexes into the table */
    int folder;
};

/* Fills in the units' recipes and digests. It fails if it has added to the result's problems. */
bool batch_check_units(struct batch_run *run, struct error *err);
