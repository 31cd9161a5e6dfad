/* Finding, writing and deleting the slots of a folder on the disk. */
#include "base/bounds.h"
#include "fs/fat/internal.h"

enum { MOST_NAME_SECTORS = MAX_NAME_SLOTS / SECTOR_SLOTS + 2 };

/* A long name is written and deleted a sector at a time. While only its first sectors are there,
 * this deleted entry follows them, which tells them from the stray pieces of other systems. */
static const struct fat_entry cut_mark = {.name = "\xE5SSMFS  CUT",
                                          .attributes = ATTRIBUTE_ARCHIVE};

const struct fat_entry slots_filler = {.name = "\xE5MPTY      ", .attributes = ATTRIBUTE_ARCHIVE};

struct folder_sector {
    uint64_t position;
    bool is_lost;
    uint8_t data[SECTOR_SIZE];
};

bool slot_is_filler(const uint8_t *slot)
{
    uint8_t filler[SLOT_SIZE];
    fat_entry_encode(&slots_filler, filler);
    return memcmp(slot, filler, SLOT_SIZE) == 0;
}

uint64_t slot_sector(const struct fat_volume *volume, const struct fat_node *folder, uint32_t slot)
{
    uint64_t run;
    return fat_locate(volume, folder, slot / SECTOR_SLOTS, &run);
}

/* Reads the sector that holds SLOT, and points at the slot within it. */
static uint8_t *read_slot(struct fat_volume *volume, const struct fat_node *folder, uint32_t slot,
                          struct folder_sector *sector, struct error *err)
{
    enum health health;
    sector->position = slot_sector(volume, folder, slot);
    if (!disk_read(volume->common.disk, sector->position, 1, sector->data, &health, err))
        return NULL;

    /* A damaged sector can only lie beyond the end mark, or the volume would be read-only. */
    sector->is_lost = health_is_lost(health);
    if (sector->is_lost && slot / SECTOR_SLOTS * SECTOR_SLOTS < folder->folder->slots.count) {
        error_set(err, EIO, "folders: a sector of %s has become unreadable", folder->common.name);
        return NULL;
    }
    if (sector->is_lost)
        memset(sector->data, 0, SECTOR_SIZE);
    return sector->data + (size_t)(slot % SECTOR_SLOTS) * SLOT_SIZE;
}

static bool write_back(struct fat_volume *volume, const struct folder_sector *sector,
                       struct error *err)
{
    return disk_write(volume->common.disk, sector->position, 1, sector->data, err);
}

/* In slots. The root of FAT12 and FAT16 has no chain, and cannot grow. */
static uint32_t capacity(const struct fat_volume *volume, const struct fat_node *folder)
{
    return folder->common.chain.count ? fat_folder_sectors(volume, folder) * SECTOR_SLOTS
                                      : volume->layout.root_entries;
}

/* A folder has no size to tell where it ends, so its chain must be right at every moment: the new
 * cluster is blank and ends the chain before anything links to it. */
static bool link_last_cluster(struct fat_volume *volume, struct fat_node *folder, struct error *err)
{
    uint32_t last = chain_length(&folder->common.chain) - 1;
    if (!clusters_link(volume, &folder->common.chain, last, 1, err))
        return false;
    if (!change_flush_table(volume, err) || !disk_flush(volume->common.disk, FLUSH_BARRIER, err))
        return false;

    fat_chain_store(&folder->common.chain, &volume->table, last - 1);
    if (!change_flush_table(volume, err))
        return false;
    /* Where there are marks, the barrier before they are cleared serves here too. */
    return volume->table.pending.count || disk_flush(volume->common.disk, FLUSH_BARRIER, err);
}

static bool grow(struct fat_volume *volume, struct fat_node *folder, struct error *err)
{
    const struct fat_layout *layout = &volume->layout;
    uint32_t length = chain_length(&folder->common.chain);
    if (!length || capacity(volume, folder) >= MAX_FOLDER_SLOTS)
        return fail(err, ENOSPC,
                    "the %sfolder is full: it holds %u entries, and a long name takes several",
                    length ? "" : "root ", capacity(volume, folder));
    if (!clusters_take(volume, folder, length + 1, err))
        return false;

    bool done = disk_write_zeros(volume->common.disk,
                                 fat_cluster_sector(layout, chain_last(&folder->common.chain)),
                                 layout->cluster_sectors, err);
    /* Nothing on the disk leads to a draft, so its whole chain is linked when it is published. */
    if (done && !folder->changes.is_draft) {
        done = change_begin(volume, err) &&
               change_end(volume, link_last_cluster(volume, folder, err), err);
        if (done)
            folder->changes.linked = length + 1;
    }
    if (!done)
        clusters_release(volume, folder, length);
    return done;
}

