#include "cli/change.h"

#include "base/interrupt.h"
#include "create/recipe.h"
#include "fs/fat/write.h"

static bool make_folder(struct fat_volume *volume, const char *path, bool may_exist, int64_t now,
                        struct error *err)
{
    AUTO_FREE char *name = NULL;
    const struct fat_node *existing = fat_node_of(volume_resolve(&volume->common, path, err));
    if (existing)
        return (may_exist && existing->folder) || fail(err, EEXIST, "%s exists already", path);
    struct fat_node *parent = resolve_parent(volume, path, &name, err);
    return parent && not_interrupted(err) &&
           fat_create(volume, parent, name, ATTRIBUTE_FOLDER, now, err);
}

/* Makes each folder that lies above PATH and does not exist yet. */
static bool make_parents(struct fat_volume *volume, const char *path, const struct recipe *clock,
                         struct error *err)
{
    for (const char *slash = strchr(path, '/'); slash; slash = strchr(slash + 1, '/')) {
        AUTO_FREE char *above = format_string(err, "%.*s", (int)(slash - path), path);
        if (!above || !make_folder(volume, above, true, recipe_now(clock), err))
            return false;
    }
    return true;
}

static bool make_folders(void *context, struct fat_volume *volume, struct error *err)
{
    const struct arguments *arguments = context;
    bool parents = flag_value(arguments, "parents");

    /* An empty recipe gives the time, because it knows SOURCE_DATE_EPOCH. */
    AUTO(recipe_free) struct recipe clock = {0};
    if (!recipe_init(&clock, err))
        return false;

    for (int i = 1; i < arguments->count; i++) {
        const char *path = arguments->operands[i];
        if (parents && !make_parents(volume, path, &clock, err))
            return false;
        if (!make_folder(volume, path, parents, recipe_now(&clock), err))
            return false;
    }
    return true;
}

static enum status run(struct arguments *arguments)
{
    return change_volume(arguments, make_folders);
}

const struct command mkdir_command = {
    .name = "mkdir",
    .operands = "IMAGE PATH... [-p]",
    .summary = "make folders on a card",
    .description = "Makes each PATH as a folder on the card. By default its name must obey the SSM "
                   "rules; --names vfat allows any name. It gets the present time, or that of "
                   "SOURCE_DATE_EPOCH if that is set.",
    .example = "ssmfs mkdir card.raw -p DCIM/100TEST",
    .flags =
        FLAGS(SHORT_SWITCH(
                  'p', "parents",
                  "also make any folders that lead to PATH, and do not fail if it exists already"),
              FLAG_NOBARRIER),
    .least = 2,
    .most = ANY_NUMBER,
    .reads_image = true,
    .makes_output = true,
    .run = run,
};
