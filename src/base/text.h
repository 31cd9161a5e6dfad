/* Building strings, and showing untrusted ones. */
#pragma once

#include "base/memory.h"

#include <stdio.h>

/* A growing string. A failed allocation is remembered, so only text_check needs testing. */
struct text {
    char *items;
    size_t count, capacity;
    bool failed;
};

void text_add(struct text *text, const void *bytes, size_t size);
void text_add_string(struct text *text, const char *string);
void text_add_char(struct text *text, uint32_t codepoint);
PRINTF_LIKE(2, 3) void text_printf(struct text *text, const char *format, ...);
void text_add_hex(struct text *text, const uint8_t *bytes, size_t size);
void text_cut(struct text *text, size_t count);
const char *text_string(const struct text *text);
bool text_check(const struct text *text, struct error *err);

/* The string, now the caller's, or NULL if any addition failed. TEXT is left empty. */
char *text_take(struct text *text, struct error *err);

PRINTF_LIKE(2, 3) char *format_string(struct error *err, const char *format, ...);

enum { REPLACEMENT_CHAR = 0xFFFD, UTF8_INVALID = 0x110000 };

/* Steps over one character. A malformed byte gives UTF8_INVALID. */
uint32_t utf8_next(const char **cursor);

/* Writes at most four bytes, and returns how many. */
size_t utf8_put(char *out, uint32_t codepoint);
bool utf8_is_valid(const char *string);

/* Control codes, and the marks that reorder text on a screen. */
bool is_control_char(uint32_t codepoint);

/* Adds STRING with control codes and malformed bytes spelt as \xNN. */
void text_add_visible(struct text *text, const char *string);
void print_visible(FILE *stream, const char *string);

/* A size for people, such as "1.5 MB", returned by value so that it can stand in a printf. */
struct size_text {
    char text[24];
};
struct size_text size_text(uint64_t bytes);

static inline const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

static inline bool equal(const char *a, const char *b)
{
    return strcmp(a, b) == 0;
}

/* What follows the last slash. */
const char *base_name(const char *path);

/* Removes blanks from both ends, in place. Returns STRING. */
char *trim(char *string);
