/* Entries that no live folder shows: deleted ones, and those in folders that nothing points at. */
#include "base/bounds.h"
#include "base/interrupt.h"
#include "fs/fat/listing.h"
#include "host/outdir.h"
#include "recover/search.h"

struct unlisted_folder {
    uint32_t unit;
    enum origin origin;
    unsigned depth;
    char *path;
};

struct entry_scan {
    struct search *search;
    struct listing listing;
    VEC(struct unlisted_folder) queue;
    size_t next, files_seen;
    number_list parts; /* units that look like the later clusters of a folder */
    uint32_t slot;
    bool after_hole; /* a sector of zeros, which other systems take for the folder's end */
};

static void scan_close(struct entry_scan *scan)
{
    vec_each (folder, &scan->queue)
        free(folder->path);
    free(scan->queue.items);
    free(scan->parts.items);
    listing_close(&scan->listing);
}

static bool read_sector(const struct search *search, uint64_t position, uint8_t *sector,
                        struct error *err)
{
    enum health health;
    return disk_read(&search->recovery->space.disk, position, 1, sector, &health, err);
}

/* Takes over PATH. */
static bool enqueue(struct entry_scan *scan, struct unlisted_folder folder, struct error *err)
{
    bitmap_put(scan->search->claimed, folder.unit, true);
    if (folder.path && vec_push(&scan->queue, err, folder))
        return true;
    free(folder.path);
    return false;
}

/* Windows clears the high half of a FAT32 entry's cluster when it deletes the file. */
static uint32_t restore_high_word(const struct search *search, const struct fat_entry *entry)
{
    uint8_t expected =
        format_of_extension(entry->name + BASE_SIZE) ? TRAIT_FILE_START | TRAIT_INNER_START : 0;
    if (entry_is_folder(entry))
        expected = TRAIT_FOLDER_START;
    uint32_t fallback = 0;
    for (uint32_t cluster = entry->cluster;
         entry->cluster <= UINT16_MAX && cluster < cluster_end(&search->volume->layout);
         cluster += 1 << 16) {
        uint32_t unit = cluster_unit(search, cluster);
        if (!unit_is_free(search, unit) || search->traits[unit] & TRAIT_BLANK)
            continue;
        if (search->traits[unit] & expected || (!expected && cluster == entry->cluster))
            return cluster;
        if (!fallback && !expected)
            fallback = cluster;
    }
    return fallback && !unit_is_free(search, cluster_unit(search, entry->cluster)) ? fallback
                                                                                   : entry->cluster;
}

/* A rename leaves a deleted entry for a file that is alive. */
static bool is_old_name(const struct search *search, const struct fat_entry *entry)
{
    const struct fat_node *owner = fat_owner(search->volume, entry->cluster);
    return owner && owner->entry.cluster == entry->cluster && owner->entry.size == entry->size &&
           owner->entry.modified == entry->modified;
}

static bool add_entry(struct entry_scan *scan, struct unlisted_folder parent, struct error *err)
{
    struct search *search = scan->search;
    struct fat_entry entry = scan->listing.entry;
    enum origin origin = parent.origin == ORIGIN_LIVE ? ORIGIN_ORPHAN : parent.origin;
    if (scan->listing.deleted)
        origin = ORIGIN_DELETED;
    AUTO_FREE struct text path = {0};
    if (entry.attributes & ATTRIBUTE_LABEL || is_old_name(search, &entry))
        return true;
    if (scan->listing.deleted && search->volume->layout.bits == 32 && entry.cluster)
        entry.cluster = restore_high_word(search, &entry);
    text_printf(&path, "%s%s", parent.path, parent.path[0] ? "/" : "");
    add_host_name(&path, text_string(&scan->listing.name), scan->slot);
    if (!text_check(&scan->listing.name, err))
        return false;
    if (!entry_is_folder(&entry))
        return add_file(search, origin, text_take(&path, err), &entry, err);
    uint32_t unit = cluster_unit(search, entry.cluster);
    bool is_there = unit_is_free(search, unit) && search->traits[unit] & TRAIT_FOLDER_START;
    if (!is_there || parent.depth == MAX_FOLDER_DEPTH)
        return true;
    return add_folder(search, origin, copy_string(text_string(&path), err), err) &&
           enqueue(scan,
                   (struct unlisted_folder){unit, origin, parent.depth + 1, text_take(&path, err)},
                   err);
}

