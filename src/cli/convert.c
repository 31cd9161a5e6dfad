#include "cli/cli.h"

#include "base/parse.h"
#include "repair/convert.h"

#include <limits.h>

/* Whether the file of SPARES has the size of the spare areas that an existing OUT lacks. */
static bool could_be_the_old_outputs(const struct stat *spares, const char *out)
{
    char usual[PATH_MAX];
    struct stat pages;
    struct stat ignored;
    snprintf(usual, sizeof usual, "%s" SPARES_ENDING, out);
    return stat(out, &pages) == 0 && stat(usual, &ignored) != 0 &&
           spares->st_size == pages.st_size / PAGES_PER_SPARES;
}

/* With --to split, --spare FILE could be the input's or the output's. It is the input's only if it
 * exists and the input, opened without it, does not show that it has no use for spare areas. */
static bool spares_are_the_outputs(const struct arguments *arguments, bool *are, struct error *err)
{
    AUTO(opened_close) struct opened alone = {0};
    struct read_options options = arguments->read;
    struct stat spares;
    *are = stat(options.spare, &spares) != 0;
    if (*are)
        return true;

    options.spare = NULL;
    if (!card_open(&alone.card, arguments->operands[0], &options, CARD_EXAMINE, err) ||
        !open_volume(&alone, VOLUME_IF_PRESENT, err))
        return error_is_content(err) || err->code == EINVAL;

    const struct card *card = &alone.card;
    bool fits = (uint64_t)spares.st_size == card->image->size / PAGES_PER_SPARES;
    if (card->flash) {
        /* Pages that have lost their spare areas may pass for a mask ROM. */
        *are = card_map(card) && !card->spares && !card->flash->is_rom;
    } else {
        *are = has_volume(&alone) && !fits;
    }

    /* A wrong guess would either pair pages with another card's spares, or overwrite an input. */
    const char *path = arguments->read.spare;
    bool is_needed = card->spares ? card->spare_path && is_same_file(card->spare_path, path) : fits;
    if (*are || is_needed || !could_be_the_old_outputs(&spares, arguments->operands[1]))
        return true;
    return fail(err, EINVAL,
                "%s could hold the spare areas of the input or those of the old %s; remove %s to "
                "have it written anew, or choose another output to have it read",
                path, arguments->operands[1], path);
}

static bool choose_target(struct arguments *arguments, struct export_target *target,
                          struct error *err)
{
    const char *to = flag_value(arguments, "to");
    bool is_for_output = false;
    if (!to)
        return fail(err, EINVAL, "give the output's form with --to logical, raw, smc or split");
    if (!parse_output_format(to, &target->format, err))
        return fail_within(err, "--to");

    if (target->format == DUMP_SPLIT && arguments->read.spare &&
        !spares_are_the_outputs(arguments, &is_for_output, err))
        return false;
    if (is_for_output) {
        target->spare_path = arguments->read.spare;
        arguments->read.spare = NULL;
    }
    return true;
}

static enum status run(struct arguments *arguments)
{
    AUTO(opened_close) struct opened opened = {0};
    struct export_target target = {.path = arguments->operands[1],
                                   .avoids_block_1 = flag_value(arguments, "avoid-block-1"),
                                   .progress = &arguments->progress};
    AUTO(findings_free) struct findings doubts = {0};
    const char *image = arguments->operands[0];

    struct error err;
    if (!choose_target(arguments, &target, &err) ||
        !open_image(arguments, image, CARD_EXAMINE, VOLUME_IF_PRESENT, &opened, &err))
        return failed(arguments, image, &err);

    target.rules = output_rules_for(arguments, opened.card.reserved.items);
    target.source = &opened.card;
    if (!convert_card(&opened, target, &doubts, &err))
        return failed(arguments, image, &err);

    vec_each (finding, &doubts.list)
        complain("%s: %s", image, finding->text);
    return doubts.damage ? EXIT_DAMAGE : EXIT_DONE;
}

const struct command convert_command = {
    .name = "convert",
    .operands = "IN OUT --to logical|raw|smc|split [--card PROFILE]",
    .summary = "rewrite a card in another dump format",
    .description =
        "Between raw, smc and split the pages are copied as they are, so the CIS, the physical "
        "layout and any damage are kept. A logical image has the corrected sectors in order, with "
        "FF for unmapped blocks; "
        "files in doubt are named, their sectors are listed in OUT.map, and the exit status is 1.\n"
        "A logical image is put on the NAND card that --card names, or that has its size. The "
        "spares of a split dump go to OUT.spare, or to --spare FILE unless the input needs that as "
        "its own. The copy gets the .card file of the input, with the write-protect switch off.",
    .example = "ssmfs convert card.smc card.img --to logical",
    .flags = FLAGS(OPTION("to", "FORMAT", "logical, raw, smc or split"),
                   SWITCH("avoid-block-1",
                          "from a logical image: leave physical block 1 erased, as `create` can"),
                   FLAG_FORCE),
    .least = 2,
    .most = 2,
    .reads_image = true,
    .makes_output = true,
    .run = run,
};
