/* Telling Western text in Windows-1252 from text in other code pages.
 *
 * Nearly any bytes decode as Windows-1252, so decoding cannot show that a file is really Cyrillic
 * or Japanese. Its words can: in Western languages accented letters stand among plain ones, whereas
 * other scripts come out as long rows of accented letters and rare signs. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* The offset of the first word that Western text is unlikely to have, or SIZE if there is none. */
size_t first_unwestern(const uint8_t *bytes, size_t size);
