/* The files of a new image. create, convert, merge and repair all end here. */
#pragma once

#include "base/progress.h"
#include "card/card.h"
#include "flash/smartmedia/writer.h"

struct export_target {
    const char *path;
    const char *spare_path; /* for DUMP_SPLIT; NULL means PATH.spare */
    enum dump_format format;
    struct output_rules rules;
    unsigned threads;
    struct progress *progress;
};

struct exporter {
    struct export_target target;
    struct output image, spares, mapfile;
};

bool exporter_open(struct exporter *exporter, struct export_target target, struct error *err);

/* With the files that a dump like FLASH needs. */
bool exporter_open_like(struct exporter *exporter, struct export_target target,
                        const struct flash *flash, struct error *err);

struct dump_output exporter_output(struct exporter *exporter);

/* Until this succeeds, no output exists. */
bool exporter_commit(struct exporter *exporter, struct error *err);
void exporter_close(struct exporter *exporter);

/* For a logical image: has IMAGE.map list the bytes that are in doubt, if there are any, or if
 * another image's mapfile would be taken for its own. Sorts DOUBTFUL. */
bool export_mapfile(struct exporter *exporter, span_list *doubtful, struct error *err);

/* Sectors from USED on are known to be zeros. COUNTS, by health, may be NULL. */
bool export_logical(struct exporter *exporter, struct disk *disk, uint64_t used,
                    _Atomic uint64_t *counts, struct error *err);
