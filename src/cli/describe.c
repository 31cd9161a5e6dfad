#include "cli/describe.h"

#include "cli/cli.h"
#include "identity/cis.h"

#include <stdarg.h>

void print_field(const char *key, const char *format, ...)
{
    char value[ERROR_TEXT_SIZE];
    va_list args;
    va_start(args, format);
    vsnprintf(value, sizeof value, format, args);
    va_end(args);
    print_line("%s%-*s%s", key, 13 - (int)strlen(key), *key ? ":" : "", value);
}

bool print_identity(const struct identity *identity, struct error *err)
{
    AUTO_FREE struct text text = {0};
    const char *const fields[][2] = {
        {"Model", identity->model}, {"Serial", identity->serial}, {"Firmware", identity->firmware}};
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        if (fields[i][1][0])
            print_field(fields[i][0], "%s", fields[i][1]);
    if (identity->maker[strspn(identity->maker, " ")] ||
        identity->product[strspn(identity->product, " ")])
        print_field("Maker", "\"%s\", product \"%s\", version \"%s\"", identity->maker,
                    identity->product, identity->version);
    if (identity->chs.heads)
        print_field("CHS", "%u/%u/%u", identity->chs.cylinders, identity->chs.heads,
                    identity->chs.sectors);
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

static json_t *take_text(struct text *text)
{
    json_t *value = text->failed ? NULL : string_or_null(text_string(text));
    free(text->items);
    return value;
}

json_t *identity_json(const struct identity *identity)
{
    struct text card_id = {0}, security = {0};
    const struct chs *chs = &identity->chs;
    json_t *zones = json_array();
    for (const struct protection_zone *zone = identity->zones.items;
         zone < identity->zones.items + identity->zones.count; zone++)
        zones = json_with(
            zones, json_pack("{ss sI sI}", "protection", protection_name(zone->protection), "first",
                             json_number(zone->first), "last", json_number(zone->last)));
    if (identity->card_id[0])
        card_id_text(identity, &card_id);
    security_text(identity->security, &security);
    return json_pack(
        "{so so so so so so so so si sb si so so}", "model", string_or_null(identity->model),
        "serial", string_or_null(identity->serial), "firmware", string_or_null(identity->firmware),
        "maker", string_or_null(identity->maker), "product", string_or_null(identity->product),
        "version", string_or_null(identity->version), "chs",
        chs->heads ? json_pack("[iii]", (int)chs->cylinders, (int)chs->heads, (int)chs->sectors)
                   : json_null(),
        "card_id", take_text(&card_id), "write_block", (int)identity->write_block, "write_protect",
        identity->write_protect, "security_word", identity->security, "security",
        take_text(&security), "zones", zones);
}

json_t *tuples_json(const struct identity *identity)
{
    json_t *list = json_array();
    struct tuple tuple;
    for (size_t offset = 0; cis_next(identity->cis, identity->cis_size, &offset, &tuple);) {
        struct text meaning = {0}, body = {0};
        tuple_describe(&tuple, &meaning);
        text_add_hex(&body, tuple.body, tuple.size);
        list = json_with(list, json_pack("{si si ss so so}", "offset", (int)tuple.offset, "code",
                                         tuple.code, "name", tuple_name(tuple.code), "meaning",
                                         take_text(&meaning), "body", take_text(&body)));
    }
    return list;
}
