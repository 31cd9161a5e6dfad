/* The output folder of a recovery while it is being filled. write.c decides what is written when,
 * and files.c puts the bytes there. */
#pragma once

#include "report/report.h"

struct recovery_folder {
    struct recovery *recovery;
    int root; /* a descriptor of the folder */
    struct output_rules rules;
    _Atomic size_t files_written;
    _Atomic bool times_refused;
};

/* Writes every folder and file, but no guessed tail. A path that the host refuses is changed. */
bool folder_write_files(struct recovery_folder *folder, struct error *err);

/* These add the extras. Each one that fails is left out with a warning. */
bool folder_add_tails(struct recovery_folder *folder, struct error *err);
bool folder_add_mended(struct recovery_folder *folder, struct error *err);

/* These take extras out again, with a warning that gives CAUSE. */
bool folder_remove_tails(struct recovery_folder *folder, const struct error *cause,
                         struct error *err);
bool folder_remove_mended(struct recovery_folder *folder, const struct error *cause,
                          struct error *err);
