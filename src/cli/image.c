/* Opening an image on behalf of a command. */
#include "cli/cli.h"

/* Further warnings are only counted. */
enum { MOST_WARNINGS = 6 };

/* Prints what opening found wrong, apart from the notes. */
static bool warn(const struct opened *opened, struct error *err)
{
    AUTO(findings_free) struct findings findings = {0};
    if (!has_volume(opened))
        card_diagnose(&opened->card, &findings);
    else if (!opened_diagnose(opened, &findings, err))
        return false;

    size_t count = 0;
    vec_each (finding, &findings.list) {
        if (finding->severity == SEVERITY_NOTE)
            continue;
        count++;
        if (count <= MOST_WARNINGS)
            complain("%s: %s: %s", opened->card.path, layer_name(finding->layer), finding->text);
    }
    if (count > MOST_WARNINGS)
        complain("%s: and %zu more; `ssmfs check` lists them", opened->card.path,
                 count - MOST_WARNINGS);
    return findings_check(&findings, err);
}

bool open_image(struct arguments *arguments, const char *path, enum card_access access,
                enum insistence insistence, struct opened *opened, struct error *err)
{
    if (!card_open(&opened->card, path, &arguments->read, access, err))
        return false;
    if (open_volume(opened, insistence, err))
        return warn(opened, err);

    /* Damage in the layers below may explain why there is no volume. */
    struct error ignored;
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
    return fail(err, EBADMSG,
                "%.*s, no trace of a FAT or exFAT volume was found, and it is no NAND dump",
                (int)strcspn(opened->trouble.text, ";"), opened->trouble.text);
}
