/* Checking a new dump against what was meant to be written.
 *
 * Comparing the logical sectors misses the spare areas, the header and the blocks that are not in
 * use. These functions cover those. Only SmartMedia dumps are ever written, so every flash here is
 * one, and smartmedia/readback.c has the code. */
#pragma once

#include "flash/flash.h"

struct geometry;
struct record;

/* A checksum of a dump's pages with their spares, which is the same in every dump format. It is a
 * sum, so that a writer can add the blocks in any order. Erased pages add nothing. */
struct dump_checksum {
    uint64_t sum;
    uint64_t sectors; /* that the dump holds */
};

/* Adds COUNT records, which start at the physical sector FIRST. */
void dump_checksum_add(struct dump_checksum *checksum, uint64_t first, size_t count,
                       const struct record *records);

/* Sums the pages with the reader's faults undone, as they are when the dump is copied. */
bool checksum_of_source(const struct flash *flash, struct dump_checksum *checksum,
                        struct error *err);

/* Sums the pages as they are stored. */
bool checksum_of_copy(const struct flash *flash, struct dump_checksum *checksum, struct error *err);

/* Whether COPY has the header that it should: that of SOURCE if that is of the same dump format,
 * and else a new one. SOURCE may be NULL. */
bool readback_has_right_header(const struct flash *copy, const struct flash *source, bool *is_right,
                               struct error *err);

/* Fails unless the CIS of COPY is good, and each block that is not in use is erased, or was bad or
 * reserved in SOURCE, which may be NULL. */
bool check_other_blocks(const struct flash *copy, const struct flash *source, struct error *err);

const struct geometry *geometry_of_dump(const struct flash *flash);
