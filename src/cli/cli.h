/* What the commands share.
 *
 * Each command is a `struct command` in a file of its own, and is listed in main.c. The struct
 * describes the command's flags and operands, and everything else follows from that: the parsing of
 * the command line into a `struct arguments`, --help, the manual page and the shell's completion.
 * The command's `run` calls the layers below, prints what they found, and returns the exit status.
 */
#pragma once

#include "base/progress.h"
#include "card/open.h"

enum status {
    EXIT_DONE = 0,
    EXIT_DAMAGE = 1, /* it was done, but something is damaged, lost or different */
    EXIT_FAILED = 2, /* it could not be done */
};

/* A flag is a switch, which stands alone, or an option, which takes a value. Make one with the
 * macros below. */
struct flag {
    const char *name;  /* required; without the dashes */
    char letter;       /* its short form, or 0 */
    const char *value; /* what the help calls an option's value; NULL for a switch */
    const char *help;  /* required */
};

/* clang-format off */
#define SWITCH(flag, text) {.name = (flag), .help = (text)}
#define OPTION(flag, takes, text) {.name = (flag), .value = (takes), .help = (text)}
#define SHORT_SWITCH(key, flag, text) {.letter = (key), .name = (flag), .help = (text)}
#define SHORT_OPTION(key, flag, takes, text) \
    {.letter = (key), .name = (flag), .value = (takes), .help = (text)}
/* clang-format on */

/* A table of flags, with the empty one that ends it. */
#define FLAGS(...) ((const struct flag[]){__VA_ARGS__, {0}})

#define FLAG_JSON SWITCH("json", "print JSON")
#define FLAG_FORCE SWITCH("force", "replace an existing output")
#define FLAG_MAX_OUTPUT                                                                            \
    OPTION("max-output", "SIZE", "refuse to write more than this (default: four times the image)")
#define FLAG_LIKE                                                                                  \
    OPTION("like", "FILE",                                                                         \
           "a whole file from the same device, from which a damaged one may borrow; it may be "    \
           "given more than once")
#define FLAG_NOBARRIER                                                                             \
    SWITCH("nobarrier", "do not wait for the computer's disk between steps; this is faster, and "  \
                        "still safe if ssmfs crashes, but not if the power fails")

struct arguments;

enum { ANY_NUMBER = -1 };

struct command {
    /* Required. */
    const char *name;
    const char *operands;    /* what follows the name in the usage line */
    const char *summary;     /* its line in the list of commands */
    const char *description; /* paragraphs, with a newline between them */
    const char *example;
    enum status (*run)(struct arguments *arguments);

    /* Optional. */
    const struct flag *flags; /* made by FLAGS */
    int least, most;          /* how many operands it takes; `most` may be ANY_NUMBER */
    bool reads_image;         /* it takes the reading options too */
    bool makes_output;        /* an interrupt must wait for a tidy stop */
};

struct given_flag {
    const char *name; /* the long one, however it was given */
    char *value;      /* NULL for a switch */
};

/* A command line, parsed. Its strings are those that main was given. */
struct arguments {
    const struct command *command;
    char **operands;
    int count;                    /* of operands */
    VEC(struct given_flag) given; /* in order, with repeats */
    struct read_options read;     /* what the reading options among them say */
    struct progress progress;
    bool from_mount_helper; /* mount(8) started ssmfs, through mount.fuse3 */
};

extern const struct command batch_command, cards_command, cat_command, check_command,
    convert_command, create_command, dump_command, extract_command, identity_command, info_command,
    ls_command, map_command, mend_command, merge_command, mkdir_command, mount_command,
    protect_command, put_command, recover_command, repair_command, rm_command, unmount_command,
    verify_command;

/* arguments.c: the flags of every command that reads an image. */
extern const struct flag reading_flags[];

/* ARGUMENTS must have its command and default reading options. The first of WORDS is skipped, and
 * the others are changed and reordered in place. */
bool parse_arguments(struct arguments *arguments, int count, char **words, struct error *err);

/* The last value given, "" for a switch, or NULL. */
const char *flag_value(const struct arguments *arguments, const char *name);

/* These two leave *VALUE alone if the flag is absent. */
bool flag_number(const struct arguments *arguments, const char *name, uint32_t least, uint32_t most,
                 uint32_t *value, struct error *err);
bool flag_size(const struct arguments *arguments, const char *name, uint64_t *value,
               struct error *err);

/* How many letters must be added, removed, changed or swapped to turn one word into the other. A
 * word that is at most MOST_TYPING_ERRORS from an unknown one is offered in "did you mean". */
enum { MOST_TYPING_ERRORS = 2 };
size_t edit_distance(const char *a, const char *b);

/* help.c */
void print_overview(const struct command *const *commands, size_t count, FILE *stream);
void print_help(const struct command *command);

/* messages.c: each prints a line, and lets no control code through. `complain` writes to standard
 * error, with the program's name first, and `print_line` to standard output. */
PRINTF_LIKE(1, 2) void complain(const char *format, ...);
PRINTF_LIKE(1, 2) void print_line(const char *format, ...);

/* Complains "SUBJECT: cause", and returns EXIT_FAILED. SUBJECT may be NULL. */
enum status failed(struct arguments *arguments, const char *subject, const struct error *err);
void complain_of_each(const string_list *lines);

struct findings_style {
    const char *note_word, *damage_word; /* required: what begins the line of each severity */
    bool in_full; /* otherwise many findings of one kind are shown as a few and a count */
};

/* Prints them by layer, on standard output. */
void print_findings(const struct findings *findings, struct findings_style style);

/* image.c: opens PATH, and says what is wrong with it as far as opening shows. */
bool open_image(struct arguments *arguments, const char *path, enum card_access access,
                enum insistence insistence, struct opened *opened, struct error *err);

/* For the commands that report damage themselves: opens the first operand, by any means. */
bool open_to_examine(struct arguments *arguments, struct opened *opened, struct error *err);

/* Fails, with the cause, for a file that shows no sign of being a card. */
bool check_recognised(const struct opened *opened, struct error *err);

/* change.c: like open_image, for writing to its volume. */
bool open_image_to_change(struct arguments *arguments, const char *path, struct opened *opened,
                          struct error *err);

/* recover.c: calls VISIT for each deleted file. It is all that `ls --deleted` needs of recovery. */
bool visit_deleted(const struct opened *opened,
                   void (*visit)(void *context, const char *path, const char *short_name,
                                 const struct file_entry *entry),
                   void *context, struct error *err);

/* mend.c: opens the files that --like names. OFFERED needs closing even on failure. */
struct loose_files;
bool open_offered(const struct arguments *arguments, struct loose_files *offered,
                  struct error *err);

/* The rules for a command's outputs. INPUTS are the files that no output may replace. */
static inline struct output_rules output_rules_for(const struct arguments *arguments,
                                                   const char *const *inputs)
{
    return (struct output_rules){.force = flag_value(arguments, "force"), .inputs = inputs};
}
