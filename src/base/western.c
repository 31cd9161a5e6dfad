#include "base/western.h"

#include <stdbool.h>
#include <string.h>

/* Undefined, or so rare that they are more likely half of an Asian character. */
#define STRANGE "\x81\x82\x83\x86\x87\x88\x8D\x8F\x90\x98\x9D\xA4\xA6\xA8\xAC\xAF\xB8"
/* Apostrophes, dashes, dots and blanks. */
#define WITHIN_WORDS "\x85\x92\x95\x96\x97\x99\xA0\xAD\xAE\xB0\xB4\xB5\xB7\xD7"
/* Nordic and German vowels come in a row, as do the letters of short Icelandic words. */
#define OFTEN_TOGETHER "\xC4\xC5\xC6\xD6\xD8\xDC\xDE\xDF\xE4\xE5\xE6\xF6\xF8\xFC\xFE"

static bool is_among(const char *set, uint8_t byte)
{
    return byte && strchr(set, byte);
}

static bool is_plain_letter(uint8_t byte)
{
    return (byte | 0x20) >= 'a' && (byte | 0x20) <= 'z';
}

static bool is_accented(uint8_t byte)
{
    return (byte >= 0xC0 && byte != 0xD7 && byte != 0xF7) ||
           is_among("\x8A\x8C\x8E\x9A\x9C\x9E\x9F", byte);
}

static bool is_letter(uint8_t byte)
{
    return is_plain_letter(byte) || is_accented(byte);
}

/* A word runs over ASCII letters and all that is not ASCII. */
static bool is_western_word(const uint8_t *word, size_t size)
{
    size_t plain = 0, accented = 0, together = 0, in_a_row = 0;
    for (size_t i = 0; i < size; i++) {
        bool splits_letters = !is_letter(word[i]) && !is_among(WITHIN_WORDS, word[i]) && i &&
                              i + 1 < size && is_letter(word[i - 1]) && is_letter(word[i + 1]);
        plain += is_plain_letter(word[i]);
        accented += is_accented(word[i]);
        together += is_among(OFTEN_TOGETHER, word[i]);
        in_a_row = is_accented(word[i]) ? in_a_row + !is_among(OFTEN_TOGETHER, word[i]) : 0;
        if (is_among(STRANGE, word[i]) || splits_letters || in_a_row > 3)
            return false;
    }
    bool is_icelandic = size == 2 && (word[0] | 0x20) == 0xFE;
    bool is_rule = size && !accented && memcmp(word, word + 1, size - 1) == 0;
    return plain || together == size || is_icelandic || is_rule || (accented < 2 && size < 4);
}

size_t first_unwestern(const uint8_t *bytes, size_t size)
{
    for (size_t start = 0, end = 0; start < size; start = ++end) {
        while (end < size && (bytes[end] >= 0x80 || is_plain_letter(bytes[end])))
            end++;
        if (!is_western_word(bytes + start, end - start))
            return start;
    }
    return size;
}
