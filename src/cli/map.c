#include "cli/cli.h"

#include "report/report.h"

#include <fcntl.h>

static enum status run(struct arguments *arguments)
{
    AUTO(opened_close) struct opened opened = {0};
    AUTO(recovery_close) struct recovery recovery = {0};
    const char *image = arguments->operands[0];
    struct recovery_options options = {.reach = REACH_LIVE, .progress = &arguments->progress};
    struct error err;
    if (!open_to_examine(arguments, &opened, &err) || !check_recognised(&opened, &err) ||
        !recovery_run(&recovery, &opened, options, &err))
        return failed(arguments, image, &err);

    struct report_kind page = {.name = arguments->operands[1], .write = write_map_page};
    struct output_rules rules = output_rules_for(arguments, opened.card.reserved.items);
    if (!save_report(&recovery, page, AT_FDCWD, rules, &err))
        return failed(arguments, NULL, &err);

    if (!recovery.checked.findings.damage)
        return EXIT_DONE;
    complain("%s: damaged; the map shows where", image);
    return EXIT_DAMAGE;
}

const struct command map_command = {
    .name = "map",
    .operands = "IMAGE OUT.html",
    .summary = "draw a card's blocks as a web page",
    .description = "Writes a web page with one square for each block of the card. Its colour shows "
                   "whether the block is used, free or bad, had an error corrected, is unreadable, "
                   "or has a rival copy. Point at a square to see which file it holds. A plain "
                   "image has no blocks, and is divided into equal parts instead.\n"
                   "Exits 1 if the card is damaged.",
    .example = "ssmfs map card.raw card.html",
    .flags = FLAGS(FLAG_FORCE),
    .least = 2,
    .most = 2,
    .reads_image = true,
    .makes_output = true,
    .run = run,
};
