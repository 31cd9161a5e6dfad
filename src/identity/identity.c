#include "identity/identity.h"

#include "base/charset.h"
#include "base/parse.h"
#include "host/ini.h"

#include <ctype.h>

/* The version of the .card file's layout. A file with a later one is refused. */
enum { CARD_FILE_FORMAT = 1 };

/* ATA addresses sectors with at most 48 bits. */
#define MOST_SECTORS (UINT64_C(1) << 48)

/* A key of the .card file, and the string in struct identity that it sets. */
struct text_field {
    const char *key;
    size_t offset, size;
};

#define TEXT_FIELD(name, member)                                                                   \
    {                                                                                              \
        .key = (name), .offset = offsetof(struct identity, member),                                \
        .size = sizeof((struct identity *)NULL)->member                                            \
    }

static const struct text_field text_fields[] = {
    TEXT_FIELD("profile", profile),     TEXT_FIELD("model", model), TEXT_FIELD("serial", serial),
    TEXT_FIELD("firmware", firmware),   TEXT_FIELD("maker", maker), TEXT_FIELD("product", product),
    TEXT_FIELD("cis-version", version),
};

/* PART is NULL if the text ended before it. */
static bool parse_chs_part(const char *part, uint32_t most, uint32_t *value, struct error *err)
{
    return part && parse_u32(part, 1, most, value, err);
}

static bool parse_chs(const char *text, struct chs *chs, struct error *err)
{
    char copy[32];
    char *rest = NULL;
    bool valid =
        parse_ascii(text, copy, sizeof copy, err) &&
        parse_chs_part(strtok_r(copy, "/, ", &rest), IDENTITY_MOST_CYLINDERS, &chs->cylinders,
                       err) &&
        parse_chs_part(strtok_r(NULL, "/, ", &rest), IDENTITY_MOST_HEADS, &chs->heads, err) &&
        parse_chs_part(strtok_r(NULL, "", &rest), IDENTITY_MOST_TRACK_SECTORS, &chs->sectors, err);
    return valid ||
           fail(err, EINVAL, "'%s' is not cylinders/heads/sectors, such as 980/16/32", text);
}

static bool parse_card_id(const char *text, uint8_t *id, struct error *err)
{
    size_t size = 0;
    id[0] = (uint8_t)text[0];
    if (!isupper(id[0]) ||
        !parse_hex_bytes(text + 1 + strspn(text + 1, "-: "), id + 1, CARD_ID_SIZE - 1, &size) ||
        size != CARD_ID_SIZE - 1)
        return fail(err, EINVAL,
                    "'%s' is not a vendor letter and 12 hexadecimal digits, such as A-0123456789AB",
                    text);
    return true;
}

static bool parse_write_block(const char *text, uint32_t *sectors, struct error *err)
{
    uint64_t size;
    if (!parse_size(text, &size, err))
        return false;

    /* A bare number counts sectors, and one with a suffix counts bytes. */
    if (!isdigit((uint8_t)text[strlen(text) - 1]))
        size /= SECTOR_SIZE;
    *sectors = (uint32_t)size;
    return (is_power_of_two(size) && size <= DEFAULT_WRITE_BLOCK) ||
           fail(err, EINVAL, "'%s' is not a power of two up to 1024 sectors, or 512k", text);
}

static bool parse_capture(const char *text, uint8_t *bytes, size_t least, size_t *size,
                          struct error *err)
{
    return (parse_hex_bytes(text, bytes, SECTOR_SIZE, size) && *size >= least) ||
           fail(err, EINVAL, "expected %zu to %d bytes in hexadecimal", least, SECTOR_SIZE);
}

static bool parse_security(const char *text, uint16_t *security, struct error *err)
{
    uint32_t word = 0;
    bool valid = parse_u32(text, 0, UINT16_MAX, &word, err);
    *security = (uint16_t)word;
    return valid;
}

bool identity_set(struct identity *identity, const char *key, const char *value, struct error *err)
{
    for (const struct text_field *field = text_fields; field < text_fields + COUNT_OF(text_fields);
         field++)
        if (key_is(key, field->key))
            return parse_ascii(value, (char *)identity + field->offset, field->size, err);

    if (key_is(key, "chs"))
        return parse_chs(value, &identity->chs, err);
    if (key_is(key, "sectors"))
        return parse_number(value, MOST_SECTORS, &identity->sectors, err);
    if (key_is(key, "card-id"))
        return parse_card_id(value, identity->card_id, err);
    if (key_is(key, "write-block"))
        return parse_write_block(value, &identity->write_block, err);
    if (key_is(key, "security"))
        return parse_security(value, &identity->security, err);
    if (key_is(key, "write-protect"))
        return parse_switch(value, &identity->write_protect, err);
    if (key_is(key, "zone"))
        return zones_add(&identity->zones, value, err);
    if (key_is(key, "cis"))
        return parse_capture(value, identity->cis, 1, &identity->cis_size, err);
    if (key_is(key, "identify"))
        return parse_capture(value, identity->identify, SECTOR_SIZE, &identity->identify_size, err);
    return fail(err, ENOENT, "unknown key");
}

