/* Parsing values as people type them in options and settings files.
 *
 * Each function takes the whole of TEXT, and refuses anything that is left over. Its error quotes
 * the text and says what was expected, so a caller need only add which option or key it was. */
#pragma once

#include "base/memory.h"

/* A whole number within the limits, which are inclusive. Every number here is decimal, or else
 * hexadecimal after 0x. */
bool parse_number(const char *text, uint64_t most, uint64_t *value, struct error *err);
bool parse_u32(const char *text, uint32_t least, uint32_t most, uint32_t *value, struct error *err);

/* A count of bytes, with an optional K, M, G or T for powers of 1024. */
bool parse_size(const char *text, uint64_t *bytes, struct error *err);

/* Two numbers with a hyphen between them, or one number that stands for both. */
bool parse_range(const char *text, uint64_t *first, uint64_t *last, struct error *err);

/* Appends numbers that commas, colons, semicolons or blanks separate. */
bool parse_number_list(const char *text, number_list *list, struct error *err);

/* "on", "yes", "true" or "1", or their opposites, in any letter case. */
bool parse_switch(const char *text, bool *on, struct error *err);

/* The index of TEXT, in any letter case, among the CHOICES, which end with NULL. Gives -1 on
 * failure. */
int parse_choice(const char *text, const char *const *choices, struct error *err);

/* Pairs of hexadecimal digits, with any blanks between pairs. False if TEXT is anything else. */
bool parse_hex_bytes(const char *text, uint8_t *bytes, size_t capacity, size_t *size);

/* Copies TEXT to OUT, if it is printable ASCII and fits into SIZE bytes with its NUL. */
bool parse_ascii(const char *text, char *out, size_t size, struct error *err);
