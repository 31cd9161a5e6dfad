#include "cli/cli.h"

#include "reader/attached.h"

static void list_readers(const reader_list *readers)
{
    vec_each (reader, readers)
        print_line("%-14s %s: %s", reader->name, reader->title,
                   reader->kind == READER_ORDINARY ? "sectors only" : "raw pages");
    if (!readers->count)
        puts("No card reader is attached.");
}

static enum status run(struct arguments *arguments)
{
    AUTO_FREE reader_list readers = {0};
    struct error err;
    if (!readers_find(&readers, &err))
        return failed(arguments, NULL, &err);
    list_readers(&readers);
    return EXIT_DONE;
}

const struct command dump_command = {
    .name = "dump",
    .operands = "--list",
    .summary = "find the readers that give a card's raw pages",
    .description = "Lists the card readers that are attached, and says which of them hand over "
                   "raw pages with their spare areas. It has not met a physical reader.",
    .example = "ssmfs dump --list",
    .flags = FLAGS(SWITCH("list", "show the readers that are attached")),
    .makes_output = true,
    .run = run,
};
