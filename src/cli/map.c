#include "cli/cli.h"

#include "report/report.h"

#include <fcntl.h>

static enum status run(struct arguments *arguments)
{
    AUTO(opened_close) struct opened opened = {0};
    AUTO(recovery_close) struct recovery recovery = {0};
    struct error err;
    if (!open_to_examine(arguments, &opened, &err) || !check_recognised(&opened, &err) ||
        !recovery_run(
            &recovery, &opened,
            (struct recovery_options){.reach = REACH_LIVE, .progress = &arguments->progress}, &err))
        return failed(arguments, arguments->operands[0], &err);
    if (!save_report(&recovery, (struct report_kind){arguments->operands[1], write_map_page},
                     AT_FDCWD, output_rules_for(arguments, opened.card.reserved.items), &err))
        return failed(arguments, NULL, &err);
    if (recovery.checked.findings.damage)
        complain("%s: damaged; the map shows where", arguments->operands[0]);
    return recovery.checked.findings.damage ? EXIT_DAMAGE : EXIT_DONE;
}

const struct command map_command = {
    .name = "map",
    .operands = "IMAGE OUT.html",
    .summary = "draw a card's blocks as a web page",
    .description = "Shows each zone with its used, free, bad, corrected, unreadable and rival "
                   "blocks, and the file under the pointer. Exits 1 if the card is damaged.",
    .example = "ssmfs map card.raw card.html",
    .flags = FLAGS(FLAG_FORCE),
    .least = 2,
    .most = 2,
    .reads_image = true,
    .makes_output = true,
    .run = run,
};
