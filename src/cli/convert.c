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
    return fail(
        err, EINVAL,
        "%s could hold the spare areas of the input or those of the old %s. If it belongs to that "
        "old output, remove %s. If it belongs to the input, choose another name for the output",
        path, arguments->operands[1], path);
}

static bool choose_target(struct arguments *arguments, struct export_target *target,
                          struct error *err)
{
    const char *to = flag_value(arguments, "to");
    bool is_for_output = false;
    if (!to)
        return fail(err, EINVAL,
                    "give the output's dump format with --to logical, raw, smc or split");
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
    .summary = "write a copy of an image in another dump format",
    .description =
        "Writes a copy of the image IN to OUT, in the dump format that --to names. The copy also "
        "gets the input's .card file, with the write-protect switch turned off.\n"
        "The format logical is a plain image, which is what other programs expect. It has the "
        "card's sectors, corrected and in order, with bytes of FF for those that no block holds. "
        "If any sectors are in doubt, they are listed in OUT.map, the files that they belong to "
        "are named, and the exit status is 1.\n"
        "The formats raw, smc and split are dumps of a flash chip; see ssmfs-dump(5). Between "
        "these, the pages are copied as they are, so the card information structure (CIS), the "
        "order of the blocks and any damage are kept. A plain image is laid out for the SmartMedia "
        "or xD card that has its size, or for the one that --card names.\n"
        "A split dump has its spare areas in a second file, OUT.spare. --spare FILE gives that "
        "file another name, unless the input needs FILE for its own spare areas.",
    .example = "ssmfs convert card.smc card.img --to logical",
    .flags =
        FLAGS(OPTION("to", "FORMAT", "the dump format to write: logical, raw, smc or split"),
              SWITCH("avoid-block-1", "when making a dump from a plain image, leave physical block "
                                      "1 erased, as Linux's drivers for raw USB readers need"),
              FLAG_FORCE),
    .least = 2,
    .most = 2,
    .reads_image = true,
    .makes_output = true,
    .run = run,
};
