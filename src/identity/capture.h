/* A capture is what another tool read from a real card and saved: an IDENTIFY block, SSM log pages
 * or a CIS. It may be binary, or hexadecimal as hdparm, xxd or hexdump -C print it. Nothing says
 * which of these a file is, so both its notation and its kind are told from its content. */
#pragma once

#include "identity/identity.h"

/* Merges the capture into IDENTITY. On failure IDENTITY is unchanged. */
bool capture_import(const uint8_t *bytes, size_t size, struct identity *identity,
                    struct error *err);
