/* Some taggers put an ID3 tag before a FLAC stream. Such a file begins as an MP3 does, so it is the
 * MP3 parser that finds the stream, and has it measured here. */
#pragma once

#include "formats/window.h"

bool flac_begins_at(struct window *window, uint64_t start);

/* Measures the file whose stream begins at START. The length includes what lies before that. */
enum verdict flac_measure_from(struct window *window, uint64_t start, struct measurement *found);
