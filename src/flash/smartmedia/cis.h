/* SmartMedia's CIS sector, which holds the card's tuples and IDI twice, once in each half. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { CIS_COPY_SIZE = 256 };

/* Whether DATA starts as a SmartMedia CIS does. Makers change the rest. */
bool has_cis_signature(const uint8_t *data);
