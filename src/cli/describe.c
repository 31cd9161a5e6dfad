#include "cli/describe.h"

#include "cli/cli.h"
#include "identity/cis.h"

#include <stdarg.h>

/* The key and its colon are padded to so many characters. */
enum { KEY_WIDTH = 13 };

void print_field(const char *key, const char *format, ...)
{
    char value[ERROR_TEXT_SIZE];
    va_list args;
    va_start(args, format);
    vsnprintf(value, sizeof value, format, args);
    va_end(args);
    print_line("%s%-*s%s", key, KEY_WIDTH - (int)strlen(key), *key ? ":" : "", value);
}

static void print_if_known(const char *key, const char *value)
{
    if (value[0])
        print_field(key, "%s", value);
}

/* The strings of SmartMedia's standard CIS are only blanks. */
static bool has_text(const char *string)
{
    return string[strspn(string, " ")] != '\0';
}

bool print_identity(const struct identity *identity, struct error *err)
{
    print_if_known("Model", identity->model);
    print_if_known("Serial", identity->serial);
    print_if_known("Firmware", identity->firmware);
    if (has_text(identity->maker) || has_text(identity->product))
        print_field("Maker", "\"%s\", product \"%s\", version \"%s\"", identity->maker,
                    identity->product, identity->version);
    if (identity->chs.heads)
        print_field("CHS", "%u/%u/%u", identity->chs.cylinders, identity->chs.heads,
                    identity->chs.sectors);

    AUTO_FREE struct text text = {0};
    if (identity->card_id[0]) {
        card_id_text(identity, &text);
        print_field("Card ID", "%s", text_string(&text));
    }
    if (identity->write_block)
        print_field("Write block", "%u sectors (%s)", identity->write_block,
                    size_text((uint64_t)identity->write_block * SECTOR_SIZE).text);

    if (identity->security || identity->identify_size) {
        text_cut(&text, 0);
        security_text(identity->security, &text);
        print_field("Security", "%s", text_string(&text));
    }
    for (const struct protection_zone *zone = identity->zones.items;
         zone < identity->zones.items + identity->zones.count; zone++)
        print_field("Zone", "%s, sectors %" PRIu64 "-%" PRIu64, protection_name(zone->protection),
                    zone->first, zone->last);
    return text_check(&text, err);
}

bool print_tuples(const struct identity *identity, struct error *err)
{
    AUTO_FREE struct text text = {0};
    struct tuple tuple;
    for (size_t offset = 0; cis_next(identity->cis, identity->cis_size, &offset, &tuple);) {
        text_cut(&text, 0);
        tuple_describe(&tuple, &text);
        print_field(tuple.offset ? "" : "CIS", "%02zX %-14s%s", tuple.offset,
                    tuple_name(tuple.code), text_string(&text));
    }
    return text_check(&text, err);
}

static json_t *string_or_null(const char *string)
{
    return json_text(*string ? string : NULL);
}

/* Turns TEXT into a JSON value, and frees it. */
static json_t *take_text(struct text *text)
{
    json_t *value = text->failed ? NULL : string_or_null(text_string(text));
    free(text->items);
    return value;
}

static json_t *zones_json(const struct protection_zones *zones)
{
    json_t *list = json_array();
    for (size_t i = 0; i < zones->count; i++) {
        const struct protection_zone *zone = &zones->items[i];
        /* clang-format off */
        list = json_with(list, json_pack("{ss sI sI}",
                                         "protection", protection_name(zone->protection),
                                         "first", json_number(zone->first),
                                         "last", json_number(zone->last)));
        /* clang-format on */
    }
    return list;
}

static json_t *chs_json(const struct chs *chs)
{
    if (!chs->heads)
        return json_null();
    return json_pack("[iii]", (int)chs->cylinders, (int)chs->heads, (int)chs->sectors);
}

json_t *identity_json(const struct identity *identity)
{
    struct text card_id = {0}, security = {0};
    if (identity->card_id[0])
        card_id_text(identity, &card_id);
    security_text(identity->security, &security);

    /* clang-format off */
    return json_pack("{so so so so so so so so si sb si so so}",
                     "model", string_or_null(identity->model),
                     "serial", string_or_null(identity->serial),
                     "firmware", string_or_null(identity->firmware),
                     "maker", string_or_null(identity->maker),
                     "product", string_or_null(identity->product),
                     "version", string_or_null(identity->version),
                     "chs", chs_json(&identity->chs),
                     "card_id", take_text(&card_id),
                     "write_block", (int)identity->write_block,
                     "write_protect", identity->write_protect,
                     "security_word", identity->security,
                     "security", take_text(&security),
                     "zones", zones_json(&identity->zones));
    /* clang-format on */
}

json_t *tuples_json(const struct identity *identity)
{
    json_t *list = json_array();
    struct tuple tuple;
    for (size_t offset = 0; cis_next(identity->cis, identity->cis_size, &offset, &tuple);) {
        struct text meaning = {0}, body = {0};
        tuple_describe(&tuple, &meaning);
        text_add_hex(&body, tuple.body, tuple.size);
        /* clang-format off */
        list = json_with(list, json_pack("{si si ss so so}",
                                         "offset", (int)tuple.offset,
                                         "code", tuple.code,
                                         "name", tuple_name(tuple.code),
                                         "meaning", take_text(&meaning),
                                         "body", take_text(&body)));
        /* clang-format on */
    }
    return list;
}
