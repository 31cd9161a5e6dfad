#include "base/text.h"

#include <stdarg.h>

/* In UTF-8, each byte after a character's first is 10 and then six bits of the code point. */
enum {
    TRAIL_MASK = 0xC0,
    TRAIL_MARK = 0x80,
    TRAIL_VALUE = 0x3F,
    TRAIL_BITS = 6,
    MOST_TRAILING = 3
};
enum { HIGHEST_LEAD = 0xF4, FIRST_SURROGATE = 0xD800, LAST_SURROGATE = 0xDFFF };

/* By the number of trailing bytes: how the first byte begins, and the least code point. */
static const uint8_t lead_marks[MOST_TRAILING + 1] = {0x00, 0xC0, 0xE0, 0xF0};
static const uint32_t least_codepoints[MOST_TRAILING + 1] = {0, 0x80, 0x800, 0x10000};

static bool make_room(struct text *text, size_t more)
{
    struct error ignored;
    if (!text->failed && !vec_reserve(text, text->count + more + 1, &ignored))
        text->failed = true;
    return !text->failed;
}

void text_add(struct text *text, const void *bytes, size_t size)
{
    if (!make_room(text, size))
        return;
    memcpy(text->items + text->count, bytes, size);
    text->count += size;
    text->items[text->count] = '\0';
}

void text_add_string(struct text *text, const char *string)
{
    text_add(text, string, strlen(string));
}

void text_add_char(struct text *text, uint32_t codepoint)
{
    char bytes[4];
    text_add(text, bytes, utf8_put(bytes, codepoint));
}

static PRINTF_LIKE(2, 0) void add_formatted(struct text *text, const char *format, va_list args)
{
    va_list again;
    va_copy(again, args);
    int size = vsnprintf(NULL, 0, format, again);
    va_end(again);

    if (size < 0)
        text->failed = true;
    if (make_room(text, (size_t)size))
        text->count += (size_t)vsnprintf(text->items + text->count, (size_t)size + 1, format, args);
}

void text_printf(struct text *text, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    add_formatted(text, format, args);
    va_end(args);
}

void text_add_hex(struct text *text, const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++)
        text_printf(text, "%02X", bytes[i]);
}

void text_cut(struct text *text, size_t count)
{
    if (count >= text->count)
        return;
    text->count = count;
    text->items[count] = '\0';
}

const char *text_string(const struct text *text)
{
    return text->count ? text->items : "";
}

bool text_check(const struct text *text, struct error *err)
{
    return !text->failed || fail(err, ENOMEM, "out of memory");
}

char *text_take(struct text *text, struct error *err)
{
    /* Even an empty string needs memory for its NUL. */
    text_add(text, "", 0);
    char *string = text_check(text, err) ? text->items : NULL;
    if (!string)
        free(text->items);
    *text = (struct text){0};
    return string;
}

char *format_string(struct error *err, const char *format, ...)
{
    struct text text = {0};
    va_list args;
    va_start(args, format);
    add_formatted(&text, format, args);
    va_end(args);
    return text_take(&text, err);
}

uint32_t utf8_next(const char **cursor)
{
    const uint8_t *bytes = (const uint8_t *)*cursor;
    *cursor += 1;
    if (bytes[0] < least_codepoints[1])
        return bytes[0];
    if (bytes[0] < lead_marks[1] || bytes[0] > HIGHEST_LEAD)
        return UTF8_INVALID;

    unsigned trailing = MOST_TRAILING;
    while (bytes[0] < lead_marks[trailing])
        trailing--;
    uint32_t codepoint = (uint32_t)(bytes[0] - lead_marks[trailing]);
    for (unsigned i = 1; i <= trailing; i++) {
        if ((bytes[i] & TRAIL_MASK) != TRAIL_MARK)
            return UTF8_INVALID;
        codepoint = codepoint << TRAIL_BITS | (bytes[i] & TRAIL_VALUE);
    }

    bool is_overlong = codepoint < least_codepoints[trailing];
    bool is_surrogate = codepoint >= FIRST_SURROGATE && codepoint <= LAST_SURROGATE;
    if (is_overlong || is_surrogate || codepoint >= UTF8_INVALID)
        return UTF8_INVALID;
    *cursor += trailing;
    return codepoint;
}

