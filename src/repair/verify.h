/* Opening an output before it is committed, and comparing it with what was meant.
 *
 * The copy is read by the code that will read it later, with its spares and its mapfile. That shows
 * a write that the host lost, and also a fault in the planning, such as a table that does not lead
 * to the volume. Each function fails on a mismatch, and the caller then does not commit.
 *
 * One of the two reopen functions comes first. COPY starts zeroed, and must be closed before the
 * exporter. */
#pragma once

#include "card/export.h"
#include "card/open.h"
#include "disk/tally.h"
#include "flash/readback.h"

/* For a plain image, which must have the sectors of TALLY, with exactly the bytes of DOUBTFUL in
 * doubt. Those are in order. */
bool reopen_plain(struct exporter *exporter, const struct card *source, const struct tally *tally,
                  const span_list *doubtful, struct opened *copy, struct error *err);

/* What a new dump is meant to be. */
struct dump_kind {
    const char *format; /* one of flash_format_names */
    const struct geometry *geometry;
    enum ecc_mode ecc;
};

/* That of a dump like FLASH. */
struct dump_kind dump_kind_of(const struct flash *flash);

bool reopen_dump(struct exporter *exporter, const struct card *source, struct dump_kind kind,
                 struct opened *copy, struct error *err);

/* For a dump whose pages were written as they are. */
bool verify_pages(const struct opened *copy, struct dump_checksum meant, struct error *err);

/* For a dump that was encoded from the sectors of MEANT. Its only bad blocks are those of SOURCE,
 * which may be NULL. HAS_DOUBT tells whether any sector is damaged, as it was meant to be. */
bool verify_sectors(const struct opened *copy, struct disk *meant, const struct flash *source,
                    bool *has_doubt, struct error *err);

/* The copy must open by its boot sector, with the files of ORIGINAL's volume that are not removed,
 * and its table must list the other partitions. */
bool verify_files(struct opened *copy, const struct opened *original, struct error *err);

/* Puts before the cause in ERR that the output did not read back. Returns false. */
bool fail_to_verify(struct error *err);
