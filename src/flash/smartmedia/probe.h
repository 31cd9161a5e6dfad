/* Working out a dump's format, page layout and geometry from its content.
 *
 * Most dumps have no header. So each possible layout is tried, and the one wins under which most
 * blocks start with a valid spare. Unless the user named the dump format, the winner must then show
 * more evidence than chance would give a plain image. */
#pragma once

#include "flash/smartmedia/dump.h"

/* DUMP comes with its images and end set, and with the dump format and geometry if the user gave
 * them. FOUND is false for a file that is no NAND dump. */
bool dump_probe(const struct flash_request *request, struct dump *dump, bool *found,
                struct error *err);

/* Whether the page is the CIS, or its spare has good status bytes and an address
 * twice. Other data can look like that by chance. */
bool record_marks_block(const struct record *record);

/* Whether more speaks for the dump's layout than chance would give. If so, *OFFSET is where in the
 * image the evidence begins. */
bool dump_is_credible(const struct dump *dump, bool *yes, uint64_t *offset, struct error *err);

/* Whether the first sector is followed by a spare that belongs to it. */
bool dump_starts_with_record(const struct image *image, bool *yes, struct error *err);

/* Gives a dump that has none the geometry that its size and its addresses show. */
bool dump_choose_geometry(struct dump *dump, struct error *err);

/* What a sample of sectors says of the ECC. */
struct ecc_survey {
    enum ecc_mode mode;
    bool is_failing;  /* most samples match in no way */
    bool often_wrong; /* more than a worn chip would explain */
};

bool dump_probe_ecc(const struct dump *dump, struct ecc_survey *survey, struct error *err);
