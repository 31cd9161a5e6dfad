#include "base/parse.h"

#include "base/text.h"

#include <ctype.h>
#include <strings.h>

/* Reads a number at *CURSOR, and moves that past it. */
static bool take_number(const char **cursor, uint64_t *value)
{
    /* strtoull would also take blanks and a sign, and would read a leading 0 as octal. */
    const char *start = *cursor;
    if (!isdigit((uint8_t)start[0]))
        return false;
    int base = strncasecmp(start, "0x", 2) == 0 ? 16 : 10;

    char *end;
    errno = 0;
    *value = strtoull(start, &end, base);
    *cursor = end;
    return errno == 0;
}

bool parse_number(const char *text, uint64_t most, uint64_t *value, struct error *err)
{
    const char *cursor = text;
    if (!take_number(&cursor, value) || *cursor || *value > most)
        return fail(err, EINVAL, "'%s' is not a whole number up to %" PRIu64, text, most);
    return true;
}

bool parse_u32(const char *text, uint32_t least, uint32_t most, uint32_t *value, struct error *err)
{
    uint64_t wide;
    if (!parse_number(text, most, &wide, err) || wide < least)
        return fail(err, EINVAL, "'%s' is not a whole number from %u to %u", text, least, most);
    *value = (uint32_t)wide;
    return true;
}

/* Reads a suffix such as "k" or "MB" if there is one, and gives the power of two that it means. */
static unsigned take_suffix(const char **cursor)
{
    static const struct {
        char letter;
        unsigned power;
    } suffixes[] = {
        {.letter = 'k', .power = 10},
        {.letter = 'm', .power = 20},
        {.letter = 'g', .power = 30},
        {.letter = 't', .power = 40},
    };
    const char *at = *cursor;
    for (size_t i = 0; i < COUNT_OF(suffixes); i++)
        if (tolower((uint8_t)at[0]) == suffixes[i].letter) {
            *cursor += tolower((uint8_t)at[1]) == 'b' ? 2 : 1;
            return suffixes[i].power;
        }
    return 0;
}

bool parse_size(const char *text, uint64_t *bytes, struct error *err)
{
    const char *cursor = text;
    bool valid = take_number(&cursor, bytes);
    unsigned power = take_suffix(&cursor);
    if (!valid || *cursor || *bytes > (uint64_t)INT64_MAX >> power)
        return fail(err, EINVAL, "'%s' is not a size, such as 512k or 4g", text);
    *bytes <<= power;
    return true;
}

bool parse_range(const char *text, uint64_t *first, uint64_t *last, struct error *err)
{
    const char *cursor = text;
    *first = 0;
    bool valid = take_number(&cursor, first);
    *last = *first;
    if (valid && *cursor == '-') {
        cursor++;
        valid = take_number(&cursor, last);
    }
    if (!valid || *cursor || *last < *first)
        return fail(err, EINVAL, "'%s' is not a range, such as 10-20", text);
    return true;
}

bool parse_number_list(const char *text, number_list *list, struct error *err)
{
    static const char separators[] = ",:; \t";
    for (const char *cursor = text + strspn(text, separators); *cursor;
         cursor += strspn(cursor, separators)) {
        uint64_t value;
        if (!take_number(&cursor, &value) || value > UINT32_MAX)
            return fail(err, EINVAL, "'%s' is not a list of numbers, such as 0,17,300", text);
        if (!vec_push(list, err, (uint32_t)value))
            return false;
    }
    return true;
}

/* The index of TEXT, in any letter case, among WORDS, which end with NULL, or -1. */
static int find_word(const char *text, const char *const *words)
{
    for (int i = 0; words[i]; i++)
        if (strcasecmp(text, words[i]) == 0)
            return i;
    return -1;
}

bool parse_switch(const char *text, bool *on, struct error *err)
{
    static const char *const words_for_on[] = {"on", "yes", "true", "1", NULL};
    static const char *const words_for_off[] = {"off", "no", "false", "0", NULL};
    *on = find_word(text, words_for_on) >= 0;
    if (!*on && find_word(text, words_for_off) < 0)
        return fail(err, EINVAL, "'%s' is neither on nor off", text);
    return true;
}

int parse_choice(const char *text, const char *const *choices, struct error *err)
{
    int index = find_word(text, choices);
    if (index >= 0)
        return index;

    AUTO_FREE struct text list = {0};
    for (int i = 0; choices[i]; i++)
        text_printf(&list, "%s%s", i ? ", " : "", choices[i]);
    error_set(err, EINVAL, "'%s' is not one of %s", text, text_string(&list));
    return -1;
}

bool parse_hex_bytes(const char *text, uint8_t *bytes, size_t capacity, size_t *size)
{
    static const char blanks[] = " \t\r\n";
    *size = 0;
    text += strspn(text, blanks);
    while (*text) {
        if (!isxdigit((uint8_t)text[0]) || !isxdigit((uint8_t)text[1]) || *size == capacity)
            return false;
        const char pair[] = {text[0], text[1], '\0'};
        bytes[(*size)++] = (uint8_t)strtoul(pair, NULL, 16);

        text += 2;
        text += strspn(text, blanks);
    }
    return true;
}

bool parse_ascii(const char *text, char *out, size_t size, struct error *err)
{
    size_t length = strlen(text);
    if (length >= size)
        return fail(err, EINVAL, "'%s' is longer than %zu characters", text, size - 1);
    for (size_t i = 0; i < length; i++)
        if (text[i] < ' ' || text[i] > '~')
            return fail(err, EINVAL, "'%s' may hold only printable ASCII", text);
    memcpy(out, text, length + 1);
    return true;
}
