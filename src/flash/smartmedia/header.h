/* The headers that emulators put before a dump's pages. An .smc file starts with 1,024 bytes that
 * hold the chip's IDs. MAME's older format starts with a version and the sizes of the chip's pages
 * and blocks. */
#pragma once

#include "flash/smartmedia/dump.h"

/* If the file has MAME's older header, fills in DUMP's start, pages and geometry. */
bool mame_header_read(struct dump *dump, bool *found, struct error *err);

/* The card that an .smc header names, or NULL. */
bool smc_header_read(const struct image *image, const struct geometry **geometry,
                     struct error *err);
void smc_header_make(const struct geometry *geometry, uint8_t header[SMC_HEADER_SIZE]);
