/* Changing a file's bytes and size. */
#include "fs/fat/write.h"

#include "fs/fat/internal.h"

static bool check_run(const struct fat_volume *volume, uint64_t cluster, uint64_t count,
                      struct error *err)
{
    const struct fat_layout *layout = &volume->layout;
    return zones_allow_writing(volume->common.options.zones, fat_cluster_sector(layout, cluster),
                               count * layout->cluster_sectors, err);
}

/* A file that reaches into a protection zone is protected as a whole. */
bool fat_is_changeable(const struct fat_volume *volume, const struct fat_node *node,
                       struct error *err)
{
    if (!volume->allocator.taken)
        return fail(err, EROFS, "the image is open for reading only");
    if (volume->state != VOLUME_READY)
        return fail(
            err, EIO,
            "no change is possible, because an earlier write failed halfway and could not be "
            "undone; the next mount or command that writes to the image will tidy it up");

    if (!node || !volume->common.options.zones || !volume->common.options.zones->count)
        return true;
    vec_each (extent, &node->common.chain)
        if (!check_run(volume, extent->start, extent->count, err))
            return false;
    return !fat_parent(node) ||
           zones_allow_writing(volume->common.options.zones,
                               slot_sector(volume, fat_parent(node), node->common.slot), 1, err);
}

/* Writes part of one sector. The file's old bytes in it stay, and the rest is zeroed. */
static bool patch_sector(struct fat_volume *volume, uint64_t position, size_t old_bytes,
                         size_t skip, const uint8_t *data, size_t size, struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    enum health health = HEALTH_GOOD;
    bool keeps_old_bytes = old_bytes && (skip || size < old_bytes);
    if (keeps_old_bytes && !disk_read(volume->common.disk, position, 1, sector, &health, err))
        return false;
    if (health_is_damage(health) || health == HEALTH_CORRECTED_TWICE)
        return fail(err, EIO, "cannot change part of a sector that is %s",
                    health_is_damage(health) ? health_name(health) : "doubtfully corrected");

    memset(sector + old_bytes, 0, SECTOR_SIZE - old_bytes);
    if (data)
        memcpy(sector + skip, data, size);
    return disk_write(volume->common.disk, position, 1, sector, err);
}

/* DATA is NULL for zeros at the end of the file, of which the first VALID bytes are meaningful. */
static bool write_bytes(struct fat_volume *volume, const struct fat_node *node, uint64_t valid,
                        uint64_t offset, const uint8_t *data, uint64_t size, struct error *err)
{
    while (size) {
        /* Each step is a part of one sector, or else whole sectors that lie in a row. */
        uint64_t run;
        uint64_t position = fat_locate(volume, node, offset / SECTOR_SIZE, &run);
        uint64_t skip = offset % SECTOR_SIZE;
        uint64_t count = MIN(run, size / SECTOR_SIZE);
        bool is_partial = skip || !count;
        uint64_t step = is_partial ? MIN(size, SECTOR_SIZE - skip) : count * SECTOR_SIZE;

        bool done;
        if (is_partial) {
            uint64_t old_bytes = MIN(valid - MIN(valid, offset - skip), SECTOR_SIZE);
            done = patch_sector(volume, position, old_bytes, skip, data, step, err);
        } else if (data) {
            done = disk_write(volume->common.disk, position, count, data, err);
        } else {
            done = disk_write_zeros(volume->common.disk, position, count, err);
        }
        if (!done)
            return false;

        offset += step;
        size -= step;
        if (data)
            data += step;
    }
    return true;
}

static bool check_end(uint64_t offset, uint64_t size, struct error *err)
{
    return (offset <= UINT32_MAX && size <= UINT32_MAX - offset) ||
           fail(err, EFBIG, "a FAT file must be smaller than 4 GB");
}

static bool write_with_gap(struct fat_volume *volume, struct fat_node *node, uint64_t offset,
                           const uint8_t *data, size_t size, struct error *err)
{
    uint64_t old_size = node->entry.size;
    uint64_t filled = MAX(old_size, offset);
    uint32_t old_length = chain_length(&node->common.chain);
    if (!check_end(offset, size, err))
        return false;

    uint32_t new_size = (uint32_t)MAX(old_size, offset + size);
    if (!fat_is_changeable(volume, node, err) ||
        !clusters_take(volume, node, fat_clusters_for(&volume->layout, new_size), err))
        return false;

    if (!write_bytes(volume, node, old_size, old_size, NULL, filled - old_size, err) ||
        !write_bytes(volume, node, filled, offset, data, size, err)) {
        clusters_release(volume, node, old_length);
        return false;
    }

    node->entry.size = new_size;
    node->entry.attributes |= ATTRIBUTE_ARCHIVE;
    node->changes.dirty = true;
    return true;
}

