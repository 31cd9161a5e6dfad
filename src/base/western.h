#pragma once

#include <stddef.h>
#include <stdint.h>

/* The offset of the first byte that no Western text in Windows-1252 is likely to have, or SIZE.
 * Any bytes decode as that code page, so this is all that tells it from the others. */
size_t first_unwestern(const uint8_t *bytes, size_t size);
