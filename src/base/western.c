#include "base/western.h"

#include <stdbool.h>
#include <string.h>

/* These are undefined, or so rare that they are more likely half of an Asian character. */
#define STRANGE "\x81\x82\x83\x86\x87\x88\x8D\x8F\x90\x98\x9D\xA4\xA6\xA8\xAC\xAF\xB8"
/* These signs may stand between two letters: apostrophes, dashes, dots, blanks and the like. */
#define WITHIN_WORDS "\x85\x92\x95\x96\x97\x99\xA0\xAD\xAE\xB0\xB4\xB5\xB7\xD7"
/* Nordic and German vowels come in a row, as do the letters of short Icelandic words. */
#define OFTEN_TOGETHER "\xC4\xC5\xC6\xD6\xD8\xDC\xDE\xDF\xE4\xE5\xE6\xF6\xF8\xFC\xFE"

enum { FIRST_ACCENTED = 0xC0, TIMES_SIGN = 0xD7, DIVISION_SIGN = 0xF7 };
enum { CAPITAL_THORN = 0xDE, SMALL_THORN = 0xFE };

/* A Western word has no more accented letters in a row, apart from those that often are. */
enum { MOST_ACCENTED_IN_A_ROW = 3 };

static bool is_among(const char *set, uint8_t byte)
{
    return byte && strchr(set, byte);
}

static bool is_plain_letter(uint8_t byte)
{
    return (byte >= 'a' && byte <= 'z') || (byte >= 'A' && byte <= 'Z');
}

static bool is_accented(uint8_t byte)
{
    return (byte >= FIRST_ACCENTED && byte != TIMES_SIGN && byte != DIVISION_SIGN) ||
           is_among("\x8A\x8C\x8E\x9A\x9C\x9E\x9F", byte);
}

static bool is_letter(uint8_t byte)
{
    return is_plain_letter(byte) || is_accented(byte);
}

/* Whether a byte of the word is a rare sign, or a sign that has no place between two letters. */
static bool has_stray_sign(const uint8_t *word, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        bool is_between_letters =
            i > 0 && i + 1 < size && is_letter(word[i - 1]) && is_letter(word[i + 1]);
        bool may_be_there = is_letter(word[i]) || is_among(WITHIN_WORDS, word[i]);
        if (is_among(STRANGE, word[i]) || (is_between_letters && !may_be_there))
            return true;
    }
    return false;
}

static bool has_long_accented_row(const uint8_t *word, size_t size)
{
    size_t in_a_row = 0;
    for (size_t i = 0; i < size; i++) {
        if (!is_accented(word[i]))
            in_a_row = 0;
        else if (!is_among(OFTEN_TOGETHER, word[i]))
            in_a_row++;
        if (in_a_row > MOST_ACCENTED_IN_A_ROW)
            return true;
    }
    return false;
}

static bool is_western_word(const uint8_t *word, size_t size)
{
    if (has_stray_sign(word, size) || has_long_accented_row(word, size))
        return false;

    size_t accented = 0;
    size_t often_together = 0;
    for (size_t i = 0; i < size; i++) {
        if (is_plain_letter(word[i]))
            return true;
        if (is_accented(word[i]))
            accented++;
        if (is_among(OFTEN_TOGETHER, word[i]))
            often_together++;
    }

    /* Only a few kinds of word have no plain letter at all. */
    bool is_nordic = often_together == size;
    bool is_icelandic = size == 2 && (word[0] == CAPITAL_THORN || word[0] == SMALL_THORN);
    bool is_ruled_line = size > 0 && accented == 0 && memcmp(word, word + 1, size - 1) == 0;
    bool is_tiny = size <= 3 && accented <= 1;
    return is_nordic || is_icelandic || is_ruled_line || is_tiny;
}

size_t first_unwestern(const uint8_t *bytes, size_t size)
{
    size_t start = 0;
    while (start < size) {
        /* A word runs over ASCII letters and all that is not ASCII. */
        size_t end = start;
        while (end < size && (bytes[end] >= 0x80 || is_plain_letter(bytes[end])))
            end++;
        if (!is_western_word(bytes + start, end - start))
            return start;
        start = end + 1;
    }
    return size;
}
