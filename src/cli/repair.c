#include "cli/cli.h"

#include "repair/repair.h"

#include <fcntl.h>

static const char *outcome_text(const struct findings *changes)
{
    if (changes->damage)
        return "written, but not all could be saved";
    return changes->list.count ? "written, and sound" : "written; nothing needed repair";
}

static enum status run(struct arguments *arguments)
{
    AUTO(opened_close) struct opened opened = {0};
    AUTO(findings_free) struct findings changes = {0};
    const char *image = arguments->operands[0], *out = arguments->operands[1];
    struct error err;
    arguments->read.volume.salvage = true;
    if (!open_to_examine(arguments, &opened, &err))
        return failed(arguments, image, &err);

    struct export_target target = {.path = out,
                                   .rules = output_rules_for(arguments, opened.card.reserved.items),
                                   .source = &opened.card,
                                   .progress = &arguments->progress};
    if (!output_is_allowed(AT_FDCWD, out, target.rules, &err) ||
        !repair_card(&opened, target, &changes, &err))
        return failed(arguments, image, &err);

    if (opened.partition && opened.others.count)
        complain("%s: only partition %u was examined, and the others are copied as they are; "
                 "--partition chooses another",
                 image, opened.partition);
    struct findings_style style = {.note_word = "changed", .damage_word = "lost", .in_full = true};
    print_findings(&changes, style);
    print_line("%s: %s", out, outcome_text(&changes));
    return changes.damage ? EXIT_DAMAGE : EXIT_DONE;
}

const struct command repair_command = {
    .name = "repair",
    .operands = "IMAGE OUT",
    .summary = "write a repaired copy of a damaged card",
    .description =
        "Writes a repaired copy of IMAGE to OUT, and lists each change. It corrects the bits that "
        "can be corrected, chooses between rival copies of a block, and restores the card "
        "information structure (CIS). It rebuilds the MBR, the boot sector and the FATs, and "
        "restores a file's chain of clusters where it can prove what that was.\n"
        "Data that is doubtful or unreadable is marked as such in the copy too, and the exit "
        "status is then 1.\n"
        "Keep the original. The copy lacks the rival blocks and the clusters that belonged to no "
        "file, and `ssmfs recover` may be able to get files out of those.",
    .example = "ssmfs repair damaged.raw sound.raw",
    .flags = FLAGS(FLAG_FORCE),
    .least = 2,
    .most = 2,
    .reads_image = true,
    .makes_output = true,
    .run = run,
};
