/* Entries that no live folder shows: deleted ones, and those in folders that nothing points at.
 *
 * Deleting a file on FAT frees its chain, so a trace has only a start and a size. A deleted folder
 * has lost its chain too, and is followed from cluster to cluster by what the clusters look like.
 */
#include "base/bounds.h"
#include "base/interrupt.h"
#include "formats/format.h"
#include "fs/fat/interface.h"
#include "fs/fat/internal.h"
#include "fs/fat/listing.h"
#include "host/outdir.h"

enum standing { FOLDER_LIVE, FOLDER_DELETED, FOLDER_ORPHANED };

struct found_folder {
    uint32_t cluster; /* its first */
    enum standing standing;
    unsigned depth;
    char *path;
};

struct entry_scan {
    const struct fat_volume *volume;
    struct trace_search *search;
    struct listing listing;

    VEC(struct found_folder) queue; /* of folders that are not live */
    size_t next;

    number_list parts; /* clusters that look like the later ones of a folder, in order */
    number_list slack; /* clusters that only look so: see note_slack */

    uint64_t bytes_measured; /* by choose_by_size */

    /* In the folder that is being read. */
    uint32_t slot;
    bool after_hole; /* a sector of zeros, which other systems take for the folder's end */
};

static void scan_close(struct entry_scan *scan)
{
    vec_each (folder, &scan->queue)
        free(folder->path);
    free(scan->queue.items);
    free(scan->parts.items);
    free(scan->slack.items);
    listing_close(&scan->listing);
}

/* The search may reach beyond the volume's clusters, and a folder's later parts may lie there. */
static bool is_in_search(const struct entry_scan *scan, uint32_t cluster)
{
    return cluster >= FIRST_CLUSTER && cluster - FIRST_CLUSTER < scan->search->count;
}

static bool is_unclaimed(const struct entry_scan *scan, uint32_t cluster)
{
    return is_in_search(scan, cluster) &&
           !bitmap_get(scan->search->claimed, cluster - FIRST_CLUSTER);
}

/* Whether an entry or a link could name the cluster, and no file or folder has it. */
static bool is_free(const struct entry_scan *scan, uint32_t cluster)
{
    return fat_cluster_is_valid(&scan->volume->layout, cluster) && is_unclaimed(scan, cluster);
}

static uint8_t traits_of(const struct entry_scan *scan, uint32_t cluster)
{
    return scan->search->traits[cluster - FIRST_CLUSTER];
}

static void claim(struct entry_scan *scan, uint32_t cluster)
{
    bitmap_put(scan->search->claimed, cluster - FIRST_CLUSTER, true);
}

static bool read_first_sector(const struct entry_scan *scan, uint32_t cluster, uint8_t *sector,
                              struct error *err)
{
    enum health health;
    return disk_read(scan->search->disk, fat_cluster_sector(&scan->volume->layout, cluster), 1,
                     sector, &health, err);
}

/* Takes over the folder's path, which is NULL after a failure. */
static bool enqueue(struct entry_scan *scan, struct found_folder folder, struct error *err)
{
    claim(scan, folder.cluster);
    if (folder.path && vec_push(&scan->queue, err, folder))
        return true;
    free(folder.path);
    return false;
}

/* A file that ends within a cluster's first sector leaves the rest as it was, or as a buffer had
 * it. That may well be old entries, and they must not be taken for a part of a folder. */
static bool note_slack(struct entry_scan *scan, const struct fat_entry *entry, struct error *err)
{
    uint32_t bytes = fat_cluster_bytes(&scan->volume->layout);
    uint32_t last = entry->cluster + entry->size / bytes;
    uint32_t in_last = entry->size % bytes;
    if (!in_last || in_last >= SECTOR_SIZE)
        return true;
    return !fat_cluster_is_valid(&scan->volume->layout, last) || !is_in_search(scan, last) ||
           vec_push(&scan->slack, err, last);
}

static void disregard_slack(struct entry_scan *scan)
{
    vec_each (cluster, &scan->slack)
        scan->search->traits[*cluster - FIRST_CLUSTER] &= (uint8_t)~TRAIT_FOLDER_PART;
    scan->slack.count = 0;
}

/* Windows clears the high half of a FAT32 entry's cluster when it deletes the file. Of the clusters
 * that have the same low half, the first that looks as the entry promises is taken. */
