/* Finding out, before anything is written, whether a payload can go on a card. */
#include "base/bounds.h"
#include "create/payload.h"

bool payload_vet_item(const struct item *item, const struct charset *charset,
                      enum name_policy policy, struct error *why)
{
    struct new_name name;
    if (item->kind == MEMBER_LINK)
        return fail(why, EINVAL, "a link, which FAT cannot store");
    if (item->kind == MEMBER_SPECIAL)
        return fail(why, EINVAL, "a special file, which FAT cannot store");
    if (item->too_large)
        return fail(why, EFBIG, "4 GB or more, which is too large for a FAT file");
    return name_prepare(charset, policy, item->name, item->kind == MEMBER_FOLDER, &name, why);
}

static int by_folder_and_folded_name(const void *left, const void *right, void *charset)
{
    const struct item *a = *(const struct item *const *)left;
    const struct item *b = *(const struct item *const *)right;
    int order = a->parent != b->parent ? COMPARE(a->parent, b->parent)
                                       : charset_compare(charset, a->name, b->name);
    return order ? order : COMPARE(a->order, b->order);
}

bool payload_list_collisions(const struct payload *payload, const struct charset *charset,
                             string_list *offenders, struct error *err)
{
    size_t count = payload->items.count;
    AUTO_FREE const struct item **sorted = allocate(count, sizeof(const struct item *), err);
    if (!sorted)
        return false;

    for (size_t i = 0; i < count; i++)
        sorted[i] = &payload->items.items[i];
    qsort_r((void *)sorted, count, sizeof(const struct item *), by_folder_and_folded_name,
            (void *)charset);

    for (size_t i = 1; i < count; i++)
        if (sorted[i]->parent == sorted[i - 1]->parent &&
            charset_compare(charset, sorted[i]->name, sorted[i - 1]->name) == 0 &&
            !string_list_take(offenders,
                              format_string(err,
                                            "%s: collides with %s, since FAT ignores letter case",
                                            sorted[i]->path, sorted[i - 1]->path),
                              err))
            return false;
    return true;
}

static char *describe_origin(const struct source *source, const struct member *member,
                             struct error *err)
{
    if (!source)
        return copy_string("a template", err);
    return format_string(err, "%s%s%s", source->path, *member->path ? "/" : "", member->path);
}

bool payload_list_overrides(const struct payload *payload, string_list *offenders,
                            struct error *err)
{
    vec_each (override, &payload->overrides) {
        AUTO_FREE char *earlier = describe_origin(override->sources[0], override->members[0], err);
        AUTO_FREE char *later = describe_origin(override->sources[1], override->members[1], err);
        if (!earlier || !later)
            return false;

        /* Nothing is lost if one file is named twice. */
        if (is_same_file(earlier, later))
            continue;
        char *line = format_string(err, "%s: both %s and %s would be copied to this path",
                                   override->path, earlier, later);
        if (!string_list_take(offenders, line, err))
            return false;
    }
    return true;
}

bool payload_list_offenders(const struct payload *payload, const struct volume_options *options,
                            string_list *offenders, struct error *err)
{
    AUTO(charset_close) struct charset charset = {0};
    if (!charset_open(&charset, options->codepage, err))
        return false;
    vec_each (item, &payload->items) {
        struct error why;
        if (!payload_vet_item(item, &charset, options->names, &why) &&
            !string_list_take(offenders, format_string(err, "%s: %s", item->path, why.text), err))
            return false;
    }
    return payload_list_collisions(payload, &charset, offenders, err);
}

/* The slots of each folder, by the numbering of item.parent. */
static uint32_t *count_slots(const struct payload *payload, const struct recipe *recipe,
                             struct error *err)
{
    AUTO(charset_close) struct charset charset = {0};
    uint32_t *slots = charset_open(&charset, recipe->fat.codepage, err)
                          ? allocate(payload->items.count + 1, sizeof *slots, err)
                          : NULL;
    if (!slots)
        return NULL;

