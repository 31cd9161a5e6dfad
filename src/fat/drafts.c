/* New entries that wait in memory, so that many share the barriers of one. */
#include "fat/internal.h"
#include "fat/write.h"

/* Bounds their memory, and what a crash in the middle of a long copy takes back. */
enum { MOST_DRAFTS = 1024 };

struct draft {
    struct fat_node *node;
    struct new_name name;
};

bool drafts_make_room(struct fat_volume *volume, struct error *err)
{
    return (volume->drafts.count < MOST_DRAFTS || fat_publish(volume, err)) &&
           vec_reserve(&volume->drafts, volume->drafts.count + 1, err);
}

void drafts_add(struct fat_volume *volume, struct fat_node *node, const struct new_name *name)
{
    volume->drafts.items[volume->drafts.count++] = (struct draft){node, *name};
    node->changes.dirty = true;
}

/* The sectors of several entries can reach the medium in any order, and one that lay beyond an end
 * mark would be out of reach. So their slots are first made those of deleted, empty files. */
static bool move_end_marks(struct fat_volume *volume, struct error *err)
{
    vec_each (draft, &volume->drafts) {
        struct name_slots slots = {.folder = draft->node->parent, .first = first_slot(draft->node)};
        struct fat_entry empty = draft->node->entry;
        empty.cluster = empty.size = 0;
        empty.attributes = ATTRIBUTE_ARCHIVE;
        slots_encode(&slots, &draft->name, &empty);
        for (uint32_t i = 0; i < slots.count; i++)
            slots.bytes[i][0] = SLOT_DELETED;
        for (uint32_t part = 0; part < slots_parts(&slots); part++)
            if (!slots_write_part(volume, &slots, part, err))
                return false;
    }
    return true;
}

/* Writes all that the entries will point at. */
static bool prepare(struct fat_volume *volume, struct error *err)
{
    bool is_several = volume->drafts.count > 1;
    if (!is_several && !volume->drafts.items->node->chain.count)
        return store_chain(volume, volume->drafts.items->node, err);
    vec_each (draft, &volume->drafts)
        if (!store_chain(volume, draft->node, err))
            return false;
    /* Without its marks, only a single chain could be told from another system's lost files. */
    volume->table.needs_barrier |= is_several;
    if (!flush_changed_table(volume, err) || (is_several && !move_end_marks(volume, err)))
        return false;
    vec_each (draft, &volume->drafts)
        if (!slots_foresee(volume, draft->node->parent, first_slot(draft->node), err))
            return false;
    return disk_flush(volume->disk, FLUSH_BARRIER, err);
}

static bool write_names(struct fat_volume *volume, struct error *err)
{
    size_t count = volume->drafts.count;
    AUTO_FREE struct name_slots *names = allocate(count, sizeof *names, err);
    if (!names)
        return false;

    for (size_t i = 0; i < count; i++) {
        const struct draft *draft = &volume->drafts.items[i];
        names[i].folder = draft->node->parent;
        names[i].first = first_slot(draft->node);
        slots_encode(&names[i], &draft->name, &draft->node->entry);
    }
    return slots_write_names(volume, names, count, err);
}

bool drafts_write(struct fat_volume *volume, struct error *err)
{
    if (!prepare(volume, err) || !write_names(volume, err))
        return false;
    vec_each (draft, &volume->drafts)
        draft->node->changes.dirty = false;
    volume->drafts.count = 0;
    return true;
}

bool fat_publish(struct fat_volume *volume, struct error *err)
{
    return !volume->drafts.count || (fat_is_changeable(volume, NULL, err) &&
                                     drafts_write(volume, err) && conclude_change(volume, err));
}
