/* Parsing a command's flags and operands from its table. */
#include "base/parse.h"
#include "cli/cli.h"

const struct flag reading_flags[] = {
    OPTION("format", "KIND",
           "the image's dump format, if it is not recognised: auto (default), logical, raw, smc, "
           "split, mame, bare, esp32 or ftl"),
    OPTION("card", "PROFILE",
           "the kind and size of card, if the image does not show it; `ssmfs cards` lists them"),
    OPTION("spare", "FILE",
           "the file that holds the spare areas of a split dump (default: IMAGE.spare, if it has "
           "the right size)"),
    OPTION("mapfile", "FILE",
           "the ddrescue mapfile or SuperClone log that lists what could not be read, or none to "
           "use no such file (default: one beside the image, such as IMAGE.map)"),
    OPTION("ecc", "MODE",
           "whether to use a raw dump's error-correcting code: auto (default), on, off, or swapped "
           "if its bytes are in the other order"),
    OPTION("partition", "N",
           "the partition to use, or 0 for a volume that starts at sector 0 (default: the first "
           "that holds a volume)"),
    OPTION("codepage", "N", "the character set of 8.3 names, as a DOS code page (default: 437)"),
    OPTION("tz", "ZONE",
           "the time zone to which the camera's or device's clock was set, such as Asia/Tokyo "
           "(default: UTC)"),
    OPTION("names", "POLICY",
           "which new names are allowed: ssm (default; 8.3 names of A-Z and 0-9 only), dos (any "
           "8.3 name) or vfat (long names); with ssm, case also matters in finding a file"),
    SWITCH("salvage", "use whatever bytes an unreadable sector has, though they may be wrong, "
                      "instead of failing"),
    OPTION("prefer", "BLOCK,...",
           "if a raw dump has rival copies of a block, use the copies in these physical blocks"),
    OPTION("max-unpacked", "SIZE",
           "the largest size to which a compressed image may unpack (default: 4g)"),
    {0},
};

/* Every command takes it, and no help lists it. */
static const struct flag help_flag[] = {SHORT_SWITCH('h', "help", NULL), {0}};

size_t edit_distance(const char *a, const char *b)
{
    enum { LONGEST = 31 };
    size_t rows = strnlen(a, LONGEST);
    size_t columns = strnlen(b, LONGEST);

    /* cost[i][k] is the distance between the first i letters of A and the first k of B. */
    size_t cost[LONGEST + 1][LONGEST + 1];
    for (size_t i = 0; i <= rows; i++)
        for (size_t k = 0; k <= columns; k++) {
            if (!i || !k) {
                cost[i][k] = i + k;
                continue;
            }
            size_t by_adding = MIN(cost[i - 1][k], cost[i][k - 1]) + 1;
            size_t by_changing = cost[i - 1][k - 1] + (a[i - 1] == b[k - 1] ? 0 : 1);
            cost[i][k] = MIN(by_adding, by_changing);

            bool are_swapped = i > 1 && k > 1 && a[i - 1] == b[k - 2] && a[i - 2] == b[k - 1];
            if (are_swapped)
                cost[i][k] = MIN(cost[i][k], cost[i - 2][k - 2] + 1);
        }
    return cost[rows][columns];
}

/* Finds a flag by NAME, or if that is NULL by LETTER. Abbreviations are not accepted, because a
 * flag of a later release could make them ambiguous. *IS_READING says whether the flag belongs in
 * the command's `struct read_options`. */
static const struct flag *find_flag(const struct command *command, const char *name, char letter,
                                    bool *is_reading, struct error *err)
{
    const struct flag *const tables[] = {command->flags, help_flag,
                                         command->reads_image ? reading_flags : NULL};
    const struct flag *nearest = help_flag;
    for (size_t i = 0; i < COUNT_OF(tables); i++)
        for (const struct flag *flag = tables[i]; flag && flag->name; flag++) {
            *is_reading = tables[i] == reading_flags || equal(flag->name, "nobarrier");
            if (name ? equal(flag->name, name) : flag->letter == letter)
                return flag;
            if (name && edit_distance(name, flag->name) < edit_distance(name, nearest->name))
                nearest = flag;
        }

    if (!name)
        error_set(err, EINVAL, "unknown option -%c; try `ssmfs %s --help`", letter, command->name);
    else if (edit_distance(name, nearest->name) <= MOST_TYPING_ERRORS)
        error_set(err, EINVAL, "unknown option --%s; did you mean --%s?", name, nearest->name);
    else
        error_set(err, EINVAL, "unknown option --%s; try `ssmfs %s --help`", name, command->name);
    return NULL;
}

