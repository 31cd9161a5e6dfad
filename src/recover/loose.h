/* A loose file is a photograph or a recording that lies on the host, and not in a card's image.
 *
 * `ssmfs mend` mends such files, and `--like` offers them as donors. Each is shown as a content, so
 * that the formats read it as they read any other. It is only ever opened for reading. */
#pragma once

#include "formats/mending.h"

/* It must not move. */
struct loose_file {
    struct disk disk;
    struct store store;
    struct run run;
    const char *path;
    struct content content;
    struct measurement measurement;
};

struct loose_files {
    struct loose_file *items;
    size_t count;
};

/* Makes room for MOST files. FILES must be all zeros. */
bool loose_files_reserve(struct loose_files *files, size_t most, struct error *err);
void loose_files_close(struct loose_files *files);

/* Opens and measures another file. PATH must outlive it. */
bool loose_files_add(struct loose_files *files, const char *path, struct error *err);

/* Like that, but fails unless the file is one that could lend anything. */
bool loose_files_add_donor(struct loose_files *files, const char *path, struct error *err);

/* Whether nothing was found wrong with it. */
bool loose_file_is_whole(const struct loose_file *file);

typedef VEC(struct donor) donor_list;

/* Appends those of FILES that can lend to a damaged file of FORMAT. */
bool loose_files_offer(const struct loose_files *files, const struct format *format,
                       donor_list *donors, struct error *err);