bool fat_write(struct fat_volume *volume, struct fat_node *node, uint64_t offset,
               const uint8_t *data, size_t size, struct error *err)
{
    if (!size)
        return true;
    bool overwrites = offset < node->entry.size;
    return (!overwrites || drafts_publish_before_loss(volume, node, err)) &&
           write_with_gap(volume, node, offset, data, size, err);
}

/* The entry shrinks first and the chain after it. */
static bool write_shrinking(struct fat_volume *volume, const struct fat_node *node,
                            const struct fat_entry *entry, uint32_t length, struct error *err)
{
    clusters_restore_path(volume, node);

    /* Bytes that were appended within the last cluster must be there before a size covers them. */
    bool is_prepared = length < node->changes.linked
                           ? clusters_announce_unlink(volume, node, length, err)
                           : disk_flush(volume->common.disk, FLUSH_BARRIER, err);
    return is_prepared &&
           slots_write_entry(volume, fat_parent(node), node->common.slot, entry, err) &&
           clusters_unlink(volume, node, length, err);
}

static bool shrink(struct fat_volume *volume, struct fat_node *node, uint32_t size,
                   struct error *err)
{
    uint32_t length = fat_clusters_for(&volume->layout, size);
    struct fat_entry entry = node->entry;
    entry.size = size;
    entry.cluster = length ? entry.cluster : 0;
    if (!fat_is_changeable(volume, node, err) || !drafts_publish_before_loss(volume, node, err))
        return false;

    /* What the disk has never had is given up in memory alone, which a full host cannot refuse. */
    if (fat_parent(node) && !node->changes.is_draft && length <= node->changes.linked) {
        if (!change_begin(volume, err) ||
            !change_end(volume, write_shrinking(volume, node, &entry, length, err), err))
            return false;
        node->changes.linked = length;
    }

    node->entry = entry;
    clusters_release(volume, node, length);
    return true;
}

bool fat_resize(struct fat_volume *volume, struct fat_node *node, uint64_t size, struct error *err)
{
    bool grows = size > node->entry.size;
    bool done = size < node->entry.size ? shrink(volume, node, (uint32_t)size, err)
                                        : write_with_gap(volume, node, size, NULL, 0, err);
    if (done && !grows)
        clusters_drop_plan(volume, node);
    return done;
}

bool fat_set_aside(struct fat_volume *volume, struct fat_node *node, uint64_t size,
                   struct error *err)
{
    return check_end(0, size, err) && fat_is_changeable(volume, node, err) &&
           clusters_plan(volume, node, fat_clusters_for(&volume->layout, (uint32_t)size), err);
}

bool fat_reserve(struct fat_volume *volume, struct fat_node *node, uint32_t size, struct error *err)
{
    if (!clusters_take_run(volume, node, fat_clusters_for(&volume->layout, size), err))
        return false;
    node->entry.size = size;
    node->changes.dirty = true;
    return true;
}

void fat_set_modified(const struct fat_volume *volume, struct fat_node *node, int64_t time)
{
    fat_stamp stamp = dos_time_pack(volume->common.options.zone, time);
    node->changes.dirty |= stamp != node->entry.modified;
    node->entry.modified = stamp;
}

void fat_set_accessed(const struct fat_volume *volume, struct fat_node *node, int64_t time)
{
    fat_stamp stamp = stamp_date(dos_time_pack(volume->common.options.zone, time));
    node->changes.dirty |= stamp != node->entry.accessed;
    node->entry.accessed = stamp;
}

void fat_set_read_only(struct fat_node *node, bool read_only)
{
    if (read_only != (bool)(node->entry.attributes & ATTRIBUTE_READ_ONLY)) {
        node->entry.attributes ^= ATTRIBUTE_READ_ONLY;
        node->changes.dirty = true;
    }
}

bool fat_store_chain(struct fat_volume *volume, struct fat_node *node, struct error *err)
{
    uint32_t length = chain_length(&node->common.chain);
    if (!length)
        return true;
    node->entry.cluster = chain_at(&node->common.chain, 0);

    /* Another system can stop after the entry and before the FAT, which leaves the end free. */
    bool is_allocated =
        fat_table_get(&volume->table, chain_last(&node->common.chain)) != CLUSTER_FREE;
    if (length <= node->changes.linked && is_allocated)
        return true;

    uint32_t from = node->changes.linked ? node->changes.linked - 1 : 0;
    return clusters_link(volume, &node->common.chain, from, length - node->changes.linked, err);
}

