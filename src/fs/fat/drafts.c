/* New entries that wait in memory, so that many share the barriers of one. */
#include "fs/fat/internal.h"
#include "fs/fat/write.h"

/* Bounds their memory, and what a crash in the middle of a long copy takes back. */
enum { MOST_DRAFTS = 1024 };

struct draft {
    struct fat_node *node;
    struct new_name name;
    uint32_t old_end_mark; /* of its folder, while it is being published */
};

/* Among drafts that wait, one that cannot be written must not stop new ones from being made. It
 * stays on the list, and the next fat_sync reports it. */
static bool shorten_list(struct fat_volume *volume, struct error *err)
{
    if (fat_publish(volume, err))
        return true;
    if (!volume->drafts_wait)
        return false;

    size_t failed = 0;
    while (failed < volume->drafts.count && volume->state == VOLUME_READY)
        if (!drafts_publish_alone(volume, volume->drafts.items[failed].node, err))
            failed++;
    return volume->state == VOLUME_READY && volume->drafts.count < MOST_DRAFTS;
}

bool drafts_make_room(struct fat_volume *volume, struct error *err)
{
    return (volume->drafts.count < MOST_DRAFTS || shorten_list(volume, err)) &&
           vec_reserve(&volume->drafts, volume->drafts.count + 1, err);
}

void drafts_add(struct fat_volume *volume, struct fat_node *node, const struct new_name *name)
{
    volume->drafts.items[volume->drafts.count++] = (struct draft){.node = node, .name = *name};
    node->changes.dirty = true;
    node->changes.is_draft = true;
}

static struct draft *find_draft(const struct fat_volume *volume, const struct fat_node *node)
{
    struct draft *draft = volume->drafts.items;
    while (draft->node != node)
        draft++;
    return draft;
}

void drafts_rename(struct fat_volume *volume, const struct fat_node *node,
                   const struct new_name *name)
{
    find_draft(volume, node)->name = *name;
}

static void drop_drafts(struct fat_volume *volume, struct draft *drafts, size_t count)
{
    const struct draft *end = volume->drafts.items + volume->drafts.count;
    for (size_t i = 0; i < count; i++)
        drafts[i].node->changes.is_draft = false;
    memmove(drafts, drafts + count, (size_t)(end - (drafts + count)) * sizeof *drafts);
    volume->drafts.count -= count;
}

void drafts_withdraw(struct fat_volume *volume, struct fat_node *node)
{
    drop_drafts(volume, find_draft(volume, node), 1);
}

/* An entry beyond an end mark would be out of reach. A single one moves the mark by being written,
 * unless a draft's slots lie before it. The sectors of several can reach the medium in any order,
 * so the mark is first moved past them all. */
static bool move_end_marks(struct fat_volume *volume, const struct draft *drafts, size_t count,
                           struct error *err)
{
    for (size_t i = 0; i < count; i++) {
        const struct fat_node *node = drafts[i].node;
        uint32_t end = count > 1 ? node->common.slot + 1 : fat_first_slot(node);
        if (!slots_move_end_mark(volume, fat_parent(node), end, err))
            return false;
    }
    return true;
}

/* Writes all that the entries will point at, and ends with a barrier. */
static bool prepare(struct fat_volume *volume, const struct draft *drafts, size_t count,
                    struct error *err)
{
    for (size_t i = 0; i < count; i++)
        if (!fat_store_chain(volume, drafts[i].node, err))
            return false;
    if (!change_flush_table(volume, err) || !move_end_marks(volume, drafts, count, err))
        return false;

    for (size_t i = 0; i < count; i++)
        if (!slots_foresee(volume, fat_parent(drafts[i].node), fat_first_slot(drafts[i].node), err))
            return false;
    return disk_flush(volume->common.disk, FLUSH_BARRIER, err);
}

static bool write_names(struct fat_volume *volume, const struct draft *drafts, size_t count,
                        struct error *err)
{
    AUTO_FREE struct name_slots *names = allocate(count, sizeof *names, err);
    if (!names)
        return false;

    for (size_t i = 0; i < count; i++) {
        names[i].folder = fat_parent(drafts[i].node);
        names[i].first = fat_first_slot(drafts[i].node);
        slots_encode(&names[i], &drafts[i].name, &drafts[i].node->entry);
    }
    return slots_write_names(volume, names, count, err);
}

/* After a failure they are all still drafts. */
static bool publish(struct fat_volume *volume, struct draft *drafts, size_t count,
                    struct error *err)
{
    const struct fat_node *first = drafts->node;
    bool is_only_a_name = count == 1 && !first->common.chain.count &&
                          fat_first_slot(first) <= fat_parent(first)->folder->end_mark;
    if (!change_begin(volume, err))
        return false;
    for (size_t i = 0; i < count; i++)
        drafts[i].old_end_mark = fat_parent(drafts[i].node)->folder->end_mark;

    for (size_t i = 0; i < count; i++)
        clusters_restore_path(volume, drafts[i].node);

    bool is_written = (is_only_a_name || prepare(volume, drafts, count, err)) &&
                      write_names(volume, drafts, count, err);
    if (!change_end(volume, is_written, err)) {
        for (size_t i = 0; i < count; i++)
            fat_parent(drafts[i].node)->folder->end_mark = drafts[i].old_end_mark;
        return false;
    }

    for (size_t i = 0; i < count; i++)
        fat_note_written(drafts[i].node);
    drop_drafts(volume, drafts, count);
    volume->has_loose_entries = true;
    return true;
}

bool fat_publish(struct fat_volume *volume, struct error *err)
{
    return !volume->drafts.count ||
           publish(volume, volume->drafts.items, volume->drafts.count, err);
}

bool drafts_publish_alone(struct fat_volume *volume, struct fat_node *node, struct error *err)
{
    /* It cannot go without its folder, so each turn takes the highest draft on its path. */
    while (node->changes.is_draft) {
        const struct fat_node *highest = node;
        while (fat_parent(highest)->changes.is_draft)
            highest = fat_parent(highest);
        if (!publish(volume, find_draft(volume, highest), 1, err))
            return false;
    }
    return true;
}

bool drafts_publish_before_loss(struct fat_volume *volume, const struct fat_node *node,
                                struct error *err)
{
    bool is_on_disk = fat_parent(node) && !node->changes.is_draft;
    if (!volume->drafts_wait || !is_on_disk)
        return true;
    if (!fat_publish(volume, err))
        return fail_within(err, "the new files that are waiting must be written first");

    if (volume->has_loose_entries && !disk_flush(volume->common.disk, FLUSH_BARRIER, err))
        return false;
    volume->has_loose_entries = false;
    return true;
}
