/* The options after -o: ours, the reading options, mount(8)'s own, and libfuse's. */
#include "base/bounds.h"
#include "base/parse.h"
#include "fuse/mount.h"

#include <unistd.h>

enum { MOST_COMMIT_SECONDS = 24 * 60 * 60 };

void mount_options_init(struct mount_options *options)
{
    *options = (struct mount_options){.uid = getuid(),
                                      .gid = getgid(),
                                      .file_mask = 022,
                                      .folder_mask = 022,
                                      .effort = DEFAULT_EFFORT};
}

/* fstab lines carry these, and libfuse would refuse them. */
static bool is_for_mount_itself(const char *key)
{
    static const char *const keys[] = {
        "defaults",   "auto",        "noauto",        "user",     "users",      "nouser",
        "owner",      "group",       "nofail",        "_netdev",  "comment",    "relatime",
        "norelatime", "strictatime", "nostrictatime", "diratime", "nodiratime", "lazytime",
        "nolazytime", "silent",      "loud"};
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        if (equal(key, keys[i]))
            return true;
    return strncasecmp(key, "x-", 2) == 0;
}

static bool set_mask(struct mount_options *options, const char *key, const char *value,
                     struct error *err)
{
    char *end;
    unsigned long mask = strtoul(value, &end, 8);
    if (!*value || *end || mask > 0777)
        return fail(err, EINVAL, "%s takes an octal mask such as 022, not '%s'", key, value);
    if (!equal(key, "dmask"))
        options->file_mask = (mode_t)mask;
    if (!equal(key, "fmask"))
        options->folder_mask = (mode_t)mask;
    return true;
}

/* An option that is neither ours, nor mount(8)'s, nor one for reading, is left to libfuse. */
static bool set_option(struct mount_options *options, struct read_options *read, const char *key,
                       const char *value, struct error *err)
{
    const char *text = value ? value : "";
    if (equal(key, "ro") || equal(key, "rw")) {
        options->writable = equal(key, "rw");
        return true;
    }
    if (equal(key, "forensic")) {
        options->forensic = true;
        return true;
    }

    if (equal(key, "uid") || equal(key, "gid")) {
        uint32_t *id = equal(key, "uid") ? &options->uid : &options->gid;
        return parse_u32(text, 0, UINT32_MAX - 1, id, err) || fail_within(err, "%s", key);
    }
    if (equal(key, "umask") || equal(key, "fmask") || equal(key, "dmask"))
        return set_mask(options, key, text, err);
    if (equal(key, "effort"))
        return parse_u32(text, 0, MOST_EFFORT, &options->effort, err) ||
               fail_within(err, "%s", key);
    if (equal(key, "commit"))
        return parse_u32(text, 0, MOST_COMMIT_SECONDS, &options->commit_seconds, err) ||
               fail_within(err, "commit takes a number of seconds");

    if (is_for_mount_itself(key) || read_options_set(read, key, value, err))
        return true;
    if (err->code != ENOENT)
        return false;
    char *option = format_string(err, "%s%s%s", key, value ? "=" : "", text);
    return string_list_take(&options->for_fuse, option, err);
}

bool mount_options_parse(char *list, struct mount_options *options, struct read_options *read,
                         struct error *err)
{
    char *key, *value;
    while (next_option(&list, &key, &value))
        if (!set_option(options, read, key, value, err))
            return false;
    return true;
}
