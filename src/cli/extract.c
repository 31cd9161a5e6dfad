#include "cli/cli.h"

#include "copy/extract.h"

/* Lists the nodes that the operands after IMAGE and DIR name, or the root if there are none. */
static bool resolve_tops(const struct arguments *arguments, const struct volume *volume,
                         node_list *tops, struct error *err)
{
    for (int i = 2; i < arguments->count; i++) {
        struct node *node = volume_resolve(volume, arguments->operands[i], err);
        if (!node || !vec_push(tops, err, node))
            return false;
    }
    return tops->count || vec_push(tops, err, volume->root);
}

static enum status run(struct arguments *arguments)
{
    AUTO(opened_close) struct opened opened = {0};
    AUTO(findings_free) struct findings findings = {0};
    AUTO_FREE node_list tops = {0};
    const char *image = arguments->operands[0];
    struct error err;
    uint64_t max_output = 0;
    if (!flag_size(arguments, "max-output", &max_output, &err) ||
        !open_image(arguments, image, CARD_READ, VOLUME_REQUIRED, &opened, &err) ||
        !resolve_tops(arguments, opened.volume, &tops, &err))
        return failed(arguments, image, &err);

    struct extraction extraction = {
        .volume = opened.volume,
        .folder = arguments->operands[1],
        .rules = output_rules_for(arguments, opened.card.reserved.items),
        .salvage = arguments->read.volume.salvage,
        .max_output = max_output,
        .progress = &arguments->progress,
        .findings = &findings,
    };
    bool done = extract(&extraction, &tops, &err);

    vec_each (finding, &findings.list)
        complain("%s: %s", image, finding->text);
    if (!done)
        return failed(arguments, image, &err);
    return findings.damage ? EXIT_DAMAGE : EXIT_DONE;
}

const struct command extract_command = {
    .name = "extract",
    .operands = "IMAGE DIR [PATH...]",
    .summary = "copy files from a card into a folder",
    .description = "Copies all the files on the card into the folder DIR, or only each PATH that "
                   "you name. They keep their paths and their times. To get deleted or lost files "
                   "too, use `ssmfs recover`.\n"
                   "A file that has unreadable sectors is named and left out, unless --salvage is "
                   "given. The other files are still copied, and the exit status is 1.",
    .example = "ssmfs extract card.raw photos DCIM",
    .flags = FLAGS(FLAG_FORCE, FLAG_MAX_OUTPUT),
    .least = 2,
    .most = ANY_NUMBER,
    .reads_image = true,
    .makes_output = true,
    .run = run,
};
