/* Turning text in other encodings into UTF-8, which is what ssmfs uses throughout, and back.
 *
 * There are two sources of such text. The short names on a FAT volume are in a DOS code page that
 * the volume does not record, and are compared without regard to case. A `struct charset` holds the
 * rules for those. Text files that people give us are in whatever their editor saved, and the
 * decode_ functions work that out, or fail rather than guess wrongly. */
#pragma once

#include "base/text.h"

#include <locale.h>

enum { DEFAULT_CODEPAGE = 437 };

/* The rules for one volume's names. They do not depend on the process's locale. */
struct charset {
    unsigned codepage;
    locale_t unicode; /* It supplies the tables of letter case. */
};

/* Fails if the system does not know the code page. */
bool charset_open(struct charset *charset, unsigned codepage, struct error *err);
void charset_close(struct charset *charset);

/* Appends BYTES as UTF-8. A byte that the code page lacks becomes U+FFFD. */
void charset_decode(const struct charset *charset, const uint8_t *bytes, size_t size,
                    struct text *out);

/* Writes STRING in the code page, without a NUL, and sets *SIZE. False if the code page lacks one
 * of its characters, or CAPACITY is too small. */
bool charset_encode(const struct charset *charset, const char *string, uint8_t *bytes,
                    size_t capacity, size_t *size);

/* The capital that Windows takes for the same letter in a name, or else CODEPOINT itself. */
uint32_t charset_upper(const struct charset *charset, uint32_t codepoint);

/* Like strcmp for names in UTF-8, but ignores letter case as FAT does. */
int charset_compare(const struct charset *charset, const char *a, const char *b);

/* Turns a text file in Unicode, or else in Windows-1252, into a string that the caller frees. Gives
 * NULL if it is neither, is a mixture of the two, or holds a NUL. */
char *decode_text(const uint8_t *bytes, size_t size, struct error *err);

/* The same, with every line ending in LF and none longer than MAX_LINE_BYTES. */
char *decode_text_file(const uint8_t *bytes, size_t size, struct error *err);

/* The same for a table whose values go onto cards, where a wrong guess would do lasting harm. It is
 * read in ENCODING unless it has a byte-order mark. If ENCODING is NULL, the table must be Unicode
 * or look like Western text. */
char *decode_table(const uint8_t *bytes, size_t size, const char *encoding, struct error *err);
