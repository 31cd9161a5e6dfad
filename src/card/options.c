#include "card/options.h"

#include "base/bounds.h"
#include "base/parse.h"
#include "host/ini.h"

enum key {
    FORMAT,
    CARD,
    SPARE,
    MAPFILE,
    ECC,
    PARTITION,
    CODEPAGE,
    TZ,
    NAMES,
    PREFER,
    MAX_UNPACKED,
    SALVAGE,
    NOBARRIER,
    KEYS
};

static const char *const keys[KEYS] = {
    [FORMAT] = "format",
    [CARD] = "card",
    [SPARE] = "spare",
    [MAPFILE] = "mapfile",
    [ECC] = "ecc",
    [PARTITION] = "partition",
    [CODEPAGE] = "codepage",
    [TZ] = "tz",
    [NAMES] = "names",
    [PREFER] = "prefer",
    [MAX_UNPACKED] = "max-unpacked",
    [SALVAGE] = "salvage",
    [NOBARRIER] = "nobarrier",
};

/* A switch may be given without a value, and is then on. */
static bool is_switch(enum key key)
{
    return key == SALVAGE || key == NOBARRIER;
}

struct read_options read_options_default(void)
{
    return (struct read_options){.format = "auto",
                                 .zone_name = "UTC",
                                 .volume = {.codepage = DEFAULT_CODEPAGE},
                                 .max_unpacked = MAX_UNPACKED_BYTES};
}

bool next_option(char **list, char **key, char **value)
{
    char *from = *list + strspn(*list, ",");
    if (!*from)
        return false;

    /* The option is copied onto itself without its protecting backslashes. */
    char *to = from;
    *key = from;
    while (*from && *from != ',') {
        if (from[0] == '\\' && (from[1] == ',' || from[1] == '\\'))
            from++;
        *to++ = *from++;
    }
    *list = *from == ',' ? from + 1 : from;
    *to = '\0';

    char *sign = strchr(*key, '=');
    *value = sign ? sign + 1 : NULL;
    if (sign)
        *sign = '\0';
    return true;
}

bool parse_output_format(const char *text, enum dump_format *format, struct error *err)
{
    static const struct {
        const char *name;
        enum dump_format format;
    } outputs[] = {
        {.name = "logical", .format = DUMP_LOGICAL},
        {.name = "raw", .format = DUMP_RAW},
        {.name = "smc", .format = DUMP_SMC},
        {.name = "split", .format = DUMP_SPLIT},
    };
    const char *names[COUNT_OF(outputs) + 1] = {NULL};
    for (size_t i = 0; i < COUNT_OF(outputs); i++)
        names[i] = outputs[i].name;

    int choice = parse_choice(text, names, err);
    *format = choice < 0 ? DUMP_AUTO : outputs[choice].format;
    return choice >= 0;
}

static bool add_preferred(struct read_options *options, const char *value, struct error *err)
{
    AUTO_FREE number_list blocks = {0};
    if (!parse_number_list(value, &blocks, err))
        return false;
    if (options->preferred_count + blocks.count > MAX_PREFERRED_BLOCKS)
        return fail(err, EINVAL, "at most %d blocks can be preferred", MAX_PREFERRED_BLOCKS);
    vec_each (block, &blocks)
        options->preferred[options->preferred_count++] = *block;
    return true;
}

/* Sets one of the keys whose value is a word from a list. */
static bool set_choice(struct read_options *options, enum key key, const char *value,
                       struct error *err)
{
    const char *formats[MAX_FORMAT_NAMES];
    const char *const *choices[KEYS] = {
        [FORMAT] = formats, [ECC] = ecc_mode_names, [NAMES] = name_policy_names};
    flash_format_names(formats);
    int choice = parse_choice(value, choices[key], err);
    if (choice < 0)
        return false;
    if (key == FORMAT)
        options->format = formats[choice];
    else if (key == ECC)
        options->ecc = (enum ecc_mode)choice;
    else
        options->volume.names = (enum name_policy)choice;
    return true;
}

static bool set_value(struct read_options *options, enum key key, const char *value,
                      struct error *err)
{
    struct profile profile;
    switch (key) {
    case CARD:
        options->card = value;
        return profile_find(value, &profile, err);
    case SPARE:
        options->spare = value;
        return true;
    case MAPFILE:
        options->mapfile = value;
        return true;
    case PARTITION:
        if (!parse_u32(value, 0, MAX_GPT_ENTRIES, &options->partition, err))
            return false;
        /* To the user, 0 is the volume at sector 0, but in the options it means no choice. */
        if (!options->partition)
            options->partition = UNPARTITIONED;
        return true;
    case CODEPAGE:
        return parse_u32(value, 1, UINT16_MAX, &options->volume.codepage, err);
    case TZ:
        options->zone_name = value;
        return zone_select(value, &options->volume.zone, err);
    case PREFER:
        return add_preferred(options, value, err);
    case MAX_UNPACKED:
        return parse_size(value, &options->max_unpacked, err);
    case SALVAGE:
        return parse_switch(value, &options->volume.salvage, err);
    case NOBARRIER:
        return parse_switch(value, &options->no_barriers, err);
    default:
        return set_choice(options, key, value, err);
    }
}

bool read_options_set(struct read_options *options, const char *key, const char *value,
                      struct error *err)
{
    enum key index = 0;
    while (index < KEYS && !key_is(key, keys[index]))
        index++;
    if (index == KEYS)
        return fail(err, ENOENT, "unknown option '%s'", key);
    if (!value && !is_switch(index))
        return fail(err, EINVAL, "%s needs a value", key);
    return set_value(options, index, value ? value : "on", err) || fail_within(err, "%s", key);
}
