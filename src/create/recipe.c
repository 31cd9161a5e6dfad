#include "create/recipe.h"

#include "base/bounds.h"
#include "base/parse.h"
#include "host/ini.h"

#include <ctype.h>
#include <strings.h>

static bool set_epoch(struct recipe *recipe, const char *value, struct error *err)
{
    uint64_t epoch = 0;
    recipe->has_epoch = parse_number(value, INT64_MAX, &epoch, err);
    recipe->epoch = (int64_t)epoch;
    return recipe->has_epoch;
}

bool recipe_init(struct recipe *recipe, struct error *err)
{
    const char *epoch = getenv("SOURCE_DATE_EPOCH");
    *recipe = (struct recipe){.fat = {.codepage = DEFAULT_CODEPAGE},
                              .max_unpacked = 16 * MAX_UNPACKED_BYTES};
    return !epoch || !*epoch || set_epoch(recipe, epoch, err) ||
           fail_within(err, "SOURCE_DATE_EPOCH");
}

void recipe_free(struct recipe *recipe)
{
    vec_each (input, &recipe->inputs) {
        free(input->card_path);
        free(input->host_path);
        free(input->text);
    }
    free(recipe->inputs.items);
    free(recipe->bad_blocks.items);
    free(recipe->output);
    free(recipe->spare_output);
    free(recipe->label);
    free(recipe->like);
    string_list_free(&recipe->like_files);
    free(recipe->unit);
    free(recipe->used_values.items);
    *recipe = (struct recipe){0};
}

char *recipe_path_from(const char *base, const char *path, struct error *err)
{
    return base && path[0] != '/' ? format_string(err, "%s/%s", base, path)
                                  : copy_string(path, err);
}

bool recipe_add(struct recipe *recipe, const char *card_path, const char *host_path, char *text,
                struct error *err)
{
    struct recipe_input input = {.card_path = copy_string(card_path, err),
                                 .host_path = copy_string(host_path, err),
                                 .text = text};
    if (input.card_path && input.host_path && vec_push(&recipe->inputs, err, input))
        return true;
    free(input.card_path);
    free(input.host_path);
    free(text);
    return false;
}

static bool replace_string(char **field, const char *value, struct error *err)
{
    free(*field);
    *field = copy_string(value, err);
    return *field;
}

/* An empty cell of a batch's table leaves it off. */
static bool set_switch(bool *on, const char *value, struct error *err)
{
    return parse_switch(*value ? value : "off", on, err);
}

static bool set_serial(struct recipe *recipe, const char *value, struct error *err)
{
    enum { SERIAL_DIGITS = 8, UUID_LENGTH = 36 };
    const char *at = value + (strncasecmp(value, "0x", 2) == 0 ? 2 : 0);
    size_t digits = 0;

    /* A whole UUID is cut to its first group, so that `serial = ${uuid}` works. */
    bool is_uuid = strlen(at) == UUID_LENGTH && at[SERIAL_DIGITS] == '-';
    for (recipe->serial = 0; *at && !(is_uuid && digits == SERIAL_DIGITS); at++) {
        if (*at == '-' && digits == SERIAL_DIGITS / 2)
            continue;
        if (!isxdigit((uint8_t)*at) || ++digits > SERIAL_DIGITS)
            return fail(err, EINVAL, "'%s' is not up to 8 hexadecimal digits, such as 1234-ABCD",
                        value);
        recipe->serial = recipe->serial << 4 | (uint32_t)strtoul((char[]){*at, '\0'}, NULL, 16);
    }
    recipe->has_serial = digits > 0;
    return true;
}

static bool set_policy(struct recipe *recipe, const char *value, struct error *err)
{
    int choice = parse_choice(value, name_policy_names, err);
    recipe->fat.names = (enum name_policy)MAX(choice, 0);
    recipe->has_name_policy = true;
    return choice >= 0;
}

static bool add_source(struct recipe *recipe, const char *value, const char *base,
                       struct error *err)
{
    AUTO_FREE char *path = recipe_path_from(base, value, err);
    return path && recipe_add(recipe, "/", path, NULL, err);
}

static bool set_like(struct recipe *recipe, const char *value, const char *base, struct error *err)
{
    free(recipe->like);
    recipe->like = *value ? recipe_path_from(base, value, err) : NULL;
    return !*value || recipe->like;
}

