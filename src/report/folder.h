/* The output folder of a recovery while it is being filled. write.c decides what is written when,
 * settle.c takes the files in turn, and files.c puts the bytes there. */
#pragma once

#include "report/report.h"

struct recovery_folder {
    struct recovery *recovery;
    int root; /* a descriptor of the folder */
    struct output_rules rules;
    _Atomic size_t files_written;
    _Atomic bool times_refused;
};

/* Judges and writes every file, but no guessed tail, and makes the empty folders. The recovery is
 * then concluded. A path that the host refuses is changed. */
bool folder_write_files(struct recovery_folder *folder, struct error *err);

/* settle.c: judges the files, and writes those that repeat no other to their draft paths. */
bool folder_settle_files(struct recovery_folder *folder, struct error *err);

/* Gives OUTPUT, which has the bytes of a judged file, its times and its name. */
bool folder_publish(struct recovery_folder *folder, const struct recovered *file,
                    struct output *output, struct error *err);

/* settle.c: writes a file to PATH, and judges it anew, as a failing card may give other bytes. */
bool folder_copy(struct recovery_folder *folder, struct recovered *file, const char *path,
                 struct batch *batch, struct error *err);

/* These add the extras. Each one that fails is left out with a warning. */
bool folder_add_tails(struct recovery_folder *folder, struct error *err);
bool folder_add_mended(struct recovery_folder *folder, struct error *err);

/* These take extras out again, with a warning that gives CAUSE. */
bool folder_remove_tails(struct recovery_folder *folder, const struct error *cause,
                         struct error *err);
bool folder_remove_mended(struct recovery_folder *folder, const struct error *cause,
                          struct error *err);
