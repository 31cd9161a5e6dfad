/* Parsing a command's flags and operands from its table. */
#include "base/parse.h"
#include "cli/cli.h"

const struct flag reading_flags[] = {
    {"format", 0, "KIND",
     "the container: auto, logical, raw, smc, split, mame, bare, esp32 or ftl"},
    {"card", 0, "PROFILE", "the card, where the image does not tell"},
    {"spare", 0, "FILE", "a separate file of spare areas (default: IMAGE.spare, if it fits)"},
    {"mapfile", 0, "FILE",
     "a ddrescue mapfile or SuperClone log, or none (default: one beside the image, such as "
     "IMAGE.map)"},
    {"ecc", 0, "MODE", "auto, on, off or swapped"},
    {"partition", 0, "N",
     "the partition, or 0 for the volume at sector 0 (default: the first with a FAT volume)"},
    {"codepage", 0, "N", "the code page of short names (default: 437)"},
    {"tz", 0, "ZONE", "the zone of the card's clock (default: UTC)"},
    {"names", 0, "POLICY",
     "the rules for new names: ssm (default), dos or vfat; only ssm has case-sensitive look-ups"},
    {"salvage", 0, NULL, "give the best bytes of unreadable sectors"},
    {"prefer", 0, "BLOCK,...", "physical blocks that win against their rivals"},
    {"max-unpacked", 0, "SIZE", "the most that a compressed image may unpack to (default: 4g)"},
    {0},
};

static const struct flag help_flag[] = {{"help", 'h', NULL, NULL}, {0}};

size_t edit_distance(const char *a, const char *b)
{
    enum { LONGEST = 31 };
    size_t cost[LONGEST + 1][LONGEST + 1], rows = strnlen(a, LONGEST),
                                           columns = strnlen(b, LONGEST);
    for (size_t i = 0; i <= rows; i++)
        for (size_t k = 0; k <= columns; k++) {
            cost[i][k] = !i || !k ? i + k
                                  : MIN(MIN(cost[i - 1][k], cost[i][k - 1]) + 1,
                                        cost[i - 1][k - 1] + (a[i - 1] != b[k - 1]));
            if (i > 1 && k > 1 && a[i - 1] == b[k - 2] && a[i - 2] == b[k - 1])
                cost[i][k] = MIN(cost[i][k], cost[i - 2][k - 2] + 1);
        }
    return cost[rows][columns];
}

/* By NAME, or if that is NULL by LETTER. No abbreviations: a later flag would break them. */
static const struct flag *find_flag(const struct command *command, const char *name, char letter,
                                    bool *is_reading, struct error *err)
{
    const struct flag *const tables[] = {command->flags, help_flag,
                                         command->reads_image ? reading_flags : NULL},
                             *nearest = help_flag;
    for (size_t i = 0; i < COUNT_OF(tables); i++)
        for (const struct flag *flag = tables[i]; flag && flag->name; flag++) {
            *is_reading = tables[i] == reading_flags || equal(flag->name, "nobarrier");
            if (name ? equal(flag->name, name) : flag->letter == letter)
                return flag;
            if (name && edit_distance(name, flag->name) < edit_distance(name, nearest->name))
                nearest = flag;
        }
    if (name && edit_distance(name, nearest->name) <= 2)
        error_set(err, EINVAL, "unknown option --%s; did you mean --%s?", name, nearest->name);
    else
        error_set(err, EINVAL, "unknown option -%c%s; try `ssmfs %s --help`", name ? '-' : letter,
                  name ? name : "", command->name);
    return NULL;
}

struct cursor {
    char **next, **end;
};

static bool take_flag(struct arguments *arguments, const struct flag *flag, bool is_reading,
                      char *attached, struct cursor *cursor, struct error *err)
{
    if (attached && !flag->value)
        return fail(err, EINVAL, "--%s takes no value", flag->name);
    if (flag->value && !attached && cursor->next == cursor->end)
        return fail(err, EINVAL, "--%s needs a value: %s", flag->name, flag->value);
    char *value = !flag->value || attached ? attached : *cursor->next++;
    return vec_push(&arguments->given, err, (struct given_flag){flag->name, value}) &&
           (!is_reading || read_options_set(&arguments->read, flag->name, value, err));
}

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
    for (char *letter = word + 1; *letter; letter++) {
        const struct flag *flag = find_flag(arguments->command, NULL, *letter, &is_reading, err);
        if (!flag || !take_flag(arguments, flag, is_reading,
                                flag->value && letter[1] ? letter + 1 : NULL, cursor, err))
            return false;
        if (flag->value)
            break;
    }
    return true;
}

bool parse_arguments(struct arguments *arguments, int count, char **words, struct error *err)
{
    const struct command *command = arguments->command;
    struct cursor cursor = {words + 1, words + count};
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
                (command->most < 0 || arguments->count <= command->most);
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
