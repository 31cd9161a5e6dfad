#include "host/ini.h"

#include "base/bounds.h"
#include "base/charset.h"
#include "host/store.h"

#include <ctype.h>
#include <ini.h>
#include <pthread.h>

struct reader {
    const char *rest;
    unsigned line;
    setting_list *settings;
    struct error *err;
    bool failed;
};

char *read_text_file(const char *path, struct error *err)
{
    AUTO_FREE byte_list bytes = {0};
    return read_small_file(path, &bytes, err) ? decode_text_file(bytes.items, bytes.count, err)
                                              : NULL;
}

/* Debian's inih takes its options from variables. */
static void configure_inih(void)
{
    ini_max_line = MAX_LINE_BYTES + 8;
    ini_allow_multiline = false;
    ini_allow_inline_comments = false;
    ini_stop_on_first_error = true;
}

static char *next_line(char *line, int size, void *stream)
{
    struct reader *reader = stream;
    if (!*reader->rest)
        return NULL;
    size_t length = strcspn(reader->rest, "\n");
    snprintf(line, (size_t)size, "%.*s", (int)length, reader->rest);
    reader->rest += length + (reader->rest[length] == '\n');
    reader->line++;
    return line;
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

static int on_setting(void *user, const char *section, const char *key, const char *value)
{
    struct reader *reader = user;
    reader->failed = !add_setting(reader, section, key, value);
    return !reader->failed;
}

bool settings_parse(const char *text, setting_list *settings, struct error *err)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    struct reader reader = {.rest = text, .settings = settings, .err = err};
    pthread_once(&once, configure_inih);
    int line = ini_parse_stream(next_line, &reader, on_setting, &reader);
    if (line && !reader.failed)
        return fail(err, EINVAL, "line %d: expected [section] or key = value", line);
    return !reader.failed;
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
    for (; *key && *name; key++, name++)
        if ((*key == '_' || *key == ' ' ? '-' : tolower((uint8_t)*key)) != *name)
            return false;
    return *key == *name;
}
