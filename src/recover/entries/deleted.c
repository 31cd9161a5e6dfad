/* Entries that no live folder shows: deleted ones, and those in folders that nothing points at. */
#include "base/bounds.h"
#include "base/interrupt.h"
#include "fat/listing.h"
#include "host/outdir.h"
#include "recover/search.h"

struct ghost_folder {
    uint32_t unit;
    enum origin origin;
    unsigned depth;
    char *path;
};

struct hunt {
    struct site *site;
    struct listing listing;
    VEC(struct ghost_folder) queue;
    size_t next;
    number_list parts; /* units that look like the later clusters of a folder */
    uint32_t slot;
};

static void hunt_close(struct hunt *hunt)
{
    vec_each (folder, &hunt->queue)
        free(folder->path);
    free(hunt->queue.items);
    free(hunt->parts.items);
    listing_close(&hunt->listing);
}

static bool read_sector(const struct site *site, uint64_t position, uint8_t *sector,
                        struct error *err)
{
    enum health health;
    return disk_read(&site->recovery->space.disk, position, 1, sector, &health, err);
}

/* Takes over PATH. */
static bool enqueue(struct hunt *hunt, struct ghost_folder folder, struct error *err)
{
    bitmap_put(hunt->site->claimed, folder.unit, true);
    if (folder.path && vec_push(&hunt->queue, err, folder))
        return true;
    free(folder.path);
    return false;
}

/* Windows clears the high half of a FAT32 entry's cluster when it deletes the file. */
static uint32_t restore_high_word(const struct site *site, const struct fat_entry *entry)
{
    uint8_t expected = entry_is_folder(entry)                        ? TRAIT_FOLDER_START
                       : media_of_extension(entry->name + BASE_SIZE) ? TRAIT_FILE_START
                                                                     : 0;
    uint32_t fallback = 0;
    for (uint32_t cluster = entry->cluster;
         entry->cluster <= UINT16_MAX && cluster < cluster_end(&site->volume->layout);
         cluster += 1 << 16) {
        uint32_t unit = cluster_unit(site, cluster);
        if (!unit_is_free(site, unit) || site->traits[unit] & TRAIT_BLANK)
            continue;
        if (site->traits[unit] & expected || (!expected && cluster == entry->cluster))
            return cluster;
        fallback = fallback || expected ? fallback : cluster;
    }
    return fallback && !unit_is_free(site, cluster_unit(site, entry->cluster)) ? fallback
                                                                               : entry->cluster;
}

/* A rename leaves a deleted entry for a file that is alive. */
static bool is_old_name(const struct site *site, const struct fat_entry *entry)
{
    const struct fat_node *owner = fat_owner(site->volume, entry->cluster);
    return owner && owner->entry.cluster == entry->cluster && owner->entry.size == entry->size &&
           owner->entry.modified == entry->modified;
}

static bool add_ghost(struct hunt *hunt, struct ghost_folder parent, struct error *err)
{
    struct site *site = hunt->site;
    struct fat_entry entry = hunt->listing.entry;
    enum origin origin = hunt->listing.deleted ? ORIGIN_DELETED : parent.origin;
    AUTO_FREE struct text path = {0};
    if (entry.attributes & ATTRIBUTE_LABEL || is_old_name(site, &entry))
        return true;
    if (hunt->listing.deleted && site->volume->layout.bits == 32 && entry.cluster)
        entry.cluster = restore_high_word(site, &entry);
    text_printf(&path, "%s%s", parent.path, parent.path[0] ? "/" : "");
    add_host_name(&path, text_string(&hunt->listing.name), hunt->slot);
    if (!text_check(&hunt->listing.name, err))
        return false;
    if (!entry_is_folder(&entry))
        return add_find(site, origin, text_take(&path, err), &entry, err);
    uint32_t unit = cluster_unit(site, entry.cluster);
    return !unit_is_free(site, unit) || !(site->traits[unit] & TRAIT_FOLDER_START) ||
           parent.depth == MAX_FOLDER_DEPTH ||
           enqueue(hunt,
                   (struct ghost_folder){unit, origin, parent.depth + 1, text_take(&path, err)},
                   err);
}

/* In a live folder only the deleted entries are ours. */
static bool read_entries(struct hunt *hunt, struct ghost_folder folder, uint64_t first,
                         uint64_t count, bool *ended, struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    for (uint64_t position = first; position < first + count && !*ended; position++) {
        if (!read_sector(hunt->site, position, sector, err))
            return false;
        for (const uint8_t *slot = sector; slot < sector + SECTOR_SIZE && !*ended;
             slot += SLOT_SIZE, hunt->slot++) {
            *ended = is_filled(slot, SLOT_SIZE, 0) || hunt->slot == MAX_FOLDER_SLOTS;
            if (!slot_is_plausible(slot))
                listing_restart(&hunt->listing);
            else if (listing_feed(&hunt->listing, slot) &&
                     (hunt->listing.deleted || folder.origin != ORIGIN_LIVE) &&
                     !add_ghost(hunt, folder, err))
                return false;
        }
    }
    return true;
}

static bool search_live_folder(struct hunt *hunt, const struct fat_node *node, struct error *err)
{
    const struct fat_volume *volume = hunt->site->volume;
    AUTO_FREE struct text path = {0};
    bool ended = false;
    fat_add_host_path(node, &path);
    listing_restart(&hunt->listing);
    hunt->slot = 0;
    struct ghost_folder folder = {.origin = ORIGIN_LIVE, .path = (char *)text_string(&path)};
    for (uint64_t index = 0, run; index < fat_folder_sectors(volume, node) && !ended;
         index += run) {
        uint64_t position = fat_locate(volume, node, index, &run);
        if (!text_check(&path, err) || !read_entries(hunt, folder, position, run, &ended, err))
            return false;
    }
    return true;
}