bool fat_link_clusters(struct fat_volume *volume, struct fat_node *node, struct error *err)
{
    clusters_restore_path(volume, node);
    return fat_store_chain(volume, node, err) && change_flush_table(volume, err) &&
           (!fat_parent(node) || slots_foresee(volume, fat_parent(node), node->common.slot, err)) &&
           disk_flush(volume->common.disk, FLUSH_BARRIER, err);
}

void fat_note_written(struct fat_node *node)
{
    struct fat_folder *folder = fat_parent(node)->folder;
    folder->end_mark = MAX(folder->end_mark, node->common.slot + 1);
    node->changes.linked = chain_length(&node->common.chain);
    node->changes.dirty = false;
}

/* Drafts share their barriers if they can, but one that cannot be written holds up no other. */
static bool commit_draft(struct fat_volume *volume, struct fat_node *node, struct error *err)
{
    if (fat_publish(volume, err))
        return true;
    bool can_go_alone = volume->drafts.count > 1 && volume->state == VOLUME_READY;
    return can_go_alone && drafts_publish_alone(volume, node, err);
}

/* The bytes and the chain come first, and then the entry that makes them part of the file. */
bool fat_commit(struct fat_volume *volume, struct fat_node *node, struct error *err)
{
    if (node->changes.is_draft)
        return commit_draft(volume, node, err);
    if (!node->changes.dirty || !fat_parent(node))
        return true;

    if (!change_begin(volume, err))
        return false;
    bool is_written =
        fat_link_clusters(volume, node, err) &&
        slots_write_entry(volume, fat_parent(node), node->common.slot, &node->entry, err);
    if (!change_end(volume, is_written, err))
        return false;
    fat_note_written(node);
    return true;
}

struct fat_snapshot fat_snapshot_take(const struct fat_node *node)
{
    return (struct fat_snapshot){.entry = node->entry, .dirty = node->changes.dirty};
}

void fat_snapshot_restore(struct fat_volume *volume, struct fat_node *node,
                          const struct fat_snapshot *snapshot)
{
    if (node->entry.size < snapshot->entry.size)
        return;

    uint32_t length = fat_clusters_for(&volume->layout, snapshot->entry.size);
    clusters_release(volume, node, MAX(length, node->changes.linked));
    node->entry = snapshot->entry;
    node->changes.dirty = snapshot->dirty;
}

bool fat_sync(struct fat_volume *volume, struct error *err)
{
    struct error later;
    bool done = true;
    fat_resume(volume);
    if (volume->state != VOLUME_READY)
        done = fail(err, EIO,
                    "an operation failed and could not be undone, so it may have taken effect");

    /* If the drafts cannot all be written together, each gets a try of its own. */
    if (done && !fat_publish(volume, err))
        done = volume->state == VOLUME_READY;
    vec_each (node, &volume->nodes) {
        struct error *cause = done ? err : &later;
        bool is_written = (*node)->changes.is_draft ? drafts_publish_alone(volume, *node, cause)
                                                    : fat_commit(volume, *node, cause);
        if (!is_written)
            done = fail_within(cause, "%s", (*node)->common.name);
    }
    return disk_flush(volume->common.disk, FLUSH_DURABLE, done ? err : &later) && done;
}

bool fat_sync_node(struct fat_volume *volume, struct fat_node *node, struct error *err)
{
    if (volume->drafts_wait && volume->drafts.count)
        return fat_sync(volume, err);
    return fat_commit(volume, node, err) && disk_flush(volume->common.disk, FLUSH_DURABLE, err);
}

void fat_release_if_unused(struct fat_volume *volume, struct fat_node *node)
{
    if (node->common.removed && !node->changes.opens)
        clusters_park(volume, node);
}

void fat_closed(struct fat_volume *volume, struct fat_node *node)
{
    node->changes.opens--;
    fat_release_if_unused(volume, node);
}

void fat_let_go(struct fat_volume *volume, struct fat_node *node, uint64_t holds)
{
    node->changes.holds -= holds;
    if (!node->changes.holds && node->common.removed) {
        clusters_drop_plan(volume, node);
        clusters_release(volume, node, 0);
        fat_node_destroy(volume, node);
    }
}
