#include "base/parse.h"

#include "base/text.h"

#include <ctype.h>
#include <strings.h>

static bool take_number(const char **cursor, uint64_t *value)
{
    char *end;
    if (!isdigit((uint8_t) * *cursor))
        return false;
    errno = 0;
    *value = strtoull(*cursor, &end, strncasecmp(*cursor, "0x", 2) == 0 ? 16 : 10);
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

bool parse_size(const char *text, uint64_t *bytes, struct error *err)
{
    static const char units[] = "kmgt";
    const char *cursor = text;
    unsigned shift = 0;
    bool valid = take_number(&cursor, bytes);
    const char *unit = *cursor ? strchr(units, tolower((uint8_t)*cursor)) : NULL;
    if (unit) {
        shift = 10 * (unsigned)(unit - units + 1);
        cursor += tolower((uint8_t)cursor[1]) == 'b' ? 2 : 1;
    }
    if (!valid || *cursor || *bytes > (uint64_t)INT64_MAX >> shift)
        return fail(err, EINVAL, "'%s' is not a size, such as 512k or 4g", text);
    *bytes <<= shift;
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

bool parse_switch(const char *text, bool *on, struct error *err)
{
    static const char *const words[] = {"off", "on", "no", "yes", "false", "true", "0", "1", NULL};
    int index = parse_choice(text, words, err);
    *on = index % 2 == 1;
    return index >= 0 || fail(err, EINVAL, "'%s' is neither on nor off", text);
}

int parse_choice(const char *text, const char *const *choices, struct error *err)
{
    AUTO_FREE struct text list = {0};
    for (int i = 0; choices[i]; i++)
        if (strcasecmp(text, choices[i]) == 0)
            return i;
    for (int i = 0; choices[i]; i++)
        text_printf(&list, "%s%s", i ? ", " : "", choices[i]);
    error_set(err, EINVAL, "'%s' is not one of %s", text, text_string(&list));
    return -1;
}

bool parse_hex_bytes(const char *text, uint8_t *bytes, size_t capacity, size_t *size)
{
    static const char blanks[] = " \t\r\n";
    *size = 0;
    for (text += strspn(text, blanks); *text; text += 2 + strspn(text + 2, blanks)) {
        if (!isxdigit((uint8_t)text[0]) || !isxdigit((uint8_t)text[1]) || *size == capacity)
            return false;
        bytes[(*size)++] = (uint8_t)strtoul((char[]){text[0], text[1], '\0'}, NULL, 16);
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
