/* Printing --help. Take care with its layout, which man/help-to-man.awk and the Bash completion
 * read. */
#include "cli/cli.h"

enum { WIDTH = 79, HELP_COLUMN = 26 };

/* Prints TEXT in lines that begin at column INDENT, where the cursor must be already. A newline in
 * it starts a new paragraph. */
static void print_wrapped(const char *text, int indent)
{
    int column = indent;
    while (*text) {
        int length = (int)strcspn(text, " \n");
        if (column > indent && column + 1 + length > WIDTH) {
            printf("\n%*s", indent, "");
            column = indent;
        }
        column += printf("%s%.*s", column > indent ? " " : "", length, text);
        text += length;

        if (*text == '\n') {
            printf("\n\n%*s", indent, "");
            column = indent;
        }
        if (*text)
            text++;
    }
    putchar('\n');
}

static void print_flags(const char *heading, const struct flag *flags)
{
    printf("\n%s:\n", heading);
    for (const struct flag *flag = flags; flag->name; flag++) {
        int column = printf("  ");
        if (flag->letter)
            column += printf("-%c, ", flag->letter);
        column += printf("--%s", flag->name);
        if (flag->value)
            column += printf(" %s", flag->value);
        printf("%*s", MAX(HELP_COLUMN - column, 2), "");
        print_wrapped(flag->help, HELP_COLUMN);
    }
}

void print_help(const struct command *command)
{
    printf("ssmfs %s: %s\n\nUsage: ssmfs %s %s\n\n", command->name, command->summary, command->name,
           command->operands);
    print_wrapped(command->description, 0);
    if (command->flags)
        print_flags("Options", command->flags);
    if (command->reads_image)
        print_flags("Reading options", reading_flags);
    printf("\nExample:\n  %s\n", command->example);
}

/* The commands are listed in groups, in the order of main.c. This gives the heading of the group
 * that COMMAND begins, or NULL. */
static const char *heading_before(const struct command *command)
{
    static const struct {
        const struct command *first;
        const char *heading;
    } groups[] = {
        {.first = &mount_command, .heading = "Read"},
        {.first = &put_command, .heading = "Change"},
        {.first = &cards_command, .heading = "Create"},
        {.first = &dump_command, .heading = "Recover"},
    };
    for (size_t i = 0; i < COUNT_OF(groups); i++)
        if (groups[i].first == command)
            return groups[i].heading;
    return NULL;
}

void print_overview(const struct command *const *commands, size_t count, FILE *stream)
{
    fputs("ssmfs: mount, recover and create images of flash cards\n\nUsage: ssmfs COMMAND "
          "[ARGUMENT...]\n",
          stream);
    for (size_t i = 0; i < count; i++) {
        const struct command *command = commands[i];
        const char *heading = heading_before(command);
        if (heading)
            fprintf(stream, "\n%s:\n", heading);
        fprintf(stream, "  %-10s%s\n", command->name, command->summary);
    }
    fputs("\n`ssmfs COMMAND --help` explains each command, with an example.\n"
          "To get lost files back, start with `ssmfs recover --help`.\n\n"
          "The exit status is 0 if the command was done, 1 if it was done but something is\n"
          "damaged, lost or different, and 2 if it could not be done.\n",
          stream);
}
