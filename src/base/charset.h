/* Code pages, letter case, and text files in the encodings that people save. */
#pragma once

#include "base/text.h"

#include <locale.h>

enum { DEFAULT_CODEPAGE = 437 };

/* The rules for one volume's names. They do not depend on the process's locale. */
struct charset {
    unsigned codepage;
    locale_t unicode;
};

bool charset_open(struct charset *charset, unsigned codepage, struct error *err);
void charset_close(struct charset *charset);

/* Appends BYTES as UTF-8. A byte that the code page lacks becomes U+FFFD. */
void charset_decode(const struct charset *charset, const uint8_t *bytes, size_t size,
                    struct text *out);

/* False if the code page lacks a character of STRING, or CAPACITY is too small. */
bool charset_encode(const struct charset *charset, const char *string, uint8_t *bytes,
                    size_t capacity, size_t *size);

uint32_t charset_upper(const struct charset *charset, uint32_t codepoint);

/* Orders names as FAT compares them, ignoring letter case. */
int charset_compare(const struct charset *charset, const char *a, const char *b);

/* Turns a text file (UTF-8, UTF-16 or else Windows-1252) into UTF-8. */
char *decode_text(const uint8_t *bytes, size_t size, struct error *err);

/* The same, with every line ending in LF and none longer than MAX_LINE_BYTES. */
char *decode_text_file(const uint8_t *bytes, size_t size, struct error *err);

/* The same for a table whose cells go onto cards, in ENCODING unless it marks its own. If that is
 * NULL, it must be Unicode or look like Western text. */
char *decode_table(const uint8_t *bytes, size_t size, const char *encoding, struct error *err);