/* In a live folder only the deleted entries are ours, and those that it no longer reaches. */
static bool read_slots(struct entry_scan *scan, struct unlisted_folder folder,
                       const uint8_t *sector, bool *ended, struct error *err)
{
    for (const uint8_t *slot = sector; slot < sector + SECTOR_SIZE && !*ended;
         slot += SLOT_SIZE, scan->slot++) {
        *ended = is_filled(slot, SLOT_SIZE, 0) || scan->slot == MAX_FOLDER_SLOTS;
        if (!slot_is_plausible(slot))
            listing_restart(&scan->listing);
        else if (listing_feed(&scan->listing, slot) &&
                 (scan->listing.deleted || folder.origin != ORIGIN_LIVE || scan->after_hole) &&
                 !add_entry(scan, folder, err))
            return false;
    }
    return true;
}

/* A sector of zeros may be the end, or one that the imaging tool could not read. */
static bool read_entries(struct entry_scan *scan, struct unlisted_folder folder, uint64_t first,
                         uint64_t count, bool *ended, struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    for (uint64_t position = first; position < first + count && !*ended; position++) {
        enum health health;
        if (!disk_read(&scan->search->recovery->space.disk, position, 1, sector, &health, err))
            return false;
        bool is_hole = is_filled(sector, SECTOR_SIZE, 0);
        scan->after_hole |= is_hole && !health_is_lost(health);
        *ended = scan->after_hole && !is_hole && !looks_like_folder(sector);
        if (is_hole)
            listing_restart(&scan->listing);
        else if (!read_slots(scan, folder, sector, ended, err))
            return false;
    }
    return true;
}

static void begin_folder(struct entry_scan *scan)
{
    listing_restart(&scan->listing);
    scan->slot = 0;
    scan->after_hole = false;
}

static bool search_live_folder(struct entry_scan *scan, const struct fat_node *node,
                               struct error *err)
{
    const struct fat_volume *volume = scan->search->volume;
    AUTO_FREE struct text path = {0};
    bool ended = false;
    fat_add_host_path(node, &path);
    begin_folder(scan);
    struct unlisted_folder folder = {.origin = ORIGIN_LIVE, .path = (char *)text_string(&path)};
    for (uint64_t index = 0, run; index < fat_folder_sectors(volume, node) && !ended;
         index += run) {
        uint64_t position = fat_locate(volume, node, index, &run);
        if (!text_check(&path, err) || !read_entries(scan, folder, position, run, &ended, err))
            return false;
    }
    return true;
}

/* A long name that was cut in two proves a continuation. Else it is the next cluster of entries. */
static bool guess_next_unit(struct entry_scan *scan, uint32_t unit, uint32_t *next,
                            struct error *err)
{
    enum { MOST_TRIED = 64 };
    const struct listing *listing = &scan->listing;
    size_t first = partition_point(i, scan->parts.count, scan->parts.items[i] < unit);
    *next = NO_UNIT;
    for (size_t i = first; i < MIN(first + MOST_TRIED, scan->parts.count) && *next == NO_UNIT;
         i++) {
        const uint32_t *part = &scan->parts.items[i];
        uint8_t sector[SECTOR_SIZE];
        if (!unit_is_free(scan->search, *part) ||
            !(scan->search->traits[*part] & TRAIT_FOLDER_PART))
            continue;
        if (!read_sector(scan->search, unit_sector(scan->search, *part), sector, err))
            return false;
        uint8_t checksum =
            slot_is_long_name(sector) ? sector[LONG_SLOT_CHECKSUM] : short_name_checksum(sector);
        bool unknown = !slot_is_long_name(sector) && sector[0] == SLOT_DELETED;
        if (!listing->piece_count || unknown || checksum == listing->pieces[0][LONG_SLOT_CHECKSUM])
            *next = *part;
    }
    return true;
}

