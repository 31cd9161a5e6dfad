#include "image/ddrescue_command.h"

#include "base/bytes.h"

#define BLANKS " \t"

/* The short options of ddrescue that take a value. */
#define LETTERS_WITH_VALUES "abceEFHiKmorsTxXZ"

/* The words that matter, as they were typed. Each is NULL if it was not given. */
struct words {
    const char *input_position, *output_position, *sector_size;
    const char *last_operand, *operand_before_last;
};

static const char **setting_of_letter(struct words *words, char letter)
{
    switch (letter) {
    case 'i':
        return &words->input_position;
    case 'o':
        return &words->output_position;
    case 'b':
        return &words->sector_size;
    default:
        return NULL;
    }
}

/* A long option may be shortened to any beginning that no other has. */
static char letter_of_long_option(const char *name, size_t length)
{
    static const struct {
        const char *name;
        size_t shortest;
        char letter;
    } options[] = {{.name = "input-position", .shortest = 2, .letter = 'i'},
                   {.name = "output-position", .shortest = 2, .letter = 'o'},
                   {.name = "sector-size", .shortest = 2, .letter = 'b'},
                   {.name = "block-size", .shortest = 2, .letter = 'b'}};
    for (size_t i = 0; i < COUNT_OF(options); i++)
        if (length >= options[i].shortest && strncmp(options[i].name, name, length) == 0)
            return options[i].letter;
    return '\0';
}

/* ddrescue notes its arguments without quotes, so a part of a name such as "my -old card.img" looks
 * like an option. It would not have run with a value that is no number. */
static void set_if_number(const char **setting, const char *value)
{
    if (setting && value && *value && strchr("+0123456789", *value))
        *setting = value;
}

static void read_long_option(const char *name, char **rest, struct words *words)
{
    size_t length = strcspn(name, "=");
    const char **setting = setting_of_letter(words, letter_of_long_option(name, length));
    if (setting)
        set_if_number(setting, name[length] ? name + length + 1 : strtok_r(NULL, BLANKS, rest));
}

/* Letters may be run together, and the first that takes a value takes the rest or the next word. */
static void read_short_options(const char *letters, char **rest, struct words *words)
{
    letters += strcspn(letters, LETTERS_WITH_VALUES);
    if (!*letters)
        return;
    const char *value = letters[1] ? letters + 1 : strtok_r(NULL, BLANKS, rest);
    set_if_number(setting_of_letter(words, *letters), value);
}

/* The suffix is k, M, G, T or P for powers of 1000, with an i for powers of 1024. Then an s may
 * follow for sectors, or a B for bytes. */
static bool apply_suffix(const char *suffix, uint64_t sector_size, uint64_t *value)
{
    static const char prefixes[] = "KMGTP";
    const char *prefix = *suffix ? strchr(prefixes, *suffix == 'k' ? 'K' : *suffix) : NULL;
    if (prefix) {
        bool is_binary = suffix[1] == 'i';
        suffix += is_binary ? 2 : 1;
        for (const char *power = prefixes; power <= prefix; power++)
            if (__builtin_mul_overflow(*value, is_binary ? 1024 : 1000, value))
                return false;
    }
    if (equal(suffix, "s"))
        return !__builtin_mul_overflow(*value, sector_size, value);
    return !*suffix || equal(suffix, "B");
}

/* Leaves *VALUE alone if TEXT is NULL. Underscores may group the digits. */
static bool parse_amount(const char *text, uint64_t sector_size, uint64_t *value, struct error *err)
{
    enum { LONGEST_AMOUNT = 64 };
    char digits[LONGEST_AMOUNT] = "";
    char *suffix;
    size_t length = 0;
    if (!text)
        return true;

    for (const char *at = text; *at && length + 1 < sizeof digits; at++)
        if (*at != '_')
            digits[length++] = *at;
    *value = strtoull(digits, &suffix, 0);
    if (suffix == digits || !apply_suffix(suffix, sector_size, value) || *value > INT64_MAX)
        return fail(err, EINVAL, "its command line has '%s' in place of a number", text);
    return true;
}

static bool is_ddrescue(const char *word)
{
    const char *backslash = strrchr(word, '\\');
    const char *name = backslash ? backslash + 1 : base_name(word);
    return equal(name, "ddrescue") || strcasecmp(name, "ddrescue.exe") == 0;
}

bool ddrescue_command_parse(const char *line, size_t length, struct ddrescue_command *command,
                            struct error *err)
{
    AUTO_FREE char *copy = format_string(err, "%.*s", (int)length, line);
    struct words words = {0};
    char *rest;
    *command = (struct ddrescue_command){0};
    if (!copy)
        return false;

    /* The program's own path may have blanks in it. */
    const char *word = strtok_r(copy, BLANKS, &rest);
    while (word && word[0] != '-' && !is_ddrescue(word))
        word = strtok_r(NULL, BLANKS, &rest);
    command->is_known = word && is_ddrescue(word);
    if (!command->is_known)
        return true;

    while ((word = strtok_r(NULL, BLANKS, &rest))) {
        if (word[0] == '-' && word[1] == '-') {
            read_long_option(word + 2, &rest, &words);
        } else if (word[0] == '-') {
            read_short_options(word + 1, &rest, &words);
        } else {
            words.operand_before_last = words.last_operand;
            words.last_operand = word;
        }
    }

    /* The operands are the input, the output and the mapfile. */
    if (words.operand_before_last)
        snprintf(command->outfile, sizeof command->outfile, "%s",
                 base_name(words.operand_before_last));

    uint64_t sector_size = SECTOR_SIZE;
    if (!parse_amount(words.sector_size, SECTOR_SIZE, &sector_size, err) ||
        !parse_amount(words.input_position, sector_size, &command->input_position, err))
        return false;
    command->output_position = command->input_position;
    return parse_amount(words.output_position, sector_size, &command->output_position, err);
}
