#include "create/payload.h"

#include "base/bounds.h"

/* Joins two paths, dropping empty parts and ".". A ".." stays, for the check of names to refuse. */
static char *join_normalised(const char *first, const char *second, struct error *err)
{
    struct text path = {0};
    const char *const halves[] = {first, second};
    for (size_t i = 0; i < COUNT_OF(halves); i++)
        for (const char *at = halves[i]; *at;) {
            size_t length = strcspn(at, "/");
            if (length && !(length == 1 && at[0] == '.')) {
                if (path.count)
                    text_add_string(&path, "/");
                text_add(&path, at, length);
            }
            at += length;
            if (*at == '/')
                at++;
        }
    return text_take(&path, err);
}

/* Takes over the item's path. The root itself is no item. */
static bool add_item(struct payload *payload, struct item item, struct error *err)
{
    item.order = payload->items.count;
    item.name = item.path ? base_name(item.path) : NULL;
    if (payload->items.count == MAX_ENTRIES)
        error_set(err, EFBIG, "the payload has more than the limit of %d entries", MAX_ENTRIES);
    else if (item.path && item.path[0] && vec_push(&payload->items, err, item))
        return true;
    bool is_root = item.path && !item.path[0];
    free(item.path);
    return is_root &&
           (item.kind == MEMBER_FOLDER || fail(err, EINVAL, "a file needs a name on the card"));
}

struct source *input_source(const struct recipe_input *input, const struct recipe *recipe,
                            struct source_cache *cache, struct error *err)
{
    bool fills_a_folder = !input->text && !*base_name(input->card_path);
    return source_load(cache, input->host_path, fills_a_folder ? SOURCE_UNPACKED : SOURCE_AS_IS,
                       recipe->max_unpacked, err);
}

static bool add_input(struct payload *payload, const struct recipe *recipe,
                      const struct recipe_input *input, struct source_cache *cache,
                      struct error *err)
{
    const struct source *source = input_source(input, recipe, cache, err);
    if (!source)
        return false;

    vec_each (member, &source->members) {
        struct item item = {
            .path = join_normalised(input->card_path, member->path, err),
            .kind = member->kind,
            .size = input->text ? strlen(input->text) : member->size,
            .modified = recipe->has_epoch ? MIN(member->modified, recipe->epoch) : member->modified,
            .read_only = member->read_only && member->kind == MEMBER_FILE,
            .too_large = member->too_large,
            .source = input->text ? NULL : source,
            .member = member,
            .text = input->text,
        };
        if (!add_item(payload, item, err))
            return false;
    }
    return true;
}

/* The slash sorts after the end of a path and before every other byte, so that a folder's contents
 * follow it directly. */
static int rank_in_path(char c)
{
    return c == '/' ? 1 : 2 * (uint8_t)c;
}

static int compare_paths(const char *a, const char *b)
{
    while (*a && *a == *b) {
        a++;
        b++;
    }
    return COMPARE(rank_in_path(*a), rank_in_path(*b));
}

static int by_path_then_order(const void *left, const void *right)
{
    const struct item *a = left, *b = right;
    int order = compare_paths(a->path, b->path);
    return order ? order : COMPARE(a->order, b->order);
}

static bool is_inside(const char *path, const char *folder)
{
    size_t length = strlen(folder);
    return strncmp(path, folder, length) == 0 && path[length] == '/';
}

/* Adds an item after any of its folders that are absent, since an archive need not list them. */
static bool add_with_parents(struct payload *payload, struct item *item, struct error *err)
{
    /* The items come in order, so its nearest folder is the latest item or lies above that. */
    size_t parent = payload->items.count;
    while (parent && !is_inside(item->path, payload->items.items[parent - 1].path))
        parent = payload->items.items[parent - 1].parent;
    if (parent && payload->items.items[parent - 1].kind == MEMBER_FILE)
        return fail(err, ENOTDIR, "%s is both a file and a folder",
                    payload->items.items[parent - 1].path);

    size_t depth = item->kind == MEMBER_FOLDER ? 1 : 0;
    size_t known = parent ? strlen(payload->items.items[parent - 1].path) : 0;
    for (const char *slash = item->path; (slash = strchr(slash, '/')); slash++) {
        if (++depth > MAX_FOLDER_DEPTH)
            return fail(err, EINVAL, "%.60s...: deeper than the limit of %d folders", item->path,
                        MAX_FOLDER_DEPTH);
        if ((size_t)(slash - item->path) <= known)
            continue;
        struct item folder = {.path =
                                  format_string(err, "%.*s", (int)(slash - item->path), item->path),
                              .parent = parent,
                              .kind = MEMBER_FOLDER,
                              .modified = payload->now};
        if (!add_item(payload, folder, err))
            return false;
        parent = payload->items.count;
    }

    struct item moved = *item;
    moved.parent = parent;
    item->path = NULL;
    return add_item(payload, moved, err);
}

/* Takes over the earlier item's path. Two folders of one path only merge. */
static bool note_override(struct payload *payload, struct item *earlier, const struct item *later,
                          struct error *err)
{
    if (earlier->kind == MEMBER_FOLDER && later->kind == MEMBER_FOLDER)
        return true;

    struct override override = {.path = earlier->path,
                                .sources = {earlier->source, later->source},
                                .members = {earlier->member, later->member}};
    if (!vec_push(&payload->overrides, err, override))
        return false;
    earlier->path = NULL;
    return true;
}

bool payload_gather(struct payload *payload, const struct recipe *recipe,
                    struct source_cache *cache, struct error *err)
{
    AUTO(payload_free) struct payload loose = {0};
    *payload = (struct payload){.cache = cache, .now = recipe_now(recipe)};
    vec_each (input, &recipe->inputs)
        if (!add_input(&loose, recipe, input, cache, err))
            return false;

    vec_sort(&loose.items, by_path_then_order);
    vec_each (item, &loose.items) {
        bool replaced = item != vec_last(&loose.items) && equal(item->path, item[1].path);
        bool done = replaced ? note_override(payload, item, item + 1, err)
                             : add_with_parents(payload, item, err);
        if (!done)
            return false;
    }
    return true;
}

void payload_free(struct payload *payload)
{
    vec_each (item, &payload->items)
        free(item->path);
    free(payload->items.items);
    vec_each (override, &payload->overrides)
        free(override->path);
    free(payload->overrides.items);
    *payload = (struct payload){0};
}

bool payload_read(const struct payload *payload, const struct item *item, uint64_t offset,
                  void *data, size_t size, struct error *err)
{
    if (!item->text)
        return source_read(payload->cache, item->source, item->member, offset, data, size, err);
    memcpy(data, item->text + offset, size);
    return true;
}