    /* A label takes a slot of the root, and "." and ".." take two of each other folder. */
    slots[0] = recipe->label && recipe->label[0] ? 1 : 0;
    for (size_t i = 0; i < payload->items.count; i++) {
        const struct item *item = &payload->items.items[i];
        struct new_name name;
        struct error refused;
        bool valid = name_prepare(&charset, recipe->fat.names, item->name,
                                  item->kind == MEMBER_FOLDER, &name, &refused);
        slots[item->parent] += valid ? name_slots(&name) : 1;
        slots[i + 1] = item->kind == MEMBER_FOLDER ? 2 : 0;
    }
    return slots;
}

bool payload_measure(const struct payload *payload, const struct recipe *recipe,
                     struct demand *demand, struct error *err)
{
    AUTO_FREE uint32_t *slots = count_slots(payload, recipe, err);
    if (!slots)
        return false;

    *demand = (struct demand){.root_slots = slots[0]};
    for (size_t i = 0; i < payload->items.count; i++) {
        const struct item *item = &payload->items.items[i];
        if (slots[i + 1] > MAX_FOLDER_SLOTS)
            return fail(err, ENOSPC, "%s needs %u entries, and a FAT folder holds %d", item->path,
                        slots[i + 1], MAX_FOLDER_SLOTS);

        uint64_t bytes = (uint64_t)slots[i + 1] * SLOT_SIZE + (item->too_large ? 0 : item->size);
        for (size_t size = 0; size < CLUSTER_SIZES; size++)
            demand->clusters[size] += divide_up(bytes, (uint64_t)SECTOR_SIZE << size);
    }
    return true;
}

uint64_t demand_clusters(const struct demand *demand, unsigned bits, uint32_t cluster_sectors)
{
    uint64_t root = divide_up(MAX(demand->root_slots, 1), (uint64_t)cluster_sectors * SECTOR_SLOTS);
    return demand->clusters[__builtin_ctz(cluster_sectors)] + (bits == 32 ? root : 0);
}

bool demand_fits_root(const struct demand *demand, unsigned bits, uint32_t root_entries)
{
    return demand->root_slots <= (bits == 32 ? MAX_FOLDER_SLOTS : root_entries);
}

bool demand_fits(const struct demand *demand, const struct fat_layout *layout)
{
    return demand_fits_root(demand, layout->bits, layout->root_entries) &&
           demand_clusters(demand, layout->bits, layout->cluster_sectors) <= layout->clusters;
}

/* Finds the first larger card that would do, in the family of GIVEN or in any family. */
static bool find_larger_card(const struct demand *demand, const struct profile *given,
                             bool any_family, struct profile *larger)
{
    struct fat_layout layout;
    struct error ignored;
    for (size_t index = 0; profile_at(index, larger); index++)
        if ((any_family || larger->family == given->family) && larger->sectors > given->sectors &&
            profile_layout(larger, 0, &layout, &ignored) && demand_fits(demand, &layout))
            return true;
    return false;
}

bool payload_check_fit(const struct demand *demand, const struct profile *profile,
                       const struct fat_layout *layout, struct error *err)
{
    if (demand_fits(demand, layout))
        return true;

    struct profile larger;
    bool found = find_larger_card(demand, profile, false, &larger) ||
                 find_larger_card(demand, profile, true, &larger);
    const char *advice =
        found ? "the smallest card that would do is " : "no listed card is large enough";
    uint64_t needed = demand_clusters(demand, layout->bits, layout->cluster_sectors);
    if (needed <= layout->clusters)
        return fail(err, ENOSPC,
                    "the root folder needs %u entries and holds %u on %s, so use folders; %s%s",
                    demand->root_slots,
                    layout->bits == 32 ? MAX_FOLDER_SLOTS : layout->root_entries, profile->name,
                    advice, found ? larger.name : "");

    uint64_t shortfall = (needed - layout->clusters) * fat_cluster_bytes(layout);
    return fail(
        err, ENOSPC, "the payload does not fit on %s: it is short of %" PRIu64 " bytes (%s); %s%s",
        profile->name, shortfall, size_text(shortfall).text, advice, found ? larger.name : "");
}
