/* Opening an image on behalf of a command. */
#include "cli/cli.h"

enum { MOST_WARNINGS = 6 };

static bool warn(const struct opened *opened, struct error *err)
{
    AUTO(findings_free) struct findings findings = {0};
    size_t count = 0;
    if (has_volume(opened) && !opened_diagnose(opened, &findings, err))
        return false;
    if (!has_volume(opened))
        card_diagnose(&opened->card, &findings);
    vec_each (finding, &findings.list)
        if (finding->severity != SEVERITY_NOTE && ++count <= MOST_WARNINGS)
            complain("%s: %s: %s", opened->card.path, layer_name(finding->layer), finding->text);
    if (count > MOST_WARNINGS)
        complain("%s: and %zu more; `ssmfs check` lists them", opened->card.path,
                 count - MOST_WARNINGS);
    return findings_check(&findings, err);
}

bool open_image(struct arguments *arguments, const char *path, enum card_access access,
                enum insistence insistence, struct opened *opened, struct error *err)
{
    struct error ignored;
    if (!card_open(&opened->card, path, &arguments->read, access, err))
        return false;
    if (open_volume(opened, insistence, err))
        return warn(opened, err);
    if (error_is_content(err))
        warn(opened, &ignored);
    return false;
}

bool open_to_examine(struct arguments *arguments, struct opened *opened, struct error *err)
{
    return card_open(&opened->card, arguments->operands[0], &arguments->read, CARD_EXAMINE, err) &&
           open_volume(opened, VOLUME_BY_ANY_MEANS, err);
}

bool check_recognised(const struct opened *opened, struct error *err)
{
    if (opened->card.flash || (has_volume(opened) && !is_foreign(opened)))
        return true;
    if (is_foreign(opened))
        return fail(err, EBADMSG, "%s", opened->trouble.text);
    return fail(err, EBADMSG, "%.*s, no trace of a FAT volume was found, and it is no NAND dump",
                (int)strcspn(opened->trouble.text, ";"), opened->trouble.text);
}

bool open_image_to_change(struct arguments *arguments, const char *path, struct opened *opened,
                          struct error *err)
{
    if (!open_image(arguments, path, CARD_WRITE, VOLUME_REQUIRED, opened, err))
        return false;
    if (shares_room_with_another(opened) && !arguments->read.partition)
        return fail(
            err, EROFS,
            "two volumes lie in the same sectors; choose the one to write to with --partition");
    if (!card_begin_writing(&opened->card, &opened->volume, err))
        return false;

    uint32_t lost = opened->volume.lost_clusters;
    if (lost)
        complain("%s: leaving %u lost cluster%s alone, since nothing shows that ssmfs lost %s; "
                 "`ssmfs recover` saves what is there, and `ssmfs repair` frees the room in a copy",
                 path, lost, plural(lost), lost == 1 ? "it" : "them");
    return true;
}

struct fat_node *resolve_parent(const struct fat_volume *volume, const char *path, char **name,
                                struct error *err)
{
    size_t end = strlen(path), start;
    while (end && path[end - 1] == '/')
        end--;
    for (start = end; start && path[start - 1] != '/';)
        start--;
    AUTO_FREE char *folder = format_string(err, "%.*s", (int)start, path);
    *name = format_string(err, "%.*s", (int)(end - start), path + start);
    return folder && *name ? fat_resolve(volume, folder, err) : NULL;
}
