/* The dump on the host while it is being read, with the mapfile that says what it lacks.
 *
 * Unlike every other output, this one has its name from the start, since what has been read of a
 * failing card must survive whatever stops the run. It has its full size from the start too. Each
 * page begins as a stand-in, which is blank and marked invalid, so that it is not taken for an
 * erased one even if the mapfile is lost. Pages reach the host's disk before the mapfile says so.
 *
 * A later run takes a file for its own, and writes into it, only if the mapfile has the heading of
 * an unfinished dump, and the pages that it lists are still stand-ins. Once nothing is unread, the
 * mapfile is removed.
 *
 * A dump that is to replace an existing file is made beside it, as a part with a name of its own.
 * The old file may be the best dump that the card will ever give, so it goes only when every page
 * has been tried. */
#pragma once

#include "card/export.h"
#include "flash/smartmedia/vote.h"

/* A run must save before it has written more blocks than this. */
enum { MOST_UNSAVED_BLOCKS = 272 };

/* It starts as zeros, and needs closing even after a failure. */
struct dump_file {
    const char *path; /* where the pages go */
    char *map_path;
    struct output_rules rules;

    /* Only for a part, whose `path` is its `part_path`. */
    const char *replaced_path;
    struct output_rules replacing_rules;
    char *part_path;

    struct store store;              /* open once there is a dump to write into */
    const struct geometry *geometry; /* of the card that it is a dump of */
    uint32_t *unread;                /* for each block, a bit for each page */
    uint32_t next_block;             /* where a later run is to begin */
    bool has_unlisted_pages;         /* a run died, so not every unread page need be a stand-in */
};

/* Opens an unfinished dump at PATH, if there is one. If not, it makes sure that RULES allow a new
 * one there. It changes nothing. */
bool dump_file_open(struct dump_file *file, const char *path, struct output_rules rules,
                    struct error *err);

/* If ERR has EEXIST, and a reason not to resume, this says what the user can do. Returns false. */
bool dump_file_refuse(const struct dump_file *file, struct error *err);

/* For a file that is not resumed: makes a new dump, with every page unread. */
bool dump_file_create(struct dump_file *file, const struct geometry *geometry,
                      struct progress *progress, struct error *err);

bool dump_file_read(const struct dump_file *file, uint32_t block, struct block_read *read,
                    struct error *err);

/* Writes those pages of READ that the dump lacks. */
bool dump_file_write(struct dump_file *file, uint32_t block, const struct block_read *read,
                     struct error *err);

enum dump_stage {
    MORE_TO_COME, /* must be saved before the first write */
    RUN_STOPPED,  /* by an error, so the dump is unfinished even if nothing is unread */
    RUN_DONE,     /* every unread page has been tried */
};

/* Makes what has been written durable, and brings the mapfile up to date. */
bool dump_file_save(struct dump_file *file, enum dump_stage stage, struct error *err);

/* For when every unread page has been tried. A part then replaces the old file. */
bool dump_file_finish(struct dump_file *file, struct error *err);

uint64_t dump_file_count_unread(const struct dump_file *file);
void dump_file_close(struct dump_file *file);
