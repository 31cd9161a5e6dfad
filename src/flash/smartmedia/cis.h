/* The card information structure (CIS) identifies a SmartMedia card, and devices refuse a card
 * without one. It is a sector in the first good block, which holds the card's tuples and its
 * identify-drive information twice, once in each half. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { CIS_COPY_SIZE = 256 };

/* Whether DATA starts as a SmartMedia CIS does. Makers change the rest. */
bool has_cis_signature(const uint8_t *data);
