#include "cli/recipe_flags.h"

#include "create/verify.h"

/* Lists the files that the card should hold, as `create` would. */
static bool gather(const struct arguments *arguments, struct recipe *recipe,
                   struct source_cache *cache, struct payload *payload, struct error *err)
{
    if (!flag_value(arguments, "from") && !flag_value(arguments, "manifest"))
        return fail(err, EINVAL,
                    "give what to compare it with: --from DIR|ARCHIVE, or --manifest FILE");
    if (!recipe_init(recipe, err) || !apply_manifest_flags(arguments, recipe, err))
        return false;
    vec_each (given, &arguments->given) {
        bool is_setting = equal(given->name, "from") || equal(given->name, "max-unpacked") ||
                          is_shape_key(given->name);
        if (is_setting && !recipe_set(recipe, given->name, given->value, NULL, err))
            return fail_within(err, "--%s", given->name);
    }
    return payload_gather(payload, recipe, cache, err);
}

static enum status run(struct arguments *arguments)
{
    AUTO(opened_close) struct opened opened = {0};
    AUTO(recipe_free) struct recipe recipe = {0};
    AUTO(source_cache_close) struct source_cache cache = {0};
    AUTO(payload_free) struct payload payload = {0};
    AUTO(string_list_free) string_list differences = {0};
    const char *image = arguments->operands[0];
    struct error err;
    if (!gather(arguments, &recipe, &cache, &payload, &err) ||
        !open_image(arguments, image, CARD_EXAMINE, VOLUME_REQUIRED, &opened, &err) ||
        !verify_shape(&opened, &recipe.shape, &differences, &err) ||
        !verify_volume(opened.volume, &payload, &differences, &err))
        return failed(arguments, image, &err);

    vec_each (line, &differences)
        print_line("%s", *line);
    if (differences.count)
        print_line("%s: %zu difference%s", image, differences.count, plural(differences.count));
    else
        print_line("%s: matches its source, in all %zu files and folders", image,
                   payload.items.count);
    return differences.count ? EXIT_DAMAGE : EXIT_DONE;
}

const struct command verify_command = {
    .name = "verify",
    .operands = "IMAGE --from DIR|ARCHIVE",
    .summary = "compare a card with the files that it was made from",
    .description =
        "Checks that the card holds exactly the files of its source. It compares their names, "
        "their sizes and every byte, but not their times or where they lie on the chip. So it can "
        "check a dump that was read back from a programmed card. A bit that the error-correcting "
        "code (ECC) corrects does not count as a difference.\n"
        "If --size, --fat, --cluster, --table, --align or --type is given, here or in the "
        "manifest, the card's layout must match that too. The card may be larger than --size, as "
        "long as its volume is not.\n"
        "Exits 1 if any file is missing, extra, different or damaged, or if the layout differs.",
    .example = "ssmfs verify readback.raw --manifest card.ini --set unit=007",
    .flags = FLAGS(FLAG_FROM, FLAG_MANIFEST, FLAG_SET, LAYOUT_FLAGS,
                   SWITCH("bmap", "ignored, so that the options of `create` can be given")),
    .least = 1,
    .most = 1,
    .reads_image = true,
    .run = run,
};