/* Some systems leave old bytes after the end mark, which must not come to life when it moves. A
 * damaged sector that it moves through starts afresh. */
static bool clear_beyond_end(struct fat_volume *volume, struct fat_node *folder, uint32_t end,
                             struct error *err)
{
    bool cleared = false;
    for (uint32_t slot = (uint32_t)folder->folder->slots.count;
         slot <= end && slot < capacity(volume, folder); slot++) {
        struct folder_sector sector;
        uint8_t *at = read_slot(volume, folder, slot, &sector, err);
        if (!at)
            return false;

        if (at[0] == SLOT_END && !(sector.is_lost && slot < end))
            continue;
        at[0] = SLOT_END;
        cleared = true;
        if (!write_back(volume, &sector, err))
            return false;
    }
    return !cleared || disk_flush(volume->common.disk, FLUSH_BARRIER, err);
}

/* A draft is written later, and must not be refused then. */
static bool check_zones(const struct fat_volume *volume, const struct fat_node *folder,
                        uint32_t first, uint32_t end, struct error *err)
{
    for (uint32_t slot = first - first % SECTOR_SLOTS; slot < end; slot += SECTOR_SLOTS)
        if (!zones_allow_writing(volume->common.options.zones, slot_sector(volume, folder, slot), 1,
                                 err))
            return false;
    return true;
}

bool slots_find_room(struct fat_volume *volume, struct fat_node *folder, uint32_t count,
                     uint32_t *first, struct error *err)
{
    struct fat_folder *contents = folder->folder;
    uint32_t run = 0;
    uint32_t slot = contents->first_free[count - 1];
    for (; run < count; slot++)
        run = slot < contents->slots.count && contents->slots.items[slot] ? 0 : run + 1;
    *first = slot - count;
    contents->first_free[count - 1] = (uint16_t)MIN(*first, UINT16_MAX);

    while (capacity(volume, folder) < slot)
        if (!grow(volume, folder, err))
            return false;
    return check_zones(volume, folder, *first, slot, err) &&
           fat_node_make_room(volume, folder, slot, err) &&
           clear_beyond_end(volume, folder, slot, err);
}

bool slots_move_end_mark(struct fat_volume *volume, struct fat_node *folder, uint32_t end,
                         struct error *err)
{
    struct fat_folder *contents = folder->folder;
    while (contents->end_mark < end) {
        uint32_t first = contents->end_mark;
        uint32_t count = MIN(end - first, SECTOR_SLOTS - first % SECTOR_SLOTS);
        struct folder_sector sector;
        uint8_t *at = read_slot(volume, folder, first, &sector, err);
        if (!at)
            return false;

        for (size_t i = 0; i < count; i++)
            fat_entry_encode(&slots_filler, at + i * SLOT_SIZE);
        if (!write_back(volume, &sector, err))
            return false;
        contents->end_mark += count;
    }
    return true;
}

bool slots_find_spare(struct fat_volume *volume, struct fat_node *folder, uint32_t *slot,
                      struct error *err)
{
    if (!slots_find_room(volume, folder, 1, slot, err) ||
        !slots_move_end_mark(volume, folder, *slot + 1, err))
        return false;

    fat_node_list *slots = &folder->folder->slots;
    if (*slot == slots->count)
        slots->items[slots->count++] = NULL;
    return true;
}

void slots_encode(struct name_slots *slots, const struct new_name *name,
                  const struct fat_entry *entry)
{
    slots->count = name_slots(name);
    long_name_encode(&name->long_name, short_name_checksum(entry->name), slots->bytes[0]);
    fat_entry_encode(entry, slots->bytes[slots->count - 1]);
}

/* In how many sectors the name lies. */
static uint32_t slots_parts(const struct name_slots *slots)
{
    return (uint32_t)divide_up(slots->first % SECTOR_SLOTS + slots->count, SECTOR_SLOTS);
}

static bool slots_write_part(struct fat_volume *volume, const struct name_slots *slots,
                             uint32_t part, struct error *err)
{
    uint32_t start = (slots->first / SECTOR_SLOTS + part) * SECTOR_SLOTS;
    uint32_t from = MAX(start, slots->first);
    uint32_t end = MIN(start + SECTOR_SLOTS, slots->first + slots->count);
    struct folder_sector sector;
    uint8_t *at = read_slot(volume, slots->folder, from, &sector, err);
    if (!at)
        return false;
    memcpy(at, slots->bytes[from - slots->first], (size_t)(end - from) * SLOT_SIZE);
    return write_back(volume, &sector, err);
}

/* Each mark lies in a slot of the name, and is gone once its part is written. */
static bool mark_cuts(struct fat_volume *volume, const struct name_slots *slots, struct error *err)
{
    for (uint32_t part = 1; part < slots_parts(slots); part++) {
        uint32_t slot = (slots->first / SECTOR_SLOTS + part) * SECTOR_SLOTS;
        if (!slots_write_entry(volume, slots->folder, slot, &cut_mark, err))
            return false;
    }
    return true;
}

