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
    .description = "Takes the write permissions from the image, or gives the owner's back, and "
                   "sets the switch in IMAGE.card if there is one. ssmfs writes to no protected "
                   "card, even for root. The image's bytes do not change.",
    .example = "ssmfs protect evidence.raw on",
    .least = 2,
    .most = 2,
    .reads_image = true,
    .makes_output = true,
    .run = run,
};
