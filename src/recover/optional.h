/* The optional parts of a recovery. The files come first, and three things are extras:
 *
 * - the guessed tail of an unfinished recording: what follows the clusters known to be its own;
 * - the mended copy of a damaged file;
 * - the thumbnails in report.html.
 *
 * An extra that cannot be had is left out with a warning, and never stops the recovery. Whoever
 * makes one passes its failure to recovery_excuse. */
#pragma once

#include "recover/recovery.h"

/* Turns the failure in ERR into the warning "PATH: LOSS: cause". Returns false for an interrupt,
 * which stops everything, and if the warning cannot be recorded. One thread at a time. */
bool recovery_excuse(struct recovery *recovery, const char *path, const char *loss,
                     struct error *err);

/* The bytes that the output limit leaves after the files, their tails included. */
uint64_t recovery_room(const struct recovery *recovery);

/* The size of a file without its guessed tail. */
static inline uint64_t recovered_known_size(const struct recovered *file)
{
    return file->tail_start ? file->tail_start : recovered_size(file);
}

/* tails.c: shortens the guessed tails, if with them the files would exceed the output limit. */
bool fit_tails(struct recovery *recovery, struct error *err);

/* Warns of the tails that fit_tails shortened, once the files have their names. */
bool excuse_shortened_tails(struct recovery *recovery, struct error *err);

/* Takes a file's tail away because of the failure in ERR, and judges what is left. */
bool recovery_forgo_tail(struct recovery *recovery, struct recovered *file, struct error *err);

/* mend.c: makes the mended copies. The files must have their verdicts and their names. */
bool recovery_mend(struct recovery *recovery, struct error *err);

/* Forgets a file's mended copy because of the failure in ERR. */
bool recovery_forgo_mended(struct recovery *recovery, struct recovered *file, struct error *err);
