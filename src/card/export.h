/* The files of a new image. create, convert, merge and repair all end here.
 *
 * An output is a set of files, as an input is (image/set.h): the image, and perhaps its spare
 * areas, its mapfile and its .card file. All are written without names, and appear together at the
 * commit. The exporter sees to it that the new image is later opened with exactly these companions.
 * Those of an image that it replaces are removed, and a neighbour's mapfile that would be taken for
 * its own is overridden by one that lists nothing. No file of the set may be one of an input's. */
#pragma once

#include "base/progress.h"
#include "card/card.h"
#include "flash/smartmedia/writer.h"

/* A block map is written with an image but never read, so it is no member of an input's set. */
#define BMAP_ENDING ".bmap"

struct export_target {
    const char *path;       /* required */
    const char *spare_path; /* for DUMP_SPLIT; NULL means PATH.spare */
    enum dump_format format;
    bool has_bmap;       /* the caller will call export_bmap */
    bool avoids_block_1; /* for convert_card: see SHUNNED_BLOCK */
    struct output_rules rules;

    /* At most one of these two. A new card gets this identity in its .card file. A copy gets the
     * .card file of the card that it is made from, if that has one. */
    const struct identity *identity;
    const struct card *source;

    unsigned threads;          /* 0 for one on each core */
    struct progress *progress; /* may be NULL */
};

/* For the files that are named after the image. Those of a card.img that is made from card.img.xz
 * become that input's too, which is harmless, since they describe the same card. */
static inline struct output_rules companion_rules(const struct export_target *target)
{
    struct output_rules rules = target->rules;
    rules.may_join_inputs = target->source;
    return rules;
}

/* It needs closing even if exporter_open failed. */
struct exporter {
    struct export_target target;
    struct output image, spares, mapfile, identity, bmap;
    struct output old_spares; /* a file to remove, since it would be taken for the image's */
};

/* Fails, before anything is written, if a file of the set may not be written or replaced. */
bool exporter_open(struct exporter *exporter, struct export_target target, struct error *err);

/* The same, with the files that a dump like FLASH needs, whatever format TARGET has. */
bool exporter_open_like(struct exporter *exporter, struct export_target target,
                        const struct flash *flash, struct error *err);

/* Where a writer of dumps is to put the pages and the spare areas. */
struct dump_output exporter_output(struct exporter *exporter);

/* Opens what has been written so far, with its spares and its mapfile, as a card to examine. Of
 * OPTIONS, those that name the input's files or its format are left out. CARD must be closed before
 * the exporter. */
bool exporter_reopen(struct exporter *exporter, const struct read_options *options,
                     struct card *card, struct error *err);

/* Until this succeeds, no file of the output exists, and none has been replaced. */
bool exporter_commit(struct exporter *exporter, struct error *err);
void exporter_close(struct exporter *exporter);

/* For a logical image: has IMAGE.map list the bytes that are in doubt, if there are any. Sorts
 * DOUBTFUL. */
bool export_mapfile(struct exporter *exporter, span_list *doubtful, struct error *err);

/* export_logical.c: writes DISK as a plain image. Its sectors from USED on are known to be zeros.
 * The damaged ones are counted by health in COUNTS, unless that is NULL. */
bool export_logical(struct exporter *exporter, struct disk *disk, uint64_t used,
                    _Atomic uint64_t *counts, struct error *err);

/* export_identity.c: for exporter_open. Prepares the output's .card file, or the removal of an old
 * one. */
bool export_identity(struct exporter *exporter, struct error *err);

/* export_bmap.c: for exporter_open. Prepares the output's block map, or the removal of the one that
 * ssmfs wrote for the image that is replaced. */
bool export_open_bmap(struct exporter *exporter, struct error *err);

/* Fills that map, once the plain image is written. NEEDED are the bytes whose content matters. */
bool export_bmap(struct exporter *exporter, const span_list *needed, struct error *err);