size_t utf8_put(char *out, uint32_t codepoint)
{
    unsigned trailing = MOST_TRAILING;
    while (codepoint < least_codepoints[trailing])
        trailing--;

    for (unsigned i = trailing; i > 0; i--) {
        out[i] = (char)(TRAIL_MARK | (codepoint & TRAIL_VALUE));
        codepoint >>= TRAIL_BITS;
    }
    out[0] = (char)(lead_marks[trailing] | codepoint);
    return trailing + 1;
}

bool utf8_is_valid(const char *string)
{
    while (*string)
        if (utf8_next(&string) == UTF8_INVALID)
            return false;
    return true;
}

bool is_control_char(uint32_t codepoint)
{
    bool is_control_code = codepoint < 0x20 || (codepoint >= 0x7F && codepoint < 0xA0);
    bool is_separator_or_override = codepoint >= 0x2028 && codepoint <= 0x202E;
    bool is_isolate = codepoint >= 0x2066 && codepoint <= 0x2069;
    return is_control_code || is_separator_or_override || is_isolate;
}

enum {
    ESCAPE_SIZE = sizeof "\\xNN" - 1,
    VISIBLE_CHAR_SIZE = (MOST_TRAILING + 1) * ESCAPE_SIZE + 1
};

/* Steps over one character, and gives OUT with that as it is to be shown. */
static const char *next_visible(const char **cursor, char out[VISIBLE_CHAR_SIZE])
{
    const char *start = *cursor;
    uint32_t codepoint = utf8_next(cursor);
    if (codepoint != UTF8_INVALID && !is_control_char(codepoint))
        out[utf8_put(out, codepoint)] = '\0';
    else
        for (size_t i = 0; start + i < *cursor; i++)
            snprintf(out + ESCAPE_SIZE * i, ESCAPE_SIZE + 1, "\\x%02x", (uint8_t)start[i]);
    return out;
}

void text_add_visible(struct text *text, const char *string)
{
    char buffer[VISIBLE_CHAR_SIZE];
    while (*string)
        text_add_string(text, next_visible(&string, buffer));
}

void print_visible(FILE *stream, const char *string)
{
    char buffer[VISIBLE_CHAR_SIZE];
    while (*string)
        fputs(next_visible(&string, buffer), stream);
}

struct size_text size_text(uint64_t bytes)
{
    static const char prefixes[] = {'K', 'M', 'G', 'T'};
    struct size_text size;
    uint64_t scale = 1024;
    if (bytes < scale) {
        snprintf(size.text, sizeof size.text, "%u byte%s", (unsigned)bytes, plural(bytes));
        return size;
    }

    size_t prefix = 0;
    while (prefix + 1 < COUNT_OF(prefixes) && bytes / scale >= 1024) {
        scale *= 1024;
        prefix++;
    }
    int decimals = bytes % scale == 0 ? 0 : 1;
    snprintf(size.text, sizeof size.text, "%.*f %cB", decimals, (double)bytes / (double)scale,
             prefixes[prefix]);
    return size;
}

const char *base_name(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

/* How many bytes the blank at AT has, or 0. A no-break space counts, since spreadsheets and web
 * pages leave those where people see blanks. */
static size_t blank_size(const char *at)
{
    if (*at && strchr(" \t\r\n", *at))
        return 1;
    return strncmp(at, "\xC2\xA0", 2) == 0 ? 2 : 0;
}

char *trim(char *string)
{
    const char *start = string;
    while (blank_size(start))
        start += blank_size(start);
    memmove(string, start, strlen(start) + 1);

    char *end = string;
    for (char *at = string; *at;) {
        size_t blank = blank_size(at);
        if (blank) {
            at += blank;
        } else {
            at++;
            end = at;
        }
    }
    *end = '\0';
    return string;
}