static bool search_unlisted_folder(struct entry_scan *scan, struct unlisted_folder folder,
                                   struct error *err)
{
    struct search *search = scan->search;
    bool ended = false;
    begin_folder(scan);
    for (uint32_t unit = folder.unit; unit != NO_UNIT;) {
        bitmap_put(search->claimed, unit, true);
        if (!read_entries(scan, folder, unit_sector(search, unit), search->unit_sectors, &ended,
                          err))
            return false;
        uint32_t link = cluster_unit(search, unit + FIRST_CLUSTER) == NO_UNIT
                            ? CLUSTER_FREE
                            : table_get(&search->volume->table, unit + FIRST_CLUSTER);
        if (ended || link == CLUSTER_END)
            break;
        if (unit_is_free(search, cluster_unit(search, link)))
            unit = cluster_unit(search, link);
        else if (scan->after_hole)
            break;
        else if (!guess_next_unit(scan, unit, &unit, err))
            return false;
    }
    return true;
}

/* A file that ends within a cluster's first sector leaves the rest as it was, or as a buffer had
 * it. */
static void disregard_slack(struct entry_scan *scan)
{
    struct search *search = scan->search;
    for (; scan->files_seen < search->recovery->files.count; scan->files_seen++) {
        const struct fat_entry *entry = &search->recovery->files.items[scan->files_seen].entry;
        uint32_t last = cluster_unit(search, entry->cluster + entry->size / unit_bytes(search));
        if (last != NO_UNIT && entry->size % unit_bytes(search) - 1 < SECTOR_SIZE - 1)
            search->traits[last] &= (uint8_t)~TRAIT_FOLDER_PART;
    }
}

static bool search_queue(struct entry_scan *scan, struct error *err)
{
    for (disregard_slack(scan); scan->next < scan->queue.count; disregard_slack(scan))
        if (!not_interrupted(err) ||
            !search_unlisted_folder(scan, scan->queue.items[scan->next++], err))
            return false;
    return true;
}

/* In order: folders whose parent is gone, which may name others; the rest; and last, clusters of
 * entries whose folder has lost its start. */
enum orphan_pass { TOPMOST_FOLDERS, OTHER_FOLDERS, FOLDER_PARTS };

static bool starts_orphan(const struct search *search, uint32_t unit, enum orphan_pass pass,
                          bool *starts, struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    unsigned bits = search->volume->layout.bits;
    *starts =
        search->traits[unit] & (pass == FOLDER_PARTS ? TRAIT_FOLDER_PART : TRAIT_FOLDER_START);
    if (!*starts || pass == FOLDER_PARTS)
        return true;
    if (!read_sector(search, unit_sector(search, unit), sector, err))
        return false;
    uint32_t parent = cluster_unit(search, entry_decode(sector + SLOT_SIZE, bits).cluster);
    /* An earlier format numbers its clusters differently, so its folders' entries would mislead. */
    *starts = folder_start_cluster(sector, bits) == unit + FIRST_CLUSTER &&
              (pass == OTHER_FOLDERS || !unit_is_free(search, parent) ||
               !(search->traits[parent] & TRAIT_FOLDER_START));
    return true;
}

static bool search_orphans(struct entry_scan *scan, enum orphan_pass pass, struct error *err)
{
    const struct search *search = scan->search;
    for (uint32_t unit = 0; (unit = next_free_unit(search, unit)) != NO_UNIT &&
                            cluster_unit(search, unit + FIRST_CLUSTER) != NO_UNIT;
         unit++) {
        bool starts;
        if (!starts_orphan(search, unit, pass, &starts, err))
            return false;
        if (starts && (!enqueue(scan,
                                (struct unlisted_folder){
                                    unit, ORIGIN_ORPHAN, 1,
                                    format_string(err, "folder-%u", unit + FIRST_CLUSTER)},
                                err) ||
                       !search_queue(scan, err)))
            return false;
    }
    return true;
}

bool collect_deleted(struct search *search, struct error *err)
{
    const struct fat_volume *volume = search->volume;
    AUTO(scan_close)
    struct entry_scan scan = {
        .search = search,
        .files_seen = search->first_file,
        .listing = {.charset = &volume->charset, .bits = volume->layout.bits}};
    for (uint32_t unit = 0; unit < search->units; unit++)
        if (search->traits[unit] & TRAIT_FOLDER_PART && !vec_push(&scan.parts, err, unit))
            return false;
    vec_each (node, &volume->nodes)
        if ((*node)->folder && !search_live_folder(&scan, *node, err))
            return false;
    return search_queue(&scan, err) && search_orphans(&scan, TOPMOST_FOLDERS, err) &&
           search_orphans(&scan, OTHER_FOLDERS, err) && search_orphans(&scan, FOLDER_PARTS, err);
}
