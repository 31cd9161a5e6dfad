#include "cli/cli.h"

#include "base/parse.h"

static enum status run(struct arguments *arguments)
{
    struct error err;
    bool on;
    if (!parse_switch(arguments->operands[1], &on, &err) ||
        !card_set_protection(arguments->operands[0], &arguments->read, on, &err))
        return failed(arguments, arguments->operands[0], &err);
    return EXIT_DONE;
}

const struct command protect_command = {
    .name = "protect",
    .operands = "IMAGE on|off",
    .summary = "set or lift a card's write protection",
    .description = "While the protection is on, ssmfs refuses to change the image, even for root. "
                   "The image's own bytes are the same either way.\n"
                   "Turning it on removes all write permissions from the image's file, and turning "
                   "it off gives the owner's back. If there is a file IMAGE.card, the "
                   "write-protect switch in that is set to match.",
    .example = "ssmfs protect evidence.raw on",
    .least = 2,
    .most = 2,
    .reads_image = true,
    .makes_output = true,
    .run = run,
};
