/* Choosing the command, and running it. */
#include "base/interrupt.h"
#include "cli/cli.h"

#include <signal.h>

/* In the order of the overview, whose headings are in help.c. */
static const struct command *const commands[] = {
    &mount_command,    &unmount_command, &info_command,   &ls_command,      &cat_command,
    &extract_command,  &convert_command, &put_command,    &mkdir_command,   &rm_command,
    &protect_command,  &cards_command,   &create_command, &batch_command,   &verify_command,
    &identity_command, &dump_command,    &check_command,  &recover_command, &mend_command,
    &repair_command,   &merge_command,   &map_command,
};

static const struct command *find_command(const char *name)
{
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        if (equal(commands[i]->name, name))
            return commands[i];
    return NULL;
}

static enum status refuse_command(const char *name)
{
    const struct command *nearest = commands[0];
    for (size_t i = 1; i < COUNT_OF(commands); i++)
        if (edit_distance(name, commands[i]->name) < edit_distance(name, nearest->name))
            nearest = commands[i];
    if (edit_distance(name, nearest->name) <= MOST_TYPING_ERRORS)
        complain("'%s' is not a command; did you mean '%s'?", name, nearest->name);
    else
        complain("'%s' is not a command; `ssmfs --help` lists them", name);
    return EXIT_FAILED;
}

static enum status run_command(const struct command *command, int count, char **words,
                               bool from_mount_helper)
{
    struct arguments arguments = {
        .command = command, .read = read_options_default(), .from_mount_helper = from_mount_helper};
    struct error err;
    enum status status = EXIT_DONE;

    if (!parse_arguments(&arguments, count, words, &err)) {
        status = failed(&arguments, command->name, &err);
    } else if (flag_value(&arguments, "help")) {
        print_help(command);
    } else {
        if (command->makes_output)
            interrupts_hold();
        status = command->run(&arguments);
    }

    progress_end(&arguments.progress);
    free(arguments.given.items);
    return status;
}

/* mount.fuse3 runs "ssmfs IMAGE DIR -o OPTIONS". A mistyped command must not pass for the image,
 * so that has to be a path or a file that exists. */
static bool is_from_mount_helper(int count, char **words)
{
    if (count != 5 || !equal(words[3], "-o"))
        return false;
    return strchr(words[1], '/') || is_same_file(words[1], words[1]);
}

/* NAME is a command's, or NULL for the overview. */
static enum status give_help(const char *name)
{
    if (!name) {
        print_overview(commands, COUNT_OF(commands), stdout);
        return EXIT_DONE;
    }
    const struct command *command = find_command(name);
    if (!command)
        return refuse_command(name);
    print_help(command);
    return EXIT_DONE;
}

static enum status dispatch(int count, char **words)
{
    if (count < 2) {
        print_overview(commands, COUNT_OF(commands), stderr);
        return EXIT_FAILED;
    }

    const char *first = words[1];
    const struct command *command = find_command(first);
    if (command)
        return run_command(command, count - 1, words + 1, false);
    if (is_from_mount_helper(count, words))
        return run_command(&mount_command, count, words, true);

    if (equal(first, "--version") || equal(first, "-V")) {
        puts("ssmfs " PACKAGE_VERSION);
        return EXIT_DONE;
    }
    if (equal(first, "--help") || equal(first, "-h") || equal(first, "help"))
        return give_help(count > 2 ? words[2] : NULL);
    return refuse_command(first);
}

int main(int count, char **words)
{
    /* A limit on file sizes is an error like a full disk. */
    signal(SIGXFSZ, SIG_IGN);
    /* libarchive reads a zip's times in the process's zone, which only --tz may choose. */
    setenv("TZ", "UTC0", 1);
    tzset();

    enum status status = dispatch(count, words);
    if ((fflush(stdout) != 0 || ferror(stdout)) && status != EXIT_FAILED) {
        complain("cannot write to standard output: %s", strerror(errno));
        status = EXIT_FAILED;
    }
    interrupts_release();
    return (int)status;
}
