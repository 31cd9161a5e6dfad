/* Judging the files, once their extents are settled.
 *
 * Each file is read in full. The health of its sectors, the basis of its extent and its content may
 * each raise doubts (recovery.h), and the doubts decide its state. The rule leans one way: a file
 * with any doubt is not intact. */
#pragma once

#include "recover/stream.h"

/* Must be called once the card has been checked, and before any file is judged. */
void recovery_weigh_corrections(struct recovery *recovery);

/* Judges one file, and hands its bytes to SINK on the way. Several threads may each judge one. */
bool recovery_judge_file(struct recovery *recovery, struct recovered *file, struct batch *batch,
                         struct file_sink sink, struct error *err);
bool recovery_judge_files(struct recovery *recovery, struct error *err);

/* A file with an entry of its own is kept even if another has the same bytes. */
static inline bool recovered_may_be_dropped(const struct recovered *file)
{
    return !file->has_entry || file->origin == ORIGIN_STALE;
}

/* Negative if, of two files with the same bytes, A is the one to keep. */
int recovered_compare_merit(const struct recovered *a, const struct recovered *b);

/* Drops the judged files that only repeat another. */
void recovery_drop_duplicates(struct recovery *recovery);

/* Judges a file whose content has changed since it was judged. */
bool recovery_judge_again(struct recovery *recovery, struct recovered *file, struct error *err);
