#include "cli/recipe_flags.h"

#include "create/manifest.h"

bool apply_manifest_flags(const struct arguments *arguments, struct recipe *recipe,
                          struct error *err)
{
    AUTO(manifest_close) struct manifest manifest = {0};
    AUTO(string_list_free) string_list names = {0};
    AUTO(string_list_free) string_list values = {0};
    const char *path = flag_value(arguments, "manifest");
    vec_each (given, &arguments->given) {
        const char *sign = equal(given->name, "set") ? strchr(given->value, '=') : "";
        if (!sign || (*sign && !path))
            return fail(err, EINVAL, "--set takes COLUMN=VALUE, and goes with --manifest");
        if (*sign &&
            (!string_list_take(&names,
                               format_string(err, "%.*s", (int)(sign - given->value), given->value),
                               err) ||
             !string_list_take(&values, copy_string(sign + 1, err), err)))
            return false;
    }
    return !path ||
           (manifest_load(&manifest, path, err) &&
            manifest_apply(&manifest, (struct variables){names.count ? &names : NULL, &values},
                           recipe, err));
}
