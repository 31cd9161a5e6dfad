#include "forensic/forensic.h"

#include "report/report.h"

static struct extra *add_named(struct extras *extras, struct extra *folder, const char *name,
                               struct error *err)
{
    return extras_add(extras, folder, name, strlen(name), err);
}

/* The files come in order of path, so a folder that exists already is its parent's latest child. */
static struct extra *add_at_path(struct extras *extras, struct extra *folder, const char *name,
                                 struct error *err)
{
    for (size_t length; folder && name[length = strcspn(name, "/")]; name += length + 1) {
        struct extra *latest = folder->children.count ? *vec_last(&folder->children) : NULL;
        bool exists =
            latest && strlen(latest->name) == length && strncmp(latest->name, name, length) == 0;
        folder = exists ? latest : extras_add(extras, folder, name, length, err);
    }
    return folder ? add_named(extras, folder, name, err) : NULL;
}

static bool add_recovered(struct extras *extras, struct extra *folder, const struct recovered *file,
                          struct error *err)
{
    struct extra *extra = add_at_path(extras, folder, file->path, err);
    if (!extra)
        return false;

    /* The ending that completes an unfinished recording follows the card's bytes. */
    extra->bytes = allocate(file->ending.size, 1, err);
    if (!extra->bytes)
        return false;
    extra->byte_count = file->ending.size;
    memcpy(extra->bytes, file->ending.bytes, extra->byte_count);

    extra->is_file = true;
    extra->content = file->content;
    extra->entry = file->entry;
    extra->health = &file->health;
    extra->state = state_name(file->state);
    return true;
}

static bool add_mended(const struct recovery *recovery, struct extras *extras, struct extra *folder,
                       struct error *err)
{
    vec_each (file, &recovery->files) {
        if (!file->mended.path)
            continue;
        struct extra *extra = add_at_path(extras, folder, file->mended.path, err);
        if (!extra)
            return false;
        extra->is_file = true;
        extra->content = mended_content(recovery, &file->mended);
        extra->state = "mended";
    }
    return true;
}

/* The report becomes the bytes of EXTRA, in place of any that it had. */
static bool render_report(const struct recovery *recovery, struct report_kind kind,
                          struct extra *extra, struct error *err)
{
    free(extra->bytes);
    extra->bytes = NULL;
    FILE *stream = open_memstream(&extra->bytes, &extra->byte_count);
    if (!stream)
        return fail(err, ENOMEM, "out of memory");

    bool written = kind.write(recovery, stream, err);
    bool failed = ferror(stream);
    failed |= fclose(stream) != 0;
    return written && (!failed || fail(err, ENOMEM, "out of memory"));
}

static bool add_report(struct recovery *recovery, struct extras *extras, struct extra *folder,
                       struct report_kind kind, struct error *err)
{
    struct extra *extra = add_named(extras, folder, kind.name, err);
    if (!extra)
        return false;

    extra->is_file = true;
    while (!render_report(recovery, kind, extra, err))
        if (!forgo_thumbnails(recovery, kind, err))
            return false;
    return true;
}

/* Live files are in the mount itself, and are here again so that the reports' paths all resolve. */
static bool add_origins(const struct recovery *recovery, struct extras *extras,
                        struct extra *folder, struct error *err)
{
    const struct recovered *file = recovery->files.items, *end = file + recovery->files.count;
    for (enum origin origin = 0; origin < ORIGINS; origin++) {
        if (!add_named(extras, folder, origin_name(origin), err))
            return false;
        for (; file < end && file->origin == origin; file++)
            if (!add_recovered(extras, folder, file, err))
                return false;
    }
    return true;
}

bool forensic_build(struct forensic_view *view, const struct opened *opened, uint32_t effort,
                    struct extras *extras, struct error *err)
{
    AUTO(progress_end) struct progress progress = {0};
    struct recovery *recovery = &view->recovery;
    if (!recovery_run(recovery, opened,
                      (struct recovery_options){.effort = effort, .progress = &progress}, err))
        return false;
    recovery->options.progress = NULL;

    struct extra *folder = add_named(extras, &extras->top, ".ssmfs", err);
    if (!folder || !add_origins(recovery, extras, folder, err) ||
        !add_mended(recovery, extras, folder, err))
        return false;
    for (size_t i = 0; i < REPORT_KINDS; i++)
        if (!add_report(recovery, extras, folder, report_kinds[i], err))
            return false;

    if (!card_is_shuffled(&opened->card)) {
        struct extra *image = add_named(extras, folder, "logical.img", err);
        if (!image)
            return false;
        view->whole_disk.count = opened->card.disk->sectors;
        image->is_file = true;
        image->content = content_of_run(opened->card.disk, &view->whole_disk);
    }
    extras_sort(extras);
    return true;
}

void forensic_close(struct forensic_view *view)
{
    recovery_close(&view->recovery);
}