void identity_complete(struct identity *identity, const struct profile *profile)
{
    memcpy(identity->profile, profile->name, sizeof identity->profile);
    if (!identity->model[0])
        snprintf(identity->model, sizeof identity->model, "%.24s %.14s",
                 family_title(profile->family), strchr(profile->name, '-') + 1);
    if (!identity->firmware[0])
        strcpy(identity->firmware, "1.0");
    if (!identity->chs.heads)
        identity->chs = profile->chs;
    if (!identity->sectors)
        identity->sectors = profile->sectors;
    if (profile->family == FAMILY_SSM && !identity->write_block)
        identity->write_block = DEFAULT_WRITE_BLOCK;
}

static bool apply_setting(struct identity *identity, const struct setting *setting,
                          struct error *err)
{
    uint32_t format;
    if (setting->section[0] && !equal(setting->section, "card"))
        return fail(err, EINVAL, "unknown section [%s]", setting->section);
    if (!key_is(setting->key, "format"))
        return identity_set(identity, setting->key, setting->value, err);
    return parse_u32(setting->value, 1, CARD_FILE_FORMAT, &format, err) ||
           fail(err, EINVAL, "format %s needs a later ssmfs", setting->value);
}

bool identity_parse(const char *text, struct identity *identity, struct error *err)
{
    AUTO(settings_free) setting_list settings = {0};
    if (!settings_parse(text, &settings, err))
        return false;
    vec_each (setting, &settings)
        if (!apply_setting(identity, setting, err))
            return fail_within(err, "line %u: %s", setting->line, setting->key);
    return true;
}

bool identity_load(const struct set_file *file, struct identity *identity, struct error *err)
{
    AUTO_FREE byte_list bytes = {0};
    *identity = (struct identity){0};
    if (!set_file_read(file, &bytes, err))
        return fail_within(err, "%s", file->path);

    AUTO_FREE char *text = decode_text_file(bytes.items, bytes.count, err);
    if (!text || !identity_parse(text, identity, err))
        return fail_within(err, "%s", file->path);
    return true;
}

void card_id_text(const struct identity *identity, struct text *out)
{
    text_printf(out, "%c-", identity->card_id[0]);
    text_add_hex(out, identity->card_id + 1, CARD_ID_SIZE - 1);
}

void security_text(uint16_t security, struct text *out)
{
    static const struct {
        uint16_t bit;
        const char *name;
    } states[] = {
        {.bit = SECURITY_ENABLED, .name = "enabled"},
        {.bit = SECURITY_LOCKED, .name = "locked"},
        {.bit = SECURITY_FROZEN, .name = "frozen"},
        {.bit = SECURITY_ATTEMPTS_EXPIRED, .name = "attempts expired"},
        {.bit = SECURITY_ENHANCED_ERASE, .name = "enhanced erase"},
    };

    text_add_string(out, security & SECURITY_SUPPORTED ? "supported" : "not supported");
    for (size_t i = 0; i < COUNT_OF(states); i++)
        if (security & states[i].bit)
            text_printf(out, ", %s", states[i].name);
    if (security & SECURITY_ENABLED)
        text_printf(out, ", level %s", security & SECURITY_LEVEL_MAXIMUM ? "maximum" : "high");
}

static void format_capture(const char *key, const uint8_t *bytes, size_t size, struct text *out)
{
    if (!size)
        return;
    text_printf(out, "%s = ", key);
    text_add_hex(out, bytes, size);
    text_add(out, "\n", 1);
}

static void format_text(const char *key, const char *value, struct text *out)
{
    if (!*value)
        return;

    /* Without quotes, a comment sign or an outer blank would be lost when the file is read. */
    bool needs_quotes =
        strpbrk(value, ";#\"") || value[0] == ' ' || value[strlen(value) - 1] == ' ';
    const char *quote = needs_quotes ? "\"" : "";
    text_printf(out, "%s = %s%s%s\n", key, quote, value, quote);
}

void identity_format(const struct identity *identity, struct text *out)
{
    text_printf(out, "[card]\nformat = %d\n", CARD_FILE_FORMAT);
    for (size_t i = 0; i < COUNT_OF(text_fields); i++)
        format_text(text_fields[i].key, (const char *)identity + text_fields[i].offset, out);

    if (identity->chs.heads)
        text_printf(out, "chs = %u/%u/%u\n", identity->chs.cylinders, identity->chs.heads,
                    identity->chs.sectors);
    if (identity->sectors)
        text_printf(out, "sectors = %" PRIu64 "\n", identity->sectors);
    if (identity->card_id[0]) {
        text_add_string(out, "card-id = ");
        card_id_text(identity, out);
        text_add(out, "\n", 1);
    }
    if (identity->write_block)
        text_printf(out, "write-block = %u\n", identity->write_block);

    if (identity->security)
        text_printf(out, "security = 0x%04X\n", identity->security);
    text_printf(out, "write-protect = %s\n", identity->write_protect ? "on" : "off");
    for (const struct protection_zone *zone = identity->zones.items;
         zone < identity->zones.items + identity->zones.count; zone++)
        text_printf(out, "zone = %s %" PRIu64 "-%" PRIu64 "\n", protection_name(zone->protection),
                    zone->first, zone->last);

    format_capture("cis", identity->cis, identity->cis_size, out);
    format_capture("identify", identity->identify, identity->identify_size, out);
}
