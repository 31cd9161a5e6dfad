#include "create/manifest.h"

#include "create/build.h"

#include <ctype.h>
#include <uuid/uuid.h>

/* What the variables stand for while a manifest is applied to one recipe. */
struct scope {
    struct variables variables;
    char uuid[UUID_TEXT_SIZE];
    struct text *used_values;
};

/* Lowers the capitals of Latin-1, Greek and Cyrillic, each of which lies 0x20 before its small
 * letter, and turns the marks between words into blanks. */
static uint32_t fold(uint32_t codepoint)
{
    if (codepoint == '-' || codepoint == '_')
        return ' ';
    bool upper =
        (codepoint >= 'A' && codepoint <= 'Z') || (codepoint >= 0xC0 && codepoint <= 0xDE) ||
        (codepoint >= 0x391 && codepoint <= 0x3AB) || (codepoint >= 0x410 && codepoint <= 0x42F);
    return upper ? codepoint + 0x20 : codepoint;
}

bool manifest_same_column(const char *a, const char *b)
{
    while (*a && *b)
        if (fold(utf8_next(&a)) != fold(utf8_next(&b)))
            return false;
    return *a == *b;
}

/* Whether PATH stays below the folder that it counts from. */
static bool path_stays_inside(const char *path)
{
    if (path[0] == '/')
        return false;
    for (const char *part = path; part; part = strchr(part, '/') ? strchr(part, '/') + 1 : NULL)
        if (strcspn(part, "/") == 2 && strncmp(part, "..", 2) == 0)
            return false;
    return true;
}

/* Finds the next ${name}, adds the text that precedes it to BEFORE, and returns what follows it, or
 * NULL if there is none. $${ stands for the two characters themselves. */
static const char *next_reference(const char *text, struct text *before, struct text *name)
{
    text_cut(name, 0);
    for (const char *at; (at = strstr(text, "${")); text = at + 2) {
        bool escaped = at > text && at[-1] == '$';
        size_t length = strcspn(at + 2, "}\n");
        const char *end = escaped ? at - 1 : at;
        text_add(before, text, (size_t)(end - text));
        if (!escaped && at[2 + length] == '}') {
            text_add(name, at + 2, length);
            return at + 3 + length;
        }
        text_add(before, "${", 2);
    }
    text_add_string(before, text);
    return NULL;
}

static const char *look_up(const struct scope *scope, const char *name, struct error *err)
{
    const string_list *names = scope->variables.names;
    AUTO_FREE struct text known = {0};
    for (size_t i = 0; names && i < names->count; i++)
        if (*name && manifest_same_column(names->items[i], name))
            return scope->variables.values->items[i];
    if (manifest_same_column(name, "uuid"))
        return scope->uuid;

    for (size_t i = 0; names && i < names->count; i++)
        text_printf(&known, "%s%s", i ? ", " : "", names->items[i]);
    error_set(err, EINVAL, "unknown column ${%s}; %s%s", name,
              names ? "the table has " : "columns come from `ssmfs batch`, or --set",
              text_string(&known));
    return NULL;
}

static unsigned line_at(const char *text, const char *at)
{
    unsigned line = 1;
    for (; text < at; text++)
        if (*text == '\n')
            line++;
    return line;
}

/* A value is never scanned again, so it stays text whatever it holds. In a path it must also stay
 * below the folder that it is put in. */
static char *expand(const struct scope *scope, const char *text, bool is_path, unsigned *line,
                    struct error *err)
{
    AUTO_FREE struct text out = {0}, name = {0};
    for (const char *at = text; (at = next_reference(at, &out, &name));) {
        const char *value = text_check(&name, err) ? look_up(scope, trim(name.items), err) : NULL;
        if (value && is_path && !path_stays_inside(value)) {
            error_set(err, EINVAL, "the value '%s' would lead out of its folder", value);
            value = NULL;
        }
        if (!value) {
            *line = line_at(text, at);
            return NULL;
        }
        text_add_string(&out, value);
        text_printf(scope->used_values, "%s\n", value);
    }
    return text_take(&out, err);
}

static bool add_template(const struct scope *scope, struct recipe *recipe, const char *card_path,
                         const char *host_path, struct error *err)
{
    AUTO_FREE byte_list bytes = {0};
    unsigned line = 0;
    AUTO_FREE char *text =
        read_small_file(host_path, &bytes, err) ? decode_text(bytes.items, bytes.count, err) : NULL;
    if (!text)
        return fail_within(err, "%s", host_path);
    char *expanded = expand(scope, text, false, &line, err);
    return expanded ? recipe_add(recipe, card_path, host_path, expanded, err)
                    : fail_within(err, "%s: line %u", host_path, line);
}