static uint32_t restore_high_word(const struct entry_scan *scan, const struct fat_entry *entry)
{
    uint8_t expected = 0;
    if (fat_entry_is_folder(entry))
        expected = TRAIT_FOLDER_START;
    else if (fat_entry_for_readers(entry).promised)
        expected = TRAIT_FILE_START | TRAIT_INNER_START;

    /* If nothing is promised, the cluster stays as it is unless a live file has it. */
    uint32_t first_in_use = 0;
    for (uint32_t cluster = entry->cluster; cluster < fat_cluster_end(&scan->volume->layout);
         cluster += 1 << 16) {
        if (!is_free(scan, cluster) || traits_of(scan, cluster) & TRAIT_BLANK)
            continue;
        if (traits_of(scan, cluster) & expected)
            return cluster;
        if (!expected) {
            first_in_use = cluster;
            break;
        }
    }
    return first_in_use && !is_free(scan, entry->cluster) ? first_in_use : entry->cluster;
}

static bool starts_file(const struct entry_scan *scan, uint32_t cluster)
{
    return is_free(scan, cluster) &&
           traits_of(scan, cluster) & (TRAIT_FILE_START | TRAIT_INNER_START);
}

/* Files may start at several clusters with the same low half. The entry then moves to the one whose
 * file is valid and ends nearest to the entry's size, within its last cluster. */
static bool choose_by_size(struct entry_scan *scan, struct fat_entry *entry, struct error *err)
{
    enum { MOST_PASSES = 2 }; /* over the disk, by all entries together */
    const struct fat_layout *layout = &scan->volume->layout;
    struct disk *disk = scan->search->disk;
    uint32_t low_half = entry->cluster & UINT16_MAX;
    bool has_rival = false;
    for (uint32_t cluster = low_half; cluster < fat_cluster_end(layout); cluster += 1 << 16)
        has_rival |= cluster != entry->cluster && starts_file(scan, cluster);
    if (!has_rival || !entry->size || fat_entry_is_folder(entry))
        return true;

    uint64_t best_length = entry->size - 1 - (entry->size - 1) % fat_cluster_bytes(layout);
    for (uint32_t cluster = low_half; cluster < fat_cluster_end(layout); cluster += 1 << 16) {
        if (!starts_file(scan, cluster) ||
            scan->bytes_measured > MOST_PASSES * disk->sectors * SECTOR_SIZE)
            continue;

        struct run run = {.start = fat_cluster_sector(layout, cluster),
                          .count = divide_up(entry->size, SECTOR_SIZE)};
        struct content content = content_of_run(disk, &run);
        struct measurement found;
        content.size = entry->size;
        if (!format_measure(&content, &found, err))
            return false;

        /* A stream that simply stops would fit any size. */
        scan->bytes_measured += found.effort;
        if (verdict_is_valid(found.verdict) && !found.format->ends_unmarked &&
            found.length > best_length) {
            best_length = found.length;
            entry->cluster = cluster;
        }
    }
    return true;
}

/* A rename leaves a deleted entry for a file that is alive. */
static bool is_old_name(const struct entry_scan *scan, const struct fat_entry *entry)
{
    const struct fat_node *owner = fat_owner(scan->volume, entry->cluster);
    return owner && owner->entry.cluster == entry->cluster && owner->entry.size == entry->size &&
           owner->entry.modified == entry->modified;
}

static bool report(struct entry_scan *scan, const struct fat_entry *entry, const struct text *path,
                   bool is_deleted, struct error *err)
{
    AUTO_FREE struct text short_name = {0};
    short_name_text(&scan->volume->charset, entry->name, 0, &short_name);
    struct trace trace = {.path = text_string(path),
                          .short_name = text_string(&short_name),
                          .entry = fat_entry_for_readers(entry),
                          .is_deleted = is_deleted};
    return text_check(path, err) && text_check(&short_name, err) &&
           scan->search->found(scan->search->context, &trace, err);
}

