#include "cli/cli.h"

#include "base/json.h"
#include "check/check.h"

static json_t *place_json(const struct card *card, const struct damage_place *place)
{
    AUTO_FREE struct text path = {0};
    if (place->node)
        node_add_path(place->node, &path);
    if (path.failed)
        return NULL;

    uint32_t block = card_block_of(card, place->where.sector);
    bool in_bytes = place->node && !place->area;
    /* clang-format off */
    return json_pack("{sI si ss so so ss? so so}",
                     "sector", json_number(place->where.sector),
                     "count", (int)place->where.count,
                     "health", health_name(place->where.health),
                     "block", block == NO_BLOCK ? json_null() : json_integer(block),
                     "path", json_text(place->node ? text_string(&path) : NULL),
                     "area", place->area,
                     "offset", in_bytes ? json_integer(json_number(place->offset)) : json_null(),
                     "length", in_bytes ? json_integer(json_number(place->length)) : json_null());
    /* clang-format on */
}

static bool print_json(const struct card *card, const struct check_result *checked,
                       struct error *err)
{
    struct json_writer writer = json_begin(stdout);
    json_member(&writer, "image", json_text(card->path));
    json_member(&writer, "damaged", json_boolean(checked->findings.damage));
    json_findings(&writer, &checked->findings);
    json_begin_list(&writer, "sectors");
    vec_each (place, &checked->places)
        json_item(&writer, place_json(card, place));
    json_end_list(&writer);
    return json_end(&writer, err);
}

/* Whether the card has that layer, so that a lack of findings means that it is sound. */
static bool has_layer(const struct opened *opened, enum layer layer)
{
    const struct flash *flash = card_map(&opened->card);
    switch (layer) {
    case LAYER_CONTAINER:
        return true;
    case LAYER_BLOCKS:
        return flash != NULL;
    case LAYER_ECC:
    case LAYER_CIS:
        return flash && flash->card_sectors;
    case LAYER_FORMAT:
    case LAYER_NAMES: /* These two hold only departures, and are never listed as sound. */
        return false;
    default:
        return has_volume(opened);
    }
}

static void print_sound_layers(const struct opened *opened, const struct findings *findings)
{
    bool any = false;
    for (enum layer layer = 0; layer < LAYER_COUNT; layer++)
        if (has_layer(opened, layer) && !findings->in_layer[layer]) {
            printf("%s%s", any ? ", " : "nothing wrong was found in: ", layer_name(layer));
            any = true;
        }
    if (any)
        putchar('\n');
}

static void print_text(const struct opened *opened, const struct findings *findings, bool in_full)
{
    struct findings_style style = {
        .note_word = "note", .damage_word = "damage", .in_full = in_full};
    print_findings(findings, style);
    print_sound_layers(opened, findings);

    if (findings->damage)
        print_line("%s: damaged; `ssmfs recover` gets its files back, and `ssmfs repair` writes a "
                   "repaired copy",
                   opened->card.path);
    else
        print_line("%s: no damage found", opened->card.path);
}

static enum status run(struct arguments *arguments)
{
    AUTO(opened_close) struct opened opened = {0};
    AUTO(check_result_free) struct check_result checked = {0};
    struct error err;
    if (!open_to_examine(arguments, &opened, &err) || !check_recognised(&opened, &err) ||
        !check_card(&opened, &checked, &arguments->progress, &err) ||
        !image_verify(opened.card.image, &checked.findings, &arguments->progress, &err))
        return failed(arguments, arguments->operands[0], &err);

    if (!flag_value(arguments, "json"))
        print_text(&opened, &checked.findings, flag_value(arguments, "verbose"));
    else if (!print_json(&opened.card, &checked, &err))
        return failed(arguments, arguments->operands[0], &err);
    return checked.findings.damage ? EXIT_DAMAGE : EXIT_DONE;
}

const struct command check_command = {
    .name = "check",
    .operands = "IMAGE [--json] [--verbose]",
    .summary = "read everything, and report what is wrong",
    .description =
        "Reads the whole image, and changes nothing. The findings are grouped by the part of the "
        "card that they concern, from the flash chip up to the files, so that causes come before "
        "their effects. For each damaged sector it says which bytes of which file are affected. If "
        "the image is an E01, the hash that is stored in it is verified too.\n"
        "Exits 1 if it finds damage. A bit that the error-correcting code (ECC) had to correct "
        "counts as damage. Some findings are only notes, and leave the exit status at 0: blocks "
        "that the factory marked as bad, a layout other than the card's standard format, and names "
        "that break the SSM rules.",
    .example = "ssmfs check card.raw",
    .flags = FLAGS(FLAG_JSON,
                   SHORT_SWITCH('v', "verbose", "list every finding, however many are alike")),
    .least = 1,
    .most = 1,
    .reads_image = true,
    .run = run,
};
