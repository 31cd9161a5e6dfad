#include "cli/recipe_flags.h"

#include "create/manifest.h"

bool apply_manifest_flags(const struct arguments *arguments, struct recipe *recipe,
                          struct error *err)
{
    AUTO(string_list_free) string_list names = {0};
    AUTO(string_list_free) string_list values = {0};
    const char *path = flag_value(arguments, "manifest");
    vec_each (given, &arguments->given) {
        if (!equal(given->name, "set"))
            continue;
        const char *sign = strchr(given->value, '=');
        if (!sign || !path)
            return fail(err, EINVAL, "--set takes COLUMN=VALUE, and goes with --manifest");
        int name_length = (int)(sign - given->value);
        if (!string_list_take(&names, format_string(err, "%.*s", name_length, given->value), err) ||
            !string_list_take(&values, copy_string(sign + 1, err), err))
            return false;
    }
    if (!path)
        return true;

    AUTO(manifest_close) struct manifest manifest = {0};
    struct variables variables = {.names = names.count ? &names : NULL, .values = &values};
    return manifest_load(&manifest, path, err) && manifest_apply(&manifest, variables, recipe, err);
}
