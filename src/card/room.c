/* Keeping a volume within the room that the partition table leaves it. disk/room.h has the model.
 */
#include "card/open.h"

/* Further files that reach beyond the room are only counted. */
enum { MOST_NAMED = 20 };

bool find_room(struct disk *disk, const struct volume_layout *layout, struct room *room,
               struct error *err)
{
    AUTO_FREE struct partition_table table = {0};
    if (layout->start && !partitions_salvage(disk, &table, err))
        return false;
    *room = room_find(&table, volume_range(layout));
    return true;
}

/* Nothing says which of two claimants wrote a sector last. */
static void doubt_what_lies_beyond(struct volume *volume, uint64_t limit)
{
    bool tables_lie_beyond = volume->layout.grid.data_start > limit;
    volume_each_node (node, volume) {
        bool folder_is_doubtful = node->parent && node->parent->damage.doubtful;
        if (tables_lie_beyond || folder_is_doubtful || node_reaches_sector(node, limit))
            node->damage.doubtful = true;
    }
}

bool open_in_room(struct volume **volume, const struct card *card,
                  const struct volume_layout *layout, struct room *room, struct error *err)
{
    if (!find_room(card->disk, layout, room, err) ||
        !volume_open(volume, card->disk, layout, card->options.volume, err))
        return false;
    if (grid_end_sector(layout->grid) > room->limit)
        doubt_what_lies_beyond(*volume, room->limit);
    return true;
}

void opened_bound_writing(struct opened *opened)
{
    struct volume *volume = opened->volume;
    if (grid_end_sector(volume->layout.grid) <= room_own_end(&opened->room))
        return;
    const struct protection_zones *of_card = opened->card.options.volume.zones;
    opened->zones = of_card ? *of_card : (struct protection_zones){0};
    room_add_zone(&opened->room, &opened->zones);
    volume->options.zones = &opened->zones;
}

bool opened_check_room(const struct opened *opened, struct error *err)
{
    const struct volume *volume = opened->volume;
    const struct room *room = &opened->room;
    if (room->is_enclosed)
        return fail(err, EROFS, "refusing to write: the volume lies within %s",
                    claimant_text(room->encloser).text);
    if (volume->layout.grid.data_start > room_own_end(room))
        return fail(err, EROFS,
                    "refusing to write: the volume's tables reach beyond its partition");
    volume_each_node (node, volume)
        if (node_reaches_sector(node, room->limit))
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
    volume_each_node (node, opened->volume) {
        if (!node_reaches_sector(node, opened->room.limit))
            continue;
        count++;
        if (count > MOST_NAMED)
            continue;

        text_cut(&path, 0);
        node_add_path(node, &path);
        add_damage(findings, LAYER_FILES, "/%s reaches into %s, so its bytes are in doubt",
                   text_string(&path), claimant_text(opened->room.neighbour).text);
    }
    if (count > MOST_NAMED)
        add_damage(findings, LAYER_FILES, "and so do %zu more", count - MOST_NAMED);
    return text_check(&path, err);
}

bool opened_diagnose_room(const struct opened *opened, struct findings *findings, struct error *err)
{
    const struct volume_layout *layout = &opened->layout;
    const struct room *room = &opened->room;
    if (room->is_enclosed)
        add_damage(findings, LAYER_PARTITIONS, "the volume lies within %s",
                   claimant_text(room->encloser).text);

    /* Sectors after the last cluster are never used. */
    if (room->is_listed && layout->sectors > room->partition.sectors)
        findings_add(findings, LAYER_PARTITIONS,
                     grid_end_sector(layout->grid) > room->end ? SEVERITY_WARNING : SEVERITY_NOTE,
                     "the partition has %" PRIu64 " sectors, but its volume claims %" PRIu64,
                     room->partition.sectors, layout->sectors);

    if (grid_end_sector(layout->grid) > room->limit) {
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
