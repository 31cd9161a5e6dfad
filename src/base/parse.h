/* Values as people type them in options and settings files. Errors quote the value. */
#pragma once

#include "base/memory.h"

/* Decimal, or hexadecimal after 0x. */
bool parse_number(const char *text, uint64_t most, uint64_t *value, struct error *err);
bool parse_u32(const char *text, uint32_t least, uint32_t most, uint32_t *value, struct error *err);

/* Bytes, with an optional K, M, G or T for powers of 1024. */
bool parse_size(const char *text, uint64_t *bytes, struct error *err);

/* FIRST-LAST, or one number for both. */
bool parse_range(const char *text, uint64_t *first, uint64_t *last, struct error *err);

/* Appends numbers that commas, colons, semicolons or blanks separate. */
bool parse_number_list(const char *text, number_list *list, struct error *err);

bool parse_switch(const char *text, bool *on, struct error *err);

/* The index of TEXT in the NULL-ended CHOICES, in any letter case; -1 on failure. */
int parse_choice(const char *text, const char *const *choices, struct error *err);

/* Pairs of hexadecimal digits, with any blanks between pairs. False if TEXT is anything else. */
bool parse_hex_bytes(const char *text, uint8_t *bytes, size_t capacity, size_t *size);

/* Copies printable ASCII that fits in SIZE with its NUL. */
bool parse_ascii(const char *text, char *out, size_t size, struct error *err);