static bool set_identity(struct recipe *recipe, const char *key, const char *value,
                         struct error *err)
{
    if (key_is(key, "device-serial"))
        key = "serial";
    else if (key_is(key, "protect"))
        key = "write-protect";
    else if (key_is(key, "sectors"))
        return fail(err, ENOENT, "unknown key");
    /* An empty cell of a batch's table leaves the default. */
    if (!*value && !identity_set(&(struct identity){0}, key, value, err))
        return err->code != ENOENT;
    return identity_set(&recipe->identity, key, value, err);
}

/* A no-break space, as in pasted text, would be stored as a byte that devices show as garbage. */
static bool set_label(struct recipe *recipe, const char *value, struct error *err)
{
    if (!replace_string(&recipe->label, value, err))
        return false;
    for (char *at = recipe->label; (at = strstr(at, "\xC2\xA0"));) {
        *at++ = ' ';
        memmove(at, at + 1, strlen(at));
    }
    return true;
}

bool recipe_set(struct recipe *recipe, const char *key, const char *value, const char *base,
                struct error *err)
{
    if (key_is(key, "card") || key_is(key, "profile"))
        return profile_find(value, &recipe->profile, err);
    if (is_shape_key(key))
        return shape_set(&recipe->shape, key, value, err);
    if (key_is(key, "from"))
        return add_source(recipe, value, base, err);
    if (key_is(key, "like"))
        return set_like(recipe, value, base, err);

    if (key_is(key, "name"))
        return replace_string(&recipe->output, value, err);
    if (key_is(key, "spare"))
        return replace_string(&recipe->spare_output, value, err);
    if (key_is(key, "bmap"))
        return set_switch(&recipe->has_bmap, value, err);
    if (key_is(key, "label"))
        return set_label(recipe, value, err);
    if (key_is(key, "serial"))
        return set_serial(recipe, value, err);
    if (key_is(key, "names"))
        return set_policy(recipe, value, err);

    if (key_is(key, "to"))
        return parse_output_format(value, &recipe->format, err);
    if (key_is(key, "bad-blocks")) {
        recipe->bad_blocks.count = 0;
        return parse_number_list(value, &recipe->bad_blocks, err);
    }
    if (key_is(key, "avoid-block-1"))
        return set_switch(&recipe->avoids_block_1, value, err);
    if (key_is(key, "codepage"))
        return parse_u32(value, 1, UINT16_MAX, &recipe->fat.codepage, err);
    if (key_is(key, "tz"))
        return zone_select(value, &recipe->fat.zone, err);
    if (key_is(key, "epoch"))
        return set_epoch(recipe, value, err);
    if (key_is(key, "max-unpacked"))
        return parse_size(value, &recipe->max_unpacked, err);

    return set_identity(recipe, key, value, err);
}

static bool check_format(const struct recipe *recipe, struct error *err)
{
    const struct profile *profile = &recipe->profile;
    if (recipe->format == DUMP_LOGICAL)
        return !recipe->bad_blocks.count ||
               fail(err, EINVAL, "a logical image has no physical blocks to mark bad");

    if (!profile->sectors)
        return fail(err, EINVAL, "a dump is of a certain chip, so name one with --card or --like");
    if (!profile->geometry)
        return fail(err, EINVAL,
                    "%s hides its NAND behind a controller, so its image can only be logical",
                    profile->name);
    return !recipe->has_bmap ||
           fail(err, EINVAL,
                "bmaptool writes sectors and no spare areas, so --bmap needs --to logical");
}

bool recipe_finish(struct recipe *recipe, struct error *err)
{
    struct profile *profile = &recipe->profile;
    if (!recipe_read_chip(recipe, err))
        return false;
    if (!profile->sectors && !shape_has_size(&recipe->shape) && !recipe->device_sectors)
        return fail(err, EINVAL,
                    "no card is named: give --size, --card or --like, or size or profile in the "
                    "manifest; `ssmfs cards` lists the profiles");

    /* The stricter rules are those of particular cards. */
    if (!profile->sectors && !recipe->has_name_policy)
        recipe->fat.names = NAMES_VFAT;
    if (recipe->format == DUMP_AUTO)
        recipe->format = profile->geometry ? DUMP_RAW : DUMP_LOGICAL;
    if (recipe->identity.chs.heads)
        profile->chs = recipe->identity.chs;
    return check_format(recipe, err);
}