bool slots_write_names(struct fat_volume *volume, const struct name_slots *names, size_t count,
                       struct error *err)
{
    uint32_t most_parts = 0;
    for (size_t i = 0; i < count; i++) {
        most_parts = MAX(most_parts, slots_parts(&names[i]));
        if (!mark_cuts(volume, &names[i], err))
            return false;
    }

    for (uint32_t part = 0; part < most_parts; part++) {
        if (most_parts > 1 && !disk_flush(volume->common.disk, FLUSH_BARRIER, err))
            return false;
        for (size_t i = 0; i < count; i++)
            if (part < slots_parts(&names[i]) && !slots_write_part(volume, &names[i], part, err))
                return false;
    }
    return true;
}

bool slots_foresee(struct fat_volume *volume, const struct fat_node *folder, uint32_t slot,
                   struct error *err)
{
    return disk_foresee(volume->common.disk, slot_sector(volume, folder, slot), err);
}

bool slots_write_together(struct fat_volume *volume, struct fat_node *folder,
                          const struct slot_change *changes, size_t count, struct error *err)
{
    struct folder_sector sector;
    if (!read_slot(volume, folder, changes[0].slot, &sector, err))
        return false;
    for (size_t i = 0; i < count; i++)
        fat_entry_encode(&changes[i].entry,
                         sector.data + (size_t)(changes[i].slot % SECTOR_SLOTS) * SLOT_SIZE);
    return write_back(volume, &sector, err);
}

bool slots_write_entry(struct fat_volume *volume, struct fat_node *folder, uint32_t slot,
                       const struct fat_entry *entry, struct error *err)
{
    struct slot_change change = {.slot = slot, .entry = *entry};
    return slots_write_together(volume, folder, &change, 1, err);
}

/* Backwards, so that the entry goes before its long name does. Each sector but the first has the
 * mark of a cut until those before it are done. */
bool slots_delete(struct fat_volume *volume, struct fat_node *folder, uint32_t first,
                  uint32_t count, struct error *err)
{
    struct folder_sector unmarked[MOST_NAME_SECTORS];
    size_t cuts = 0;
    for (uint32_t end = first + count, step; end > first; end -= step) {
        struct folder_sector sector;
        step = MIN(end - first, (end - 1) % SECTOR_SLOTS + 1);
        uint8_t *at = read_slot(volume, folder, end - step, &sector, err);
        if (!at)
            return false;
        for (size_t i = 0; i < step; i++)
            at[i * SLOT_SIZE] = SLOT_DELETED;

        if (end - step > first) {
            unmarked[cuts++] = sector;
            fat_entry_encode(&cut_mark, at);
        }
        if (!write_back(volume, &sector, err) ||
            (cuts && !disk_flush(volume->common.disk, FLUSH_BARRIER, err)))
            return false;
    }

    for (size_t i = 0; i < cuts; i++)
        if (!write_back(volume, &unmarked[i], err))
            return false;
    return true;
}

bool slots_measure_cut_name(struct fat_volume *volume, const struct fat_node *folder, uint32_t end,
                            uint32_t most, uint32_t *count, struct error *err)
{
    struct folder_sector sector;
    uint8_t mark[SLOT_SIZE];
    *count = 0;
    if (end % SECTOR_SLOTS || end >= folder->folder->slots.count)
        return true;

    const uint8_t *at = read_slot(volume, folder, end, &sector, err);
    if (!at)
        return false;
    fat_entry_encode(&cut_mark, mark);
    if (memcmp(at, mark, SLOT_SIZE) != 0)
        return true;

    /* The name starts at the nearest piece that says so. */
    for (uint32_t pieces = 1; pieces <= MIN(most, MAX_LONG_SLOTS) && !*count; pieces++) {
        at = read_slot(volume, folder, end - pieces, &sector, err);
        if (!at)
            return false;
        if (at[0] & LONG_SLOT_FIRST)
            *count = pieces;
    }
    return true;
}

bool slots_set_parent(struct fat_volume *volume, struct fat_node *folder,
                      const struct fat_node *parent, struct error *err)
{
    struct folder_sector sector;
    if (!folder->folder->has_dots ||
        folder->folder->parent_cluster == fat_cluster_as_parent(parent))
        return true;
    const uint8_t *at = read_slot(volume, folder, 1, &sector, err);
    if (!at)
        return false;
    struct fat_entry dots = fat_entry_decode(at, volume->layout.bits);
    dots.cluster = fat_cluster_as_parent(parent);
    return slots_write_entry(volume, folder, 1, &dots, err);
}
