#include "cli/change.h"

#include "copy/put.h"

/* Returns the folder to copy into. As with cp, that is PATH itself if it is a folder. Otherwise it
 * is the folder above, and *NEW_NAME gets the name that the one source is to have. */
static struct fat_node *find_destination(const struct arguments *arguments,
                                         const struct fat_volume *volume, char **new_name,
                                         struct error *err)
{
    const char *path = arguments->operands[arguments->count - 1];
    struct fat_node *node = fat_node_of(volume_resolve(&volume->common, path, err));
    if (node && node->folder)
        return node;

    int sources = arguments->count - 2;
    bool ends_in_slash = !*base_name(path);
    if (sources > 1 || ends_in_slash) {
        error_set(err, ENOTDIR, "%s is not a folder on the card; `ssmfs mkdir` makes one", path);
        return NULL;
    }
    return resolve_parent(volume, path, new_name, err);
}

static bool add_source(struct recipe *recipe, const char *source, const char *new_name,
                       const char *image, struct error *err)
{
    size_t end = strlen(source);
    while (end > 1 && source[end - 1] == '/')
        end--;
    AUTO_FREE char *trimmed = format_string(err, "%.*s", (int)end, source);
    if (is_same_file(source, image))
        return fail(err, EINVAL, "%s is the image itself", source);
    return trimmed &&
           recipe_add(recipe, new_name ? new_name : base_name(trimmed), source, NULL, err);
}

static bool put(void *context, struct fat_volume *volume, struct error *err)
{
    const struct arguments *arguments = context;
    AUTO(string_list_free) string_list offenders = {0};
    AUTO(recipe_free) struct recipe recipe = {0};
    AUTO(source_cache_close) struct source_cache cache = {0};
    AUTO(payload_free) struct payload payload = {0};
    AUTO_FREE char *new_name = NULL;

    struct fat_node *folder = find_destination(arguments, volume, &new_name, err);
    if (!folder || !recipe_init(&recipe, err))
        return false;
    for (int i = 1; i < arguments->count - 1; i++)
        if (!add_source(&recipe, arguments->operands[i], new_name, arguments->operands[0], err))
            return false;

    bool done =
        payload_gather(&payload, &recipe, &cache, err) &&
        put_payload(volume, folder, &payload, flag_value(arguments, "force"), &offenders, err);
    complain_of_each(&offenders);
    return done;
}

static enum status run(struct arguments *arguments)
{
    return change_volume(arguments, put);
}

const struct command put_command = {
    .name = "put",
    .operands = "IMAGE SOURCE... PATH",
    .summary = "copy files and folders onto a card",
    .description =
        "Copies each SOURCE into the folder PATH on the card. If there is only one SOURCE, PATH "
        "may instead be the name that it is to get. All names are checked before anything is "
        "copied. By default they must obey the SSM rules, which refuse IMG_0001.JPG. Add --names "
        "vfat for ordinary names.\n"
        "Each file appears on the card complete or not at all. A file that is being replaced stays "
        "until the new one is complete, so the card needs room for both. If the command fails, "
        "ssmfs undoes it. If that is not possible, it lists what was changed.",
    .example = "ssmfs put card.raw SONG01.MID SONG02.MID /SONGS",
    .flags = FLAGS(SWITCH("force", "replace files that exist on the card"), FLAG_NOBARRIER),
    .least = 3,
    .most = ANY_NUMBER,
    .reads_image = true,
    .makes_output = true,
    .run = run,
};
