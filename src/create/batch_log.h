/* A batch's record of the images that it made, which also lets it resume. Several processes, and
 * runs with different tables, may share it.
 *
 * A line belongs to the image that it names, and is written before that image appears. So while an
 * image is being replaced it has two lines, and only its SHA-256 says which of them is true. */
#pragma once

#include "create/units.h"
#include "host/digest.h"

#define BATCH_LOG_NAME "batch.csv"

/* One line of the log. */
struct log_entry {
    size_t row;         /* in the table, counted from 1 */
    const char *image;  /* its name below the folder */
    const char *serial; /* of the volume; empty if it has none */
    const char *sha256; /* of the image file alone */
    const char *inputs; /* a hash of all that the image was made from */
};

struct batch_log {
    char *path;
    int folder;       /* a descriptor, which the log only borrows */
    row_list earlier; /* the lines that it held at opening, in order of image */
};

bool batch_log_open(struct batch_log *log, const char *folder_path, int folder, struct error *err);
void batch_log_close(struct batch_log *log);

/* What the log said of an image's name at opening. */
struct log_record {
    bool has_name;   /* some line names the image */
    bool has_inputs; /* some line has the inputs that were asked about */
    bool has_bytes;  /* some line has the SHA-256 */
    bool has_both;   /* one line has them together */
};

/* Compares the lines for ENTRY's image with its inputs and its SHA-256. */
bool batch_log_recall(const struct batch_log *log, const struct log_entry *entry,
                      struct log_record *record, struct error *err);

/* Durable when it returns. Safe in several threads at once. */
bool batch_log_append(const struct batch_log *log, const struct log_entry *entry,
                      struct error *err);

/* Rewrites the log in order of row, so that it is the same however the work was shared. FINISHED
 * gives the true inputs and SHA-256 of COUNT images, whose other lines are dropped. The lines of
 * all other images stay. */
bool batch_log_tidy(const struct batch_log *log, const struct log_entry *finished, size_t count,
                    struct error *err);
