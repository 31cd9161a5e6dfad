/* A card's description, for `info` and `identity`. */
#pragma once

#include "base/json.h"
#include "card/open.h"

/* Lines of the form "Key:  value". */
PRINTF_LIKE(2, 3) void print_field(const char *key, const char *format, ...);
bool print_identity(const struct identity *identity, struct error *err);
bool print_tuples(const struct identity *identity, struct error *err);

json_t *identity_json(const struct identity *identity);
json_t *tuples_json(const struct identity *identity);
