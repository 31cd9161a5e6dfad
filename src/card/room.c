/* Keeping a volume within the room that the partition table leaves it. disk/room.h has the model.
 */
#include "card/open.h"

enum { MOST_NAMED = 20 };

bool find_room(struct disk *disk, const struct fat_layout *layout, struct room *room,
               struct error *err)
{
    AUTO_FREE struct partition_table table = {0};
    if (layout->start && !partitions_salvage(disk, &table, err))
        return false;
    *room = room_find(&table, layout_range(layout));
    return true;
}

bool reaches_sector(const struct fat_volume *volume, const struct fat_node *node, uint64_t sector)
{
    const struct fat_layout *layout = &volume->layout;
    vec_each (run, &node->chain)
        if (cluster_sector(layout, run->start + run->count) > sector)
            return true;
    return false;
}

/* Nothing says which of two claimants wrote a sector last. */
static void doubt_what_lies_beyond(struct fat_volume *volume, uint64_t limit)
{
    bool tables_lie_beyond = volume->layout.data_start > limit;
    vec_each (item, &volume->nodes) {
        struct fat_node *node = *item;
        bool folder_is_doubtful = node->parent && node->parent->damage.doubtful;
        if (tables_lie_beyond || folder_is_doubtful || reaches_sector(volume, node, limit))
            node->damage.doubtful = true;
    }
}

bool open_in_room(struct fat_volume *volume, const struct card *card,
                  const struct fat_layout *layout, struct room *room, struct error *err)
{
    if (!find_room(card->disk, layout, room, err) ||
        !fat_open(volume, card->disk, layout, card->options.fat, err))
        return false;
    if (clusters_end(layout) > room->limit)
        doubt_what_lies_beyond(volume, room->limit);
    return true;
}

void bound_writing(struct opened *opened)
{
    struct fat_volume *volume = &opened->volume;
    if (clusters_end(&volume->layout) <= room_own_end(&opened->room))
        return;
    const struct protection_zones *of_card = opened->card.options.fat.zones;
    opened->zones = of_card ? *of_card : (struct protection_zones){0};
    room_add_zone(&opened->room, &opened->zones);
    volume->options.zones = &opened->zones;
}

bool check_room_for_writing(const struct opened *opened, struct error *err)
{
    const struct fat_volume *volume = &opened->volume;
    const struct room *room = &opened->room;
    if (room->is_enclosed)
        return fail(err, EROFS, "refusing to write: the volume lies within %s",
                    claimant_text(room->encloser).text);
    if (volume->layout.data_start > room_own_end(room))
        return fail(err, EROFS,
                    "refusing to write: the volume's tables reach beyond its partition");
    vec_each (node, &volume->nodes)
        if (reaches_sector(volume, *node, room->limit))
            return fail(err, EROFS,
                        "refusing to write: the volume has files that reach into %s; "
                        "`ssmfs check` lists them",
                        claimant_text(room->neighbour).text);
    return true;
}

static bool name_files_beyond(const struct opened *opened, struct findings *findings,
                              struct error *err)
{
    AUTO_FREE struct text path = {0};
    size_t count = 0;
    vec_each (node, &opened->volume.nodes) {
        if (!reaches_sector(&opened->volume, *node, opened->room.limit) || ++count > MOST_NAMED)
            continue;
        text_cut(&path, 0);
        fat_add_path(*node, &path);
        add_damage(findings, LAYER_FILES, "/%s reaches into %s, so its bytes are in doubt",
                   text_string(&path), claimant_text(opened->room.neighbour).text);
    }
    if (count > MOST_NAMED)
        add_damage(findings, LAYER_FILES, "and so do %zu more", count - MOST_NAMED);
    return text_check(&path, err);
}

bool diagnose_room(const struct opened *opened, struct findings *findings, struct error *err)
{
    const struct fat_layout *layout = &opened->volume.layout;
    const struct room *room = &opened->room;
    if (room->is_enclosed)
        add_damage(findings, LAYER_PARTITIONS, "the volume lies within %s",
                   claimant_text(room->encloser).text);

    /* Sectors after the last cluster are never used. */
    if (room->is_listed && layout->sectors > room->partition.sectors)
        findings_add(findings, LAYER_PARTITIONS,
                     clusters_end(layout) > room->end ? SEVERITY_WARNING : SEVERITY_NOTE,
                     "the partition has %" PRIu64 " sectors, but its volume claims %" PRIu64,
                     room->partition.sectors, layout->sectors);

    if (clusters_end(layout) > room->limit) {
        add_damage(findings, LAYER_PARTITIONS,
                   "the volume reaches beyond its room, into %s at sector %" PRIu64,
                   claimant_text(room->neighbour).text, room->limit);
        return name_files_beyond(opened, findings, err);
    }
    if (room->is_listed && room->end > room->limit)
        add_warning(findings, LAYER_PARTITIONS, "partition %u overlaps %s", room->partition.number,
                    claimant_text(room->neighbour).text);
    return true;
}
