/* Judging the files, once their extents are settled.
 *
 * Each file is read in full. The health of its sectors, the basis of its extent and its content may
 * each raise doubts (recovery.h), and the doubts decide its state. The rule leans one way: a file
 * with any doubt is not intact. */
#pragma once

#include "recover/recovery.h"

/* Judges every file, and then drops the carved and stale ones that only repeat another. */
bool recovery_judge_files(struct recovery *recovery, struct error *err);

/* Judges a file whose content has changed since it was judged. */
bool recovery_judge_again(struct recovery *recovery, struct recovered *file, struct error *err);