static bool apply_setting(const struct manifest *manifest, const struct scope *scope,
                          const struct setting *setting, struct recipe *recipe, struct error *err)
{
    bool is_template = equal(setting->section, "templates");
    bool is_files = is_template || equal(setting->section, "files");
    bool is_path = is_files || key_is(setting->key, "from") || key_is(setting->key, "name") ||
                   key_is(setting->key, "spare") || key_is(setting->key, "like");

    if (!is_files && !equal(setting->section, "card") && !equal(setting->section, "output") &&
        !equal(setting->section, "identity"))
        return fail(err, EINVAL,
                    "unknown section [%s]; there are card, identity, output, files and templates",
                    setting->section);
    if (!is_files && key_is(setting->key, "tz") && strstr(setting->value, "${"))
        return fail(err, EINVAL, "the time zone must be the same for every unit");

    unsigned line;
    AUTO_FREE char *value = expand(scope, setting->value, is_path, &line, err);
    if (!value)
        return false;
    if (!is_files) {
        bool is_device_serial =
            equal(setting->section, "identity") && key_is(setting->key, "serial");
        return recipe_set(recipe, is_device_serial ? "device-serial" : setting->key, value,
                          manifest->folder, err);
    }

    /* The key is a path on the card, and the value one on the host. */
    AUTO_FREE char *card_path = expand(scope, setting->key, true, &line, err);
    AUTO_FREE char *host_path = card_path ? recipe_path_from(manifest->folder, value, err) : NULL;
    return host_path && (is_template ? add_template(scope, recipe, card_path, host_path, err)
                                     : recipe_add(recipe, card_path, host_path, NULL, err));
}

static int by_text(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

/* A unit is known by its values, not by its row or the order of the columns, so that sorting or
 * sharing out the table changes no image. */
static bool name_unit(struct variables variables, struct recipe *recipe, struct error *err)
{
    AUTO(string_list_free) string_list pairs = {0};
    AUTO_FREE struct text unit = {0};
    for (size_t i = 0; variables.names && i < variables.names->count; i++) {
        struct text pair = {0};
        if (!variables.values->items[i][0] || !variables.names->items[i][0])
            continue;
        for (const char *name = variables.names->items[i]; *name;)
            text_add_char(&pair, fold(utf8_next(&name)));
        text_printf(&pair, "=%s\n", variables.values->items[i]);
        if (!string_list_take(&pairs, text_take(&pair, err), err))
            return false;
    }

    vec_sort(&pairs, by_text);
    vec_each (pair, &pairs)
        text_add_string(&unit, *pair);
    recipe->unit = text_take(&unit, err);
    return recipe->unit;
}

/* Applies either the epoch alone, or all the other settings. */
static bool apply_settings(const struct manifest *manifest, const struct scope *scope, bool epoch,
                           struct recipe *recipe, struct error *err)
{
    vec_each (setting, &manifest->settings)
        if (key_is(setting->key, "epoch") == epoch &&
            !apply_setting(manifest, scope, setting, recipe, err))
            return fail_within(err, "%s: line %u: %s", manifest->path, setting->line, setting->key);
    return true;
}

bool manifest_apply(const struct manifest *manifest, struct variables variables,
                    struct recipe *recipe, struct error *err)
{
    struct scope scope = {.variables = variables, .used_values = &recipe->used_values};
    uuid_t uuid;
    /* The epoch goes first, since it decides how ${uuid} is made. */
    if (!name_unit(variables, recipe, err) || !apply_settings(manifest, &scope, true, recipe, err))
        return false;

    AUTO_FREE char *name = format_string(err, "%lld\n%s", (long long)recipe->epoch, recipe->unit);
    if (!name)
        return false;
    recipe_uuid(recipe, name, uuid);
    uuid_unparse_lower(uuid, scope.uuid);
    return apply_settings(manifest, &scope, false, recipe, err);
}

bool manifest_columns(const struct manifest *manifest, string_list *columns, struct error *err)
{
    AUTO_FREE struct text skipped = {0}, name = {0};
    vec_each (setting, &manifest->settings)
        for (const char *at = setting->value; (at = next_reference(at, &skipped, &name));)
            if (!text_check(&name, err) ||
                (!manifest_same_column(trim(name.items), "uuid") &&
                 !string_list_take(columns, copy_string(trim(name.items), err), err)))
                return false;
    return true;
}

bool manifest_load(struct manifest *manifest, const char *path, struct error *err)
{
    const char *name = base_name(path);
    *manifest = (struct manifest){.path = path};
    manifest->folder = name == path ? copy_string(".", err)
                                    : format_string(err, "%.*s", (int)(name - path - 1), path);
    AUTO_FREE char *text = manifest->folder ? read_text_file(path, err) : NULL;
    return (text && settings_parse(text, &manifest->settings, err)) || fail_within(err, "%s", path);
}

void manifest_close(struct manifest *manifest)
{
    free(manifest->folder);
    settings_free(&manifest->settings);
}
