/* The .card file of a new image. */
#include "card/export.h"

#include <unistd.h>

/* It shows that nobody wrote the file by hand, and that another holds all that it says. */
#define COPIED_HEADING "; Copied by ssmfs from the card that this image was made from.\n"

/* A copy is made to be worked on, so its switch is off. On a chip, the size and the CIS are the
 * chip's own. */
static struct identity identity_of_copy(const struct export_target *target)
{
    struct identity identity = target->source->saved_identity;
    identity.write_protect = false;
    if (target->format != DUMP_LOGICAL && !is_smartmedia(target->source->flash)) {
        identity.profile[0] = '\0';
        identity.sectors = 0;
        identity.chs = (struct chs){0};
        identity.cis_size = 0;
    }
    return identity;
}

/* Leaves TEXT empty if the image needs no file. */
static void format_file(const struct export_target *target, struct text *text)
{
    if (target->identity) {
        identity_format(target->identity, text);
    } else if (target->source && target->source->has_identity_file) {
        struct identity identity = identity_of_copy(target);
        text_add_string(text, COPIED_HEADING);
        identity_format(&identity, text);
    }
}

/* card.img.card is the file of card.img.xz, and then of the card.img that is made from that. */
static bool is_shared_with_source(const struct export_target *target, const char *path)
{
    return target->source && image_set_uses(&target->source->set, ROLE_IDENTITY, path);
}

/* A script that removes its earlier output need not know of the .card file that came with it. */
static bool is_left_over(const char *path, const char *image, bool *is_left, struct error *err)
{
    AUTO_FREE byte_list old = {0};
    struct stat status;
    *is_left = false;
    if (access(image, F_OK) == 0 || lstat(path, &status) != 0 || !S_ISREG(status.st_mode))
        return true;
    if (!read_small_file(path, &old, err))
        return fail_within(err, "%s", path);
    *is_left = old.count >= strlen(COPIED_HEADING) &&
               memcmp(old.items, COPIED_HEADING, strlen(COPIED_HEADING)) == 0;
    return true;
}

bool export_identity(struct exporter *exporter, struct error *err)
{
    const struct export_target *target = &exporter->target;
    AUTO_FREE char *path = format_string(err, "%s" IDENTITY_ENDING, target->path);
    AUTO_FREE struct text text = {0};
    struct output_rules rules = companion_rules(target);
    bool is_left;
    if (!path)
        return false;
    if (is_shared_with_source(target, path))
        return true;

    format_file(target, &text);
    if (!text_check(&text, err) || !is_left_over(path, target->path, &is_left, err))
        return false;
    rules.force |= is_left;
    if (!text.count)
        return output_open_removal(&exporter->identity, path, rules, err);
    return output_open(&exporter->identity, path, rules, err) &&
           store_write(&exporter->identity.store, 0, text.items, text.count, err);
}
