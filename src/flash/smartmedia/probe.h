/* Works out a dump's container and geometry from its content. */
#pragma once

#include "flash/smartmedia/dump.h"

/* DUMP comes with its images and end set, and with the container and geometry if the user gave
 * them. FOUND is false for a file that is no NAND dump. */
bool dump_probe(struct dump *dump, bool *found, struct error *err);

/* Whether the first sector is followed by a spare that belongs to it. */
bool dump_starts_with_record(const struct image *image, bool *yes, struct error *err);

/* Samples sectors to learn whether the ECC is present, swapped or absent. FAILING is set if most
 * samples match in no way. */
bool dump_probe_ecc(const struct dump *dump, enum ecc_mode *mode, bool *failing, struct error *err);