/* For the entry that the listing has just completed. */
static bool add_entry(struct entry_scan *scan, struct found_folder parent, struct error *err)
{
    AUTO_FREE struct text path = {0};
    struct fat_entry entry = scan->listing.entry;
    bool is_deleted = scan->listing.deleted || parent.standing == FOLDER_DELETED;
    if (entry.attributes & ATTRIBUTE_LABEL || is_old_name(scan, &entry))
        return true;
    if (scan->listing.deleted && scan->volume->layout.bits == 32 && entry.cluster &&
        entry.cluster <= UINT16_MAX) {
        entry.cluster = restore_high_word(scan, &entry);
        if (!choose_by_size(scan, &entry, err))
            return false;
    }

    text_printf(&path, "%s%s", parent.path, parent.path[0] ? "/" : "");
    add_host_name(&path, text_string(&scan->listing.name), scan->slot);
    if (!text_check(&scan->listing.name, err))
        return false;
    if (!fat_entry_is_folder(&entry))
        return report(scan, &entry, &path, is_deleted, err) && note_slack(scan, &entry, err);

    bool is_there =
        is_free(scan, entry.cluster) && traits_of(scan, entry.cluster) & TRAIT_FOLDER_START;
    if (!is_there || parent.depth == MAX_FOLDER_DEPTH)
        return true;
    if (!report(scan, &entry, &path, is_deleted, err))
        return false;
    return enqueue(scan,
                   (struct found_folder){.cluster = entry.cluster,
                                         .standing = is_deleted ? FOLDER_DELETED : FOLDER_ORPHANED,
                                         .depth = parent.depth + 1,
                                         .path = text_take(&path, err)},
                   err);
}

/* In a live folder, only the deleted entries are traces, and those that it no longer reaches. */
static bool read_slots(struct entry_scan *scan, struct found_folder folder, const uint8_t *sector,
                       bool *ended, struct error *err)
{
    for (const uint8_t *slot = sector; slot < sector + SECTOR_SIZE && !*ended;
         slot += SLOT_SIZE, scan->slot++) {
        *ended = is_filled(slot, SLOT_SIZE, 0) || scan->slot == MAX_FOLDER_SLOTS;
        if (!slot_is_plausible(slot) || slot_is_filler(slot)) {
            listing_restart(&scan->listing);
            continue;
        }
        if (!listing_feed(&scan->listing, slot))
            continue;

        bool is_trace = scan->listing.deleted || folder.standing != FOLDER_LIVE || scan->after_hole;
        if (is_trace && !add_entry(scan, folder, err))
            return false;
    }
    return true;
}

/* A sector of zeros may be the end, or one that the imaging tool could not read. So the folder goes
 * on after it for as long as the sectors look like a folder's. */
