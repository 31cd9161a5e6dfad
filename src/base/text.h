/* Building strings, and showing untrusted ones.
 *
 * All strings in ssmfs are meant to be UTF-8, but a name from a card or from the host may hold any
 * bytes, including codes that a terminal would obey. Such a string is kept as it is, and is made
 * visible only at the moment when it is shown. */
#pragma once

#include "base/memory.h"

#include <stdio.h>

/* A growing string. It starts as zeros, and AUTO_FREE releases it. Adding to it never fails, but a
 * lack of memory is remembered, so call text_check or text_take once at the end. */
struct text {
    char *items;
    size_t count, capacity; /* In bytes. The count leaves out the closing NUL. */
    bool failed;
};

void text_add(struct text *text, const void *bytes, size_t size);
void text_add_string(struct text *text, const char *string);
void text_add_char(struct text *text, uint32_t codepoint);
PRINTF_LIKE(2, 3) void text_printf(struct text *text, const char *format, ...);

/* Adds two capital hexadecimal digits for each byte. */
void text_add_hex(struct text *text, const uint8_t *bytes, size_t size);

/* Keeps at most the first COUNT bytes. */
void text_cut(struct text *text, size_t count);

/* The string so far, which is never NULL. It is valid until the next addition. */
const char *text_string(const struct text *text);

/* Fails if any addition did. */
bool text_check(const struct text *text, struct error *err);

/* The string, now the caller's, or NULL if any addition failed. TEXT is left empty. */
char *text_take(struct text *text, struct error *err);

/* Like sprintf into new memory, which the caller frees. Gives NULL on failure. */
PRINTF_LIKE(2, 3) char *format_string(struct error *err, const char *format, ...);

/* UTF8_INVALID is the first number that is no code point. */
enum { REPLACEMENT_CHAR = 0xFFFD, UTF8_INVALID = 0x110000 };

/* Gives the character at *CURSOR and steps over it. If it is malformed, this gives UTF8_INVALID and
 * steps over one byte. */
uint32_t utf8_next(const char **cursor);

/* Writes one character in at most four bytes, without a NUL, and returns how many. */
size_t utf8_put(char *out, uint32_t codepoint);
bool utf8_is_valid(const char *string);

/* Whether it is a control code, or a mark that breaks or reorders text on a screen. */
bool is_control_char(uint32_t codepoint);

/* These add or print STRING with control codes and malformed bytes spelt as \xNN. */
void text_add_visible(struct text *text, const char *string);
void print_visible(FILE *stream, const char *string);

/* A size for people, such as "1.5 MB", returned by value so that it can stand in a printf. */
struct size_text {
    char text[24];
};
struct size_text size_text(uint64_t bytes);

/* The ending of a regular noun after this count. */
static inline const char *plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

static inline bool equal(const char *a, const char *b)
{
    return strcmp(a, b) == 0;
}

/* What follows the last slash, or all of PATH if it has none. */
const char *base_name(const char *path);

/* Removes blanks from both ends, in place. Returns STRING. */
char *trim(char *string);
