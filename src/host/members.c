/* Turns the list of an archive's members into that of the files which were packed. */
#include "base/text.h"
#include "host/unpack.h"

static int by_path_then_place(const void *left, const void *right)
{
    const struct member *a = *(struct member *const *)left;
    const struct member *b = *(struct member *const *)right;
    int order = strcmp(a->path, b->path);
    return order ? order : COMPARE(a, b);
}

typedef VEC(struct member *) member_index;

/* The last member of that path before the link, or NULL. */
static struct member *target_of(const member_index *index, const struct member *link)
{
    struct member **sorted = index->items;
    size_t after = partition_point(i, index->count,
                                   strcmp(sorted[i]->path, link->link) < 0 ||
                                       (equal(sorted[i]->path, link->link) && sorted[i] < link));
    return after && equal(sorted[after - 1]->path, link->link) ? sorted[after - 1] : NULL;
}

static void share_bytes(struct member *to, const struct member *from)
{
    to->offset = from->offset;
    to->size = from->size;
    to->too_large = from->too_large;
}

/* tar stores the bytes with the first name, and cpio with the last. */
static bool resolve_links(member_list *members, struct error *err)
{
    AUTO_FREE member_index index = {0};
    vec_each (member, members)
        if (!vec_push(&index, err, member))
            return false;
    vec_sort(&index, by_path_then_place);

    /* Bytes that came with a link go to its target first, and from there to every other link. */
    vec_each (member, members) {
        struct member *target = member->link ? target_of(&index, member) : NULL;
        if (target && (member->size || member->too_large))
            share_bytes(target, member);
    }
    vec_each (member, members) {
        const struct member *target = member->link ? target_of(&index, member) : NULL;
        if (target && target->kind == MEMBER_FILE) {
            share_bytes(member, target);
            member->kind = MEMBER_FILE;
        }
    }
    return true;
}

/* Whether macOS added the member for its own use: an AppleDouble file or a .DS_Store. */
static bool is_finders_own(const struct member *member, const struct store *spool, bool *yes,
                           struct error *err)
{
    static const char apple_double[] = "\0\5\26\7";
    static const char ds_store[] = "\0\0\0\1Bud1";
    enum { SIGNATURE_SIZE = sizeof ds_store - 1 };
    static const char folder[] = "__MACOSX";
    const char *name = base_name(member->path);
    uint8_t head[SIGNATURE_SIZE];
    *yes = strcspn(member->path, "/") == strlen(folder) &&
           strncmp(member->path, folder, strlen(folder)) == 0;
    if (*yes || name[0] != '.' || member->size < sizeof head)
        return true;

    if (!store_read(spool, member->offset, head, sizeof head, err))
        return false;
    *yes = (name[1] == '_' && memcmp(head, apple_double, sizeof apple_double - 1) == 0) ||
           (equal(name, ".DS_Store") && memcmp(head, ds_store, SIGNATURE_SIZE) == 0);
    return true;
}

bool members_tidy(member_list *members, const struct store *spool, struct error *err)
{
    size_t kept = 0;
    bool done = resolve_links(members, err);
    vec_each (member, members) {
        bool is_unwanted = false;
        done = done && is_finders_own(member, spool, &is_unwanted, err);
        if (is_unwanted) {
            free(member->path);
            free(member->link);
        } else {
            members->items[kept++] = *member;
        }
    }
    members->count = kept;
    return done;
}