static bool read_entries(struct entry_scan *scan, struct found_folder folder, uint64_t first,
                         uint64_t count, bool *ended, struct error *err)
{
    for (uint64_t position = first; position < first + count && !*ended; position++) {
        uint8_t sector[SECTOR_SIZE];
        enum health health;
        if (!disk_read(scan->search->disk, position, 1, sector, &health, err))
            return false;

        bool is_hole = is_filled(sector, SECTOR_SIZE, 0);
        scan->after_hole |= is_hole && !health_is_lost(health);
        *ended = scan->after_hole && !is_hole && !fat_looks_like_folder(sector);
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
    AUTO_FREE struct text path = {0};
    node_add_host_path(&node->common, &path);
    if (!text_check(&path, err))
        return false;

    struct found_folder folder = {.standing = FOLDER_LIVE, .path = (char *)text_string(&path)};
    uint64_t sectors = fat_folder_sectors(scan->volume, node);
    bool ended = false;
    begin_folder(scan);
    for (uint64_t index = 0, run; index < sectors && !ended; index += run) {
        uint64_t position = fat_locate(scan->volume, node, index, &run);
        if (!read_entries(scan, folder, position, run, &ended, err))
            return false;
    }
    return true;
}

/* If a long name was cut in two, its checksum proves which cluster goes on with it. Otherwise the
 * folder is taken to go on in the next cluster of entries. *NEXT gets 0 if there is none. */
static bool guess_next_cluster(struct entry_scan *scan, uint32_t cluster, uint32_t *next,
                               struct error *err)
{
    enum { MOST_TRIED = 64 };
    const struct listing *listing = &scan->listing;
    size_t first = partition_point(i, scan->parts.count, scan->parts.items[i] < cluster);
    size_t end = MIN(first + MOST_TRIED, scan->parts.count);
    *next = 0;

    for (size_t i = first; i < end && !*next; i++) {
        uint32_t part = scan->parts.items[i];
        uint8_t sector[SECTOR_SIZE];
        if (!is_unclaimed(scan, part) || !(traits_of(scan, part) & TRAIT_FOLDER_PART))
            continue;
        if (!read_first_sector(scan, part, sector, err))
            return false;

        /* Deletion overwrites a short name's first byte, and its checksum with it. */
        bool is_long = slot_is_long_name(sector);
        bool lacks_checksum = !is_long && sector[0] == SLOT_DELETED;
        uint8_t checksum = is_long ? sector[LONG_SLOT_CHECKSUM] : short_name_checksum(sector);
        if (!listing->piece_count || lacks_checksum ||
            checksum == listing->pieces[0][LONG_SLOT_CHECKSUM])
            *next = part;
    }
    return true;
}

static bool search_lost_folder(struct entry_scan *scan, struct found_folder folder,
                               struct error *err)
{
    const struct fat_layout *layout = &scan->volume->layout;
    bool ended = false;
    begin_folder(scan);
    for (uint32_t cluster = folder.cluster; cluster;) {
        claim(scan, cluster);
        if (!read_entries(scan, folder, fat_cluster_sector(layout, cluster),
                          layout->cluster_sectors, &ended, err))
            return false;

        /* An orphan may still have its chain. */
        uint32_t link = fat_cluster_is_valid(layout, cluster)
                            ? fat_table_get(&scan->volume->table, cluster)
                            : CLUSTER_FREE;
        if (ended || link == CLUSTER_END)
            break;
        if (is_free(scan, link))
            cluster = link;
        else if (scan->after_hole)
            break;
        else if (!guess_next_cluster(scan, cluster, &cluster, err))
            return false;
    }
    return true;
}

static bool search_queue(struct entry_scan *scan, struct error *err)
{
    disregard_slack(scan);
    while (scan->next < scan->queue.count) {
        if (!not_interrupted(err) ||
            !search_lost_folder(scan, scan->queue.items[scan->next++], err))
            return false;
        disregard_slack(scan);
    }
    return true;
}

enum orphan_pass {
    TOPMOST_FOLDERS, /* whose parent is gone. They go first, since they may name the others */
    OTHER_FOLDERS,
    FOLDER_PARTS, /* clusters of entries whose folder has lost its start */
};

static bool starts_orphan(const struct entry_scan *scan, uint32_t cluster, enum orphan_pass pass,
                          bool *starts, struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    unsigned bits = scan->volume->layout.bits;
    enum trait wanted = pass == FOLDER_PARTS ? TRAIT_FOLDER_PART : TRAIT_FOLDER_START;
    *starts = is_free(scan, cluster) && traits_of(scan, cluster) & wanted;
    if (!*starts || pass == FOLDER_PARTS)
        return true;
    if (!read_first_sector(scan, cluster, sector, err))
        return false;

    /* An earlier format numbers its clusters differently, so its folders' entries would mislead. */
    uint32_t parent = fat_entry_decode(sector + SLOT_SIZE, bits).cluster;
    bool has_parent = is_free(scan, parent) && traits_of(scan, parent) & TRAIT_FOLDER_START;
    *starts =
        fat_folder_start_cluster(sector, bits) == cluster && (pass == OTHER_FOLDERS || !has_parent);
    return true;
}

static bool search_orphans(struct entry_scan *scan, enum orphan_pass pass, struct error *err)
{
    for (uint32_t cluster = FIRST_CLUSTER; is_in_search(scan, cluster); cluster++) {
        bool starts;
        if (!starts_orphan(scan, cluster, pass, &starts, err))
            return false;
        if (!starts)
            continue;

        struct found_folder orphan = {.cluster = cluster,
                                      .standing = FOLDER_ORPHANED,
                                      .depth = 1,
                                      .path = format_string(err, "folder-%u", cluster)};
        if (!enqueue(scan, orphan, err) || !search_queue(scan, err))
            return false;
    }
    return true;
}

static bool search_live_nodes(struct entry_scan *scan, struct error *err)
{
    vec_each (item, &scan->volume->nodes) {
        const struct fat_node *node = *item;
        bool is_file = !node->folder && (!node->common.unlisted || node->common.chain.count);
        if (is_file && !note_slack(scan, &node->entry, err))
            return false;
        if (node->folder && !search_live_folder(scan, node, err))
            return false;
    }
    return true;
}

bool fat_find_traces(const struct volume *common, struct trace_search *search, struct error *err)
{
    const struct fat_volume *volume = fat_volume_of(common);
    AUTO(scan_close)
    struct entry_scan scan = {
        .volume = volume,
        .search = search,
        .listing = {.charset = &volume->charset, .bits = volume->layout.bits}};
    for (uint32_t cluster = FIRST_CLUSTER; is_in_search(&scan, cluster); cluster++)
        if (traits_of(&scan, cluster) & TRAIT_FOLDER_PART && !vec_push(&scan.parts, err, cluster))
            return false;

    return search_live_nodes(&scan, err) && search_queue(&scan, err) &&
           search_orphans(&scan, TOPMOST_FOLDERS, err) &&
           search_orphans(&scan, OTHER_FOLDERS, err) && search_orphans(&scan, FOLDER_PARTS, err);
}
