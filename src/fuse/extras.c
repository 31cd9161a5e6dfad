#include "fuse/extras.h"

/* Above every inode number that a volume gives out. */
#define FIRST_INODE (UINT64_C(1) << 52)

static struct extra *add_extra(struct extras *extras, struct extra *folder, const char *name,
                               size_t length, struct error *err)
{
    struct extra *extra = allocate(1, sizeof *extra, err);
    if (!extra || !vec_push(&extras->all, err, extra)) {
        free(extra);
        return NULL;
    }
    extra->name = format_string(err, "%.*s", (int)length, name);
    extra->inode = FIRST_INODE + extras->all.count;
    extra->parent = folder;
    return extra->name && vec_push(&folder->children, err, extra) ? extra : NULL;
}

/* The files come in order of path, so a folder that exists already is its parent's latest child. */
static bool add_recovered(struct extras *extras, struct extra *folder, const struct recovered *file,
                          struct error *err)
{
    const char *name = file->path;
    for (size_t length; folder && name[length = strcspn(name, "/")]; name += length + 1) {
        struct extra *latest = folder->children.count ? *vec_last(&folder->children) : NULL;
        bool exists =
            latest && strlen(latest->name) == length && strncmp(latest->name, name, length) == 0;
        folder = exists ? latest : add_extra(extras, folder, name, length, err);
    }
    struct extra *extra_file = folder ? add_extra(extras, folder, name, strlen(name), err) : NULL;
    if (extra_file) {
        extra_file->file = file;
        extra_file->size = recovered_size(file);
    }
    return extra_file;
}

static bool add_report(struct extras *extras, struct extra *folder, struct report_kind kind,
                       struct error *err)
{
    struct extra *extra_file = add_extra(extras, folder, kind.name, strlen(kind.name), err);
    size_t size = 0;
    FILE *stream = extra_file ? open_memstream(&extra_file->bytes, &size) : NULL;
    if (!stream)
        return fail(err, ENOMEM, "out of memory");
    bool written = kind.write(&extras->recovery, stream, err), failed = ferror(stream);
    failed |= fclose(stream) != 0;
    extra_file->size = size;
    return written && (!failed || fail(err, ENOMEM, "out of memory"));
}

/* Live files are in the mount itself, and are here again so that the reports' paths all resolve. */
static bool add_origins(struct extras *extras, struct extra *folder, struct error *err)
{
    const struct recovered *file = extras->recovery.files.items,
                           *end = file + extras->recovery.files.count;
    for (enum origin origin = 0; origin < ORIGINS; origin++) {
        if (!add_extra(extras, folder, origin_name(origin), strlen(origin_name(origin)), err))
            return false;
        for (; file < end && file->origin == origin; file++)
            if (!add_recovered(extras, folder, file, err))
                return false;
    }
    return true;
}

static int by_name(const void *a, const void *b)
{
    return strcmp((*(struct extra *const *)a)->name, (*(struct extra *const *)b)->name);
}

bool extras_build(struct extras *extras, const struct opened *opened, uint32_t effort,
                  struct error *err)
{
    static const char folder_name[] = ".ssmfs", image_name[] = "logical.img";
    AUTO(progress_end) struct progress progress = {0};
    if (!recovery_run(&extras->recovery, opened,
                      (struct recovery_options){.effort = effort, .progress = &progress}, err))
        return false;
    extras->recovery.options.progress = NULL;
    struct extra *folder = add_extra(extras, &extras->top, folder_name, strlen(folder_name), err);
    if (!folder || !add_origins(extras, folder, err))
        return false;
    for (size_t i = 0; i < REPORT_KINDS; i++)
        if (!add_report(extras, folder, report_kinds[i], err))
            return false;
    if (!card_is_shuffled(&opened->card)) {
        struct extra *image = add_extra(extras, folder, image_name, strlen(image_name), err);
        if (!image)
            return false;
        image->disk = opened->card.disk;
        image->size = image->disk->sectors * SECTOR_SIZE;
    }
    vec_each (extra, &extras->all)
        vec_sort(&(*extra)->children, by_name);
    return true;
}

void extras_close(struct extras *extras)
{
    vec_each (extra, &extras->all) {
        free((*extra)->name);
        free((*extra)->bytes);
        free((void *)(*extra)->children.items);
        free(*extra);
    }
    free((void *)extras->all.items);
    free((void *)extras->top.children.items);
    recovery_close(&extras->recovery);
}

const struct extra *extra_find(const struct extra *folder, const char *name)
{
    const struct extra key = {.name = (char *)name}, *pointer = &key;
    struct extra *const *found =
        folder->children.count
            ? bsearch((const void *)&pointer, (const void *)folder->children.items,
                      folder->children.count, sizeof(struct extra *), by_name)
            : NULL;
    return found ? *found : NULL;
}

bool extra_read(const struct extra *extra_file, uint64_t offset, size_t size, uint8_t *data,
                enum health *worst, struct error *err)
{
    if (extra_file->file)
        return recovered_read(extra_file->file, offset, size, data, worst, err);
    if (extra_file->bytes) {
        memcpy(data, extra_file->bytes + MIN(offset, extra_file->size), size);
        return true;
    }
    struct run whole = {0, 0, extra_file->disk->sectors};
    struct content content = content_of_run(extra_file->disk, &whole);
    bool done = content_read(&content, offset, size, data, worst, err);
    *worst = *worst == HEALTH_UNWRITTEN ? HEALTH_UNMAPPED : *worst;
    return done;
}
