#include "base/text.h"

#include <stdarg.h>

static bool make_room(struct text *text, size_t more)
{
    struct error ignored;
    text->failed = text->failed || !vec_reserve(text, text->count + more + 1, &ignored);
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
    text->failed |= size < 0;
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
    if (count < text->count)
        text->items[text->count = count] = '\0';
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
    static const uint32_t smallest[] = {0, 0x80, 0x800, 0x10000};
    const uint8_t *bytes = (const uint8_t *)(*cursor)++;
    if (bytes[0] < 0x80)
        return bytes[0];
    if (bytes[0] < 0xC0 || bytes[0] > 0xF4)
        return UTF8_INVALID;
    unsigned more = 1U + (bytes[0] >= 0xE0) + (bytes[0] >= 0xF0);
    uint32_t codepoint = bytes[0] & (0x3FU >> more);
    for (unsigned i = 1; i <= more; i++) {
        if ((bytes[i] & 0xC0) != 0x80)
            return UTF8_INVALID;
        codepoint = codepoint << 6 | (bytes[i] & 0x3FU);
    }
    if (codepoint < smallest[more] || codepoint >= UTF8_INVALID || codepoint >> 11 == 0x1B)
        return UTF8_INVALID;
    *cursor += more;
    return codepoint;
}

size_t utf8_put(char *out, uint32_t codepoint)
{
    static const uint8_t lead[] = {0x00, 0xC0, 0xE0, 0xF0};
    unsigned more = 0U + (codepoint >= 0x80) + (codepoint >= 0x800) + (codepoint >= 0x10000);
    out[0] = (char)(lead[more] | codepoint >> 6 * more);
    for (unsigned i = 1; i <= more; i++)
        out[i] = (char)(0x80 | (codepoint >> 6 * (more - i) & 0x3F));
    return more + 1;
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
    return codepoint < 0x20 || (codepoint >= 0x7F && codepoint < 0xA0) ||
           (codepoint >= 0x2028 && codepoint <= 0x202E) ||
           (codepoint >= 0x2066 && codepoint <= 0x2069);
}

enum { VISIBLE_CHAR_SIZE = 4 * 4 + 1 };

static const char *next_visible(const char **cursor, char out[VISIBLE_CHAR_SIZE])
{
    const char *start = *cursor;
    uint32_t codepoint = utf8_next(cursor);
    if (codepoint != UTF8_INVALID && !is_control_char(codepoint))
        out[utf8_put(out, codepoint)] = '\0';
    else
        for (size_t i = 0; start + i < *cursor; i++)
            snprintf(out + 4 * i, 5, "\\x%02x", (uint8_t)start[i]);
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
    struct size_text size;
    unsigned unit = 0;
    while (unit < 4 && bytes >> 10 * (unit + 1))
        unit++;
    uint64_t scale = UINT64_C(1) << 10 * unit;
    if (unit == 0)
        snprintf(size.text, sizeof size.text, "%u byte%s", (unsigned)bytes, plural(bytes));
    else
        snprintf(size.text, sizeof size.text, "%.*f %cB", bytes % scale ? 1 : 0,
                 (double)bytes / (double)scale, " KMGT"[unit]);
    return size;
}

const char *base_name(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

/* Spreadsheets and web pages leave no-break spaces where people see blanks. */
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
        at += blank ? blank : 1;
        end = blank ? end : at;
    }
    *end = '\0';
    return string;
}
