#include "host/ini.h"

#include "base/bounds.h"
#include "base/charset.h"
#include "host/store.h"

#include <ctype.h>

struct reader {
    const char *section;
    unsigned line;
    setting_list *settings;
    struct error *err;
};

char *read_text_file(const char *path, struct error *err)
{
    AUTO_FREE byte_list bytes = {0};
    return read_small_file(path, &bytes, err) ? decode_text_file(bytes.items, bytes.count, err)
                                              : NULL;
}

/* A # needs a blank after it too, since "LOT #7" is a likely label. */
static bool starts_comment(const char *value, const char *at)
{
    return (at == value || isblank((uint8_t)at[-1])) &&
           (*at == ';' || (*at == '#' && isblank((uint8_t)at[1])));
}

static void strip_quotes_or_comment(char *value)
{
    char *closing = value[0] == '"' ? strrchr(value + 1, '"') : NULL;
    if (closing) {
        *closing = '\0';
        memmove(value, value + 1, strlen(value));
        return;
    }

    char *end = value;
    while (*end && !starts_comment(value, end))
        end++;
    *end = '\0';
    trim(value);
}

static bool add_setting(struct reader *reader, const char *section, const char *key,
                        const char *value)
{
    if (!vec_push(reader->settings, reader->err, (struct setting){.line = reader->line}))
        return false;
    struct setting *setting = vec_last(reader->settings);
    setting->section = copy_string(section, reader->err);
    setting->key = copy_string(key, reader->err);
    setting->value = copy_string(value, reader->err);
    if (!setting->section || !setting->key || !setting->value)
        return false;

    trim(setting->section);
    trim(setting->key);
    for (char *at = setting->section; *at; at++)
        *at = (char)tolower((uint8_t)*at);
    strip_quotes_or_comment(setting->value);
    return true;
}

static bool parse_line(struct reader *reader, char *line)
{
    static const char blanks[] = " \t\v\f\r";
    line += strspn(line, blanks);
    if (!*line || *line == ';' || *line == '#')
        return true;

    bool is_section = *line == '[';
    char *mark = strpbrk(line, is_section ? "]" : "=:");
    if (!mark)
        return fail(reader->err, EINVAL, "line %u: expected [section] or key = value",
                    reader->line);
    *mark = '\0';

    if (is_section) {
        reader->section = line + 1;
        return true;
    }
    const char *value = mark + 1;
    return add_setting(reader, reader->section, line, value + strspn(value, blanks));
}

/* The inih library is not used, since as most systems build it, it cuts lines at 200 bytes. */
bool settings_parse(const char *text, setting_list *settings, struct error *err)
{
    struct reader reader = {.section = "", .settings = settings, .err = err};
    AUTO_FREE char *copy = copy_string(text, err);
    if (!copy)
        return false;

    for (char *rest = copy; rest;) {
        reader.line++;
        if (!parse_line(&reader, strsep(&rest, "\n")))
            return false;
    }
    return true;
}

void settings_free(setting_list *settings)
{
    vec_each (setting, settings) {
        free(setting->section);
        free(setting->key);
        free(setting->value);
    }
    free(settings->items);
    *settings = (setting_list){0};
}

bool key_is(const char *key, const char *name)
{
    for (; *key && *name; key++, name++) {
        bool is_separator = *key == '_' || *key == ' ';
        int letter = is_separator ? '-' : tolower((uint8_t)*key);
        if (letter != *name)
            return false;
    }
    return *key == *name;
}