/* A long name that was cut in two proves a continuation. Else it is the next cluster of entries. */
static bool guess_next_unit(struct hunt *hunt, uint32_t unit, uint32_t *next, struct error *err)
{
    enum { MOST_TRIED = 64 };
    const struct listing *listing = &hunt->listing;
    size_t first = partition_point(i, hunt->parts.count, hunt->parts.items[i] < unit);
    *next = NO_UNIT;
    for (size_t i = first; i < MIN(first + MOST_TRIED, hunt->parts.count) && *next == NO_UNIT;
         i++) {
        const uint32_t *part = &hunt->parts.items[i];
        uint8_t sector[SECTOR_SIZE];
        if (!unit_is_free(hunt->site, *part))
            continue;
        if (!read_sector(hunt->site, unit_sector(hunt->site, *part), sector, err))
            return false;
        uint8_t checksum =
            slot_is_long_name(sector) ? sector[LONG_SLOT_CHECKSUM] : short_name_checksum(sector);
        bool unknown = !slot_is_long_name(sector) && sector[0] == SLOT_DELETED;
        if (!listing->piece_count || unknown || checksum == listing->pieces[0][LONG_SLOT_CHECKSUM])
            *next = *part;
    }
    return true;
}

static bool search_ghost_folder(struct hunt *hunt, struct ghost_folder folder, struct error *err)
{
    struct site *site = hunt->site;
    bool ended = false;
    listing_restart(&hunt->listing);
    hunt->slot = 0;
    for (uint32_t unit = folder.unit; unit != NO_UNIT;) {
        bitmap_put(site->claimed, unit, true);
        if (!read_entries(hunt, folder, unit_sector(site, unit), site->unit_sectors, &ended, err))
            return false;
        uint32_t link = cluster_unit(site, unit + FIRST_CLUSTER) == NO_UNIT
                            ? CLUSTER_FREE
                            : table_get(&site->volume->table, unit + FIRST_CLUSTER);
        if (ended || link == CLUSTER_END)
            break;
        if (unit_is_free(site, cluster_unit(site, link)))
            unit = cluster_unit(site, link);
        else if (!guess_next_unit(hunt, unit, &unit, err))
            return false;
    }
    return true;
}

static bool search_queue(struct hunt *hunt, struct error *err)
{
    while (hunt->next < hunt->queue.count)
        if (!not_interrupted(err) ||
            !search_ghost_folder(hunt, hunt->queue.items[hunt->next++], err))
            return false;
    return true;
}

/* In order: folders whose parent is gone, which may name others; the rest; and last, clusters of
 * entries whose folder has lost its start. */
enum orphan_pass { TOPMOST_FOLDERS, OTHER_FOLDERS, FOLDER_PARTS };

static bool starts_orphan(const struct site *site, uint32_t unit, enum orphan_pass pass,
                          bool *starts, struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    unsigned bits = site->volume->layout.bits;
    *starts = site->traits[unit] & (pass == FOLDER_PARTS ? TRAIT_FOLDER_PART : TRAIT_FOLDER_START);
    if (!*starts || pass == FOLDER_PARTS)
        return true;
    if (!read_sector(site, unit_sector(site, unit), sector, err))
        return false;
    uint32_t parent = cluster_unit(site, entry_decode(sector + SLOT_SIZE, bits).cluster);
    /* An earlier format numbers its clusters differently, so its folders' entries would mislead. */
    *starts = folder_start_cluster(sector, bits) == unit + FIRST_CLUSTER &&
              (pass == OTHER_FOLDERS || !unit_is_free(site, parent) ||
               !(site->traits[parent] & TRAIT_FOLDER_START));
    return true;
}

static bool search_orphans(struct hunt *hunt, enum orphan_pass pass, struct error *err)
{
    const struct site *site = hunt->site;
    for (uint32_t unit = 0; (unit = next_free_unit(site, unit)) != NO_UNIT &&
                            cluster_unit(site, unit + FIRST_CLUSTER) != NO_UNIT;
         unit++) {
        bool starts;
        if (!starts_orphan(site, unit, pass, &starts, err))
            return false;
        if (starts &&
            (!enqueue(hunt,
                      (struct ghost_folder){unit, ORIGIN_ORPHAN, 1,
                                            format_string(err, "folder-%u", unit + FIRST_CLUSTER)},
                      err) ||
             !search_queue(hunt, err)))
            return false;
    }
    return true;
}

bool collect_ghosts(struct site *site, struct error *err)
{
    const struct fat_volume *volume = site->volume;
    AUTO(hunt_close)
    struct hunt hunt = {.site = site,
                        .listing = {.charset = &volume->charset, .bits = volume->layout.bits}};
    for (uint32_t unit = 0; unit < site->units; unit++)
        if (site->traits[unit] & TRAIT_FOLDER_PART && !vec_push(&hunt.parts, err, unit))
            return false;
    vec_each (node, &volume->nodes)
        if ((*node)->folder && !search_live_folder(&hunt, *node, err))
            return false;
    return search_queue(&hunt, err) && search_orphans(&hunt, TOPMOST_FOLDERS, err) &&
           search_orphans(&hunt, OTHER_FOLDERS, err) && search_orphans(&hunt, FOLDER_PARTS, err);
}
