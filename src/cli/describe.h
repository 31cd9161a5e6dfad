/* A card's identity and its CIS as text and as JSON. `info` and `identity` share these functions,
 * so that the two commands show the same things in the same words. */
#pragma once

#include "base/json.h"
#include "card/open.h"

/* Prints a line of the form "Key:  value", with the values of all lines in one column. An empty KEY
 * continues the line before. */
PRINTF_LIKE(2, 3) void print_field(const char *key, const char *format, ...);

/* Prints such a line for each field that is known. */
bool print_identity(const struct identity *identity, struct error *err);

/* Prints such a line for each tuple of the CIS. */
bool print_tuples(const struct identity *identity, struct error *err);

/* The caller owns the result, which is NULL if memory ran out. */
json_t *identity_json(const struct identity *identity);
json_t *tuples_json(const struct identity *identity);
