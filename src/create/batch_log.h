/* A batch's record of its units, which also lets it resume. Several processes may share it. */
#pragma once

#include "create/units.h"
#include "host/digest.h"

#define BATCH_LOG_NAME "batch.csv"

struct log_entry {
    size_t row;
    const char *image, *serial, *sha256;
    const char *inputs; /* a hash of all that the image was made from */
};

struct batch_log {
    char *path;
    int folder;
    row_list earlier; /* what it held at opening: the last line for each row, in order */
};

bool batch_log_open(struct batch_log *log, const char *folder_path, int folder, struct error *err);
void batch_log_close(struct batch_log *log);

/* False if the log had nothing on that row. */
bool batch_log_find(const struct batch_log *log, size_t row, struct log_entry *entry);

/* Durable when it returns. Safe in several threads at once. */
bool batch_log_append(const struct batch_log *log, const struct log_entry *entry,
                      struct error *err);

/* Rewrites the log in order of row, so that it is the same however the work was shared. */
bool batch_log_sort(const struct batch_log *log, struct error *err);
