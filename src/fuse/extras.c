#include "fuse/extras.h"

/* Above every inode number that a volume gives out. */
#define FIRST_INODE (UINT64_C(1) << 52)

struct extra *extras_add(struct extras *extras, struct extra *folder, const char *name,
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

static int by_name(const void *a, const void *b)
{
    return strcmp((*(struct extra *const *)a)->name, (*(struct extra *const *)b)->name);
}

void extras_sort(struct extras *extras)
{
    vec_each (extra, &extras->all)
        vec_sort(&(*extra)->children, by_name);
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
}

const struct extra *extra_find(const struct extra *folder, const char *name)
{
    if (!folder->children.count)
        return NULL;

    const struct extra key = {.name = (char *)name};
    const struct extra *pointer = &key;
    struct extra *const *found =
        bsearch((const void *)&pointer, (const void *)folder->children.items,
                folder->children.count, sizeof(struct extra *), by_name);
    return found ? *found : NULL;
}

bool extra_read(const struct extra *file, uint64_t offset, size_t size, uint8_t *data,
                enum health *worst, struct error *err)
{
    size_t held = offset < file->content.size ? MIN(size, file->content.size - offset) : 0;
    if (held < size)
        memcpy(data + held, file->bytes + (offset + held - file->content.size), size - held);
    if (!content_read(&file->content, offset, held, data, worst, err))
        return false;

    /* An unwritten sector is a loss only in a recovered file. A view of the card has many. */
    if (!file->state && *worst == HEALTH_UNWRITTEN)
        *worst = HEALTH_UNMAPPED;
    return true;
}
