/* What the commands share. Each is a struct command in a file of its own, and its help is also its
 * manual page. */
#pragma once

#include "base/progress.h"
#include "card/open.h"

enum status { EXIT_DONE, EXIT_DAMAGE, EXIT_FAILED };

struct flag {
    const char *name;
    char letter;
    const char *value; /* its name in the help; NULL for a switch */
    const char *help;
};

#define FLAGS(...) ((const struct flag[]){__VA_ARGS__, {0}})

/* clang-format off */
#define FLAG_JSON {"json", 0, NULL, "print JSON"}
#define FLAG_FORCE {"force", 0, NULL, "replace an existing output"}
#define FLAG_MAX_OUTPUT \
    {"max-output", 0, "SIZE", "refuse to write more than this (default: four times the image)"}
#define FLAG_NOBARRIER \
    {"nobarrier", 0, NULL, "do not wait for the host's disk between steps: faster, and safe " \
                           "against a crash but not against the host losing power"}
/* clang-format on */

struct arguments;

struct command {
    const char *name, *operands, *summary;
    const char *description; /* paragraphs, with a newline between them */
    const char *example;
    const struct flag *flags; /* ended by an empty one; may be NULL */
    int least, most;          /* operands; -1 for any number */
    bool reads_image;         /* takes the reading options */
    bool makes_output;        /* an interrupt must wait for a tidy stop */
    enum status (*run)(struct arguments *arguments);
};

struct given_flag {
    const char *name;
    char *value;
};

struct arguments {
    const struct command *command;
    char **operands;
    int count;
    VEC(struct given_flag) given;
    struct read_options read;
    struct progress progress;
    bool from_mount_helper;
};

extern const struct command batch_command, cards_command, cat_command, check_command,
    convert_command, create_command, extract_command, identity_command, info_command, ls_command,
    map_command, merge_command, mkdir_command, mount_command, protect_command, put_command,
    recover_command, repair_command, rm_command, unmount_command, verify_command;

/* arguments.c */
extern const struct flag reading_flags[];
bool parse_arguments(struct arguments *arguments, int count, char **words, struct error *err);

/* The last value given, "" for a switch, or NULL. */
const char *flag_value(const struct arguments *arguments, const char *name);

/* Leave *VALUE alone if the flag is absent. */
bool flag_number(const struct arguments *arguments, const char *name, uint32_t least, uint32_t most,
                 uint32_t *value, struct error *err);
bool flag_size(const struct arguments *arguments, const char *name, uint64_t *value,
               struct error *err);

/* How unlike two words are, for "did you mean". */
size_t edit_distance(const char *a, const char *b);

/* help.c */
void print_overview(const struct command *const *commands, size_t count, FILE *stream);
void print_help(const struct command *command);

/* messages.c: none of these lets a control code through. */
PRINTF_LIKE(1, 2) void complain(const char *format, ...);
PRINTF_LIKE(1, 2) void print_line(const char *format, ...);

/* Says "SUBJECT: cause". SUBJECT may be NULL. */
enum status failed(struct arguments *arguments, const char *subject, const struct error *err);
void complain_of_each(const string_list *lines);

/* By layer, on standard output. Unless IN_FULL, many of one kind are shown as a few and a count. */
void print_findings(const struct findings *findings, const char *const words[2], bool in_full);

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

/* recover.c: all that `ls --deleted` needs of recovery. */
bool visit_deleted(const struct opened *opened,
                   void (*visit)(void *context, const char *path, const char *short_name,
                                 const struct file_entry *entry),
                   void *context, struct error *err);

static inline struct output_rules output_rules_for(const struct arguments *arguments,
                                                   const char *const *inputs)
{
    return (struct output_rules){.force = flag_value(arguments, "force"), .inputs = inputs};
}
