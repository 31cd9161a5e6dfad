#include "cli/cli.h"

#include "base/parse.h"
#include "repair/convert.h"

#include <unistd.h>

static bool choose_target(struct arguments *arguments, struct export_target *target,
                          struct error *err)
{
    const char *to = flag_value(arguments, "to"), *spare = arguments->read.spare;
    if (!to)
        return fail(err, EINVAL, "give the output's form with --to logical, raw, smc or split");
    if (!parse_output_format(to, &target->format, err))
        return fail_within(err, "--to");
    if (target->format == DUMP_SPLIT && spare && access(spare, F_OK) != 0) {
        target->spare_path = spare;
        arguments->read.spare = NULL;
    }
    return true;
}

static enum status run(struct arguments *arguments)
{
    AUTO(opened_close) struct opened opened = {0};
    struct export_target target = {.path = arguments->operands[1],
                                   .progress = &arguments->progress};
    AUTO(findings_free) struct findings doubts = {0};
    const char *image = arguments->operands[0];

    struct error err;
    if (!choose_target(arguments, &target, &err) ||
        !open_image(arguments, image, CARD_EXAMINE, VOLUME_IF_PRESENT, &opened, &err))
        return failed(arguments, image, &err);
    target.rules = output_rules_for(arguments, opened.card.inputs.items);
    if (!convert_card(&opened, target, &doubts, &err))
        return failed(arguments, image, &err);
    vec_each (finding, &doubts.list)
        complain("%s: %s", image, finding->text);
    return doubts.damage ? EXIT_DAMAGE : EXIT_DONE;
}

const struct command convert_command = {
    .name = "convert",
    .operands = "IN OUT --to logical|raw|smc|split [--card PROFILE]",
    .summary = "rewrite a card in another container",
    .description =
        "Between raw, smc and split the pages are copied as they are, so the CIS, the physical "
        "layout and any damage are kept. A logical image has the corrected sectors in order, with "
        "FF for unmapped blocks; "
        "files in doubt are named, their sectors are listed in OUT.map, and the exit status is 1.\n"
        "A logical image is put on the NAND card that --card names, or that has its size. The "
        "spares of a split dump go to OUT.spare, or to --spare FILE if that does not exist yet.",
    .example = "ssmfs convert card.smc card.img --to logical",
    .flags = FLAGS({"to", 0, "FORMAT", "logical, raw, smc or split"}, FLAG_FORCE),
    .least = 2,
    .most = 2,
    .reads_image = true,
    .makes_output = true,
    .run = run,
};