/* The words of the command line that have not been taken yet. */
struct cursor {
    char **next, **end;
};

/* ATTACHED is a value that was part of the flag's own word, or NULL. An option without one takes
 * the next word. */
static bool take_flag(struct arguments *arguments, const struct flag *flag, bool is_reading,
                      char *attached, struct cursor *cursor, struct error *err)
{
    if (attached && !flag->value)
        return fail(err, EINVAL, "--%s takes no value", flag->name);

    char *value = attached;
    if (flag->value && !attached) {
        if (cursor->next == cursor->end)
            return fail(err, EINVAL, "--%s needs a value: %s", flag->name, flag->value);
        value = *cursor->next++;
    }

    if (!vec_push(&arguments->given, err, (struct given_flag){.name = flag->name, .value = value}))
        return false;
    return !is_reading || read_options_set(&arguments->read, flag->name, value, err);
}

/* Takes a word that begins with a dash: --name, --name=value, or one or more letters. */
static bool take_word(struct arguments *arguments, char *word, struct cursor *cursor,
                      struct error *err)
{
    bool is_reading;
    if (word[1] == '-') {
        char *value = strchr(word, '=');
        if (value)
            *value++ = '\0';
        const struct flag *flag = find_flag(arguments->command, word + 2, 0, &is_reading, err);
        return flag && take_flag(arguments, flag, is_reading, value, cursor, err);
    }

    /* The first letter that takes a value takes the rest of the word. */
    for (char *letter = word + 1; *letter; letter++) {
        const struct flag *flag = find_flag(arguments->command, NULL, *letter, &is_reading, err);
        if (!flag)
            return false;
        char *attached = flag->value && letter[1] ? letter + 1 : NULL;
        if (!take_flag(arguments, flag, is_reading, attached, cursor, err))
            return false;
        if (flag->value)
            break;
    }
    return true;
}

bool parse_arguments(struct arguments *arguments, int count, char **words, struct error *err)
{
    const struct command *command = arguments->command;
    struct cursor cursor = {.next = words + 1, .end = words + count};

    /* The operands are gathered at the front of WORDS, over words that have been taken already. */
    arguments->operands = words + 1;
    for (bool flags_ended = false; cursor.next < cursor.end;) {
        char *word = *cursor.next++;
        if (flags_ended || word[0] != '-' || !word[1])
            arguments->operands[arguments->count++] = word;
        else if (equal(word, "--"))
            flags_ended = true;
        else if (!take_word(arguments, word, &cursor, err))
            return false;
    }

    bool fits = arguments->count >= command->least &&
                (command->most == ANY_NUMBER || arguments->count <= command->most);
    return fits || flag_value(arguments, "help") ||
           fail(err, EINVAL, "usage: ssmfs %s %s; try `ssmfs %s --help`", command->name,
                command->operands, command->name);
}

const char *flag_value(const struct arguments *arguments, const char *name)
{
    const char *value = NULL;
    vec_each (given, &arguments->given)
        if (equal(given->name, name))
            value = given->value ? given->value : "";
    return value;
}

bool flag_number(const struct arguments *arguments, const char *name, uint32_t least, uint32_t most,
                 uint32_t *value, struct error *err)
{
    const char *text = flag_value(arguments, name);
    return !text || parse_u32(text, least, most, value, err) || fail_within(err, "--%s", name);
}

bool flag_size(const struct arguments *arguments, const char *name, uint64_t *value,
               struct error *err)
{
    const char *text = flag_value(arguments, name);
    return !text || parse_size(text, value, err) || fail_within(err, "--%s", name);
}
