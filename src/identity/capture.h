/* Reading what other tools captured from a card. */
#pragma once

#include "identity/identity.h"

/* Merges an IDENTIFY block, SSM log pages or a CIS into IDENTITY. The capture may be binary, or
 * hexadecimal as hdparm, xxd or hexdump -C print it. On failure IDENTITY is unchanged. */
bool capture_import(const uint8_t *bytes, size_t size, struct identity *identity,
                    struct error *err);
