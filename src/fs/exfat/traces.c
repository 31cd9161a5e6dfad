/* The entries of files that are gone: deleted ones in live folders, and all those in folders that
 * are deleted or that nothing leads to. Only a set with the right checksum counts. */
#include "base/bounds.h"
#include "fs/exfat/internal.h"
#include "fs/exfat/pointers.h"
#include "fs/exfat/slots.h"
#include "host/outdir.h"

enum {
    LONGEST_HOLE = 512,           /* sectors of zeros, after which a folder is surely over */
    MOST_TESTED = 64,             /* entries of a folder that nothing leads to */
    MOST_CONTINUATIONS = 256,     /* clusters that are tried as the rest of an entry */
    MOST_TRIALS_IN_ALL = 1 << 20, /* of those, on the whole volume */
    MOST_RIVALS = 4096, /* waiting folders, among which one with the same start is sought */
};

enum standing { FOLDER_LIVE, FOLDER_DELETED, FOLDER_ORPHANED };

struct found_folder {
    enum standing standing;
    unsigned depth;
    char *path;
    int64_t written_at; /* of its entry */
    run_list chain;     /* as far as it is known */
};

struct scan {
    const struct exfat_volume *volume;
    struct trace_search *search;
    struct exfat_table table;
    number_list candidates; /* unclaimed clusters that begin with entries, in order */
    VEC(struct found_folder) queue;
    size_t next; /* in the queue */
    size_t trials;

    /* The folder that is being read. */
    struct exfat_set set;
    uint64_t slot, sets;
    uint32_t hole;  /* sectors of zeros in a row */
    bool has_ended; /* by its end mark, though older entries may follow */
    bool is_over;
};

static void scan_close(struct scan *scan)
{
    vec_each (folder, &scan->queue) {
        free(folder->path);
        free(folder->chain.items);
    }
    free(scan->queue.items);
    free(scan->candidates.items);
    exfat_table_close(&scan->table);
}

static bool is_unclaimed(const struct scan *scan, uint64_t cluster)
{
    return grid_has(scan->volume->layout.grid, cluster) &&
           cluster - FIRST_CLUSTER < scan->search->count &&
           !bitmap_get(scan->search->claimed, cluster - FIRST_CLUSTER);
}

static bool is_candidate(const struct scan *scan, uint64_t cluster)
{
    return is_unclaimed(scan, cluster) &&
           scan->search->traits[cluster - FIRST_CLUSTER] & TRAIT_FOLDER_START;
}

static void claim(struct scan *scan, uint64_t cluster)
{
    bitmap_put(scan->search->claimed, cluster - FIRST_CLUSTER, true);
}

/* SLOTS borrows RUN. */
static void begin_run(const struct scan *scan, struct exfat_slots *slots, struct run *run)
{
    const run_list chain = {.items = run, .count = 1};
    exfat_slots_begin(slots, scan->search->disk, scan->volume->layout.grid, &chain);
}

/* The folder that starts at CLUSTER and is still to be read, or NULL. */
static struct found_folder *waiting_folder(const struct scan *scan, uint32_t cluster)
{
    size_t waiting = MIN(scan->queue.count - scan->next, MOST_RIVALS);
    for (size_t i = scan->queue.count - waiting; i < scan->queue.count; i++) {
        struct found_folder *folder = &scan->queue.items[i];
        if (folder->chain.count && folder->chain.items->start == cluster)
            return folder;
    }
    return NULL;
}

/* The folder takes the place of REPLACED, unless that is NULL. Its path is taken over, even on
 * failure. */
static bool enqueue(struct scan *scan, struct found_folder folder, struct found_folder *replaced,
                    struct exfat_allocation allocation, struct error *err)
{
    struct node_damage damage = {0};
    if (folder.path && replaced) {
        free(replaced->path);
        free(replaced->chain.items);
        *replaced = folder;
    } else if (!folder.path || !vec_push(&scan->queue, err, folder)) {
        free(folder.path);
        return false;
    }
    claim(scan, allocation.cluster);
    allocation.bytes = MIN(MAX(allocation.bytes, 1), EXFAT_LARGEST_FOLDER);
    struct found_folder *queued = replaced ? replaced : vec_last(&scan->queue);
    return exfat_table_follow(&scan->table, allocation, &queued->chain, &damage, err);
}

/* A rename leaves a deleted entry for a file that is alive. */
static bool is_old_name(const struct scan *scan, const struct file_entry *entry)
{
    const struct node *owner = volume_owner(&scan->volume->common, entry->cluster);
    if (!owner)
        return false;

    const struct file_entry *live = &exfat_node_of(owner)->entry;
    return live->cluster == entry->cluster && live->size == entry->size &&
           file_time_rank(live->modified) == file_time_rank(entry->modified);
}

/* A chain that a later file has run through no longer ends just where the file does. */
static bool report_file(struct scan *scan, const struct exfat_file *file, struct trace trace,
                        struct error *err)
{
    AUTO_FREE run_list chain = {0};
    struct node_damage damage = {0};
    if (!exfat_table_follow(&scan->table, file->allocation, &chain, &damage, err))
        return false;

    bool is_one_cluster = damage.fault == CHAIN_OVERLONG && chain_length(&chain) == 1;
    if (chain.count && !damage.doubtful && (!damage.fault || is_one_cluster))
        trace.chain = &chain;
    return scan->search->found(scan->search->context, &trace, err);
}

static bool add_entry(struct scan *scan, struct found_folder parent, const struct exfat_file *file,
                      struct error *err)
{
    AUTO_FREE struct text name = {0};
    AUTO_FREE struct text path = {0};
    exfat_add_name(file, &name);
    text_printf(&path, "%s%s", parent.path, parent.path[0] ? "/" : "");
    add_host_name(&path, text_string(&name), scan->slot);
    if (!text_check(&name, err) || !text_check(&path, err))
        return false;

    struct trace trace = {.path = text_string(&path),
                          .entry = file->entry,
                          .is_deleted = exfat_set_is_deleted(&scan->set) ||
                                        parent.standing == FOLDER_DELETED};
    if (!file_entry_is_folder(&file->entry))
        return is_old_name(scan, &file->entry) || report_file(scan, file, trace, err);

    /* Of two folders that had one cluster, it holds the entries of the later. */
    uint32_t cluster = file->entry.cluster;
    int64_t written_at = file_entry_written_at(&file->entry, scan->volume->common.options.zone);
    struct found_folder *rival = is_unclaimed(scan, cluster) ? NULL : waiting_folder(scan, cluster);
    bool is_available = rival ? written_at >= rival->written_at : is_unclaimed(scan, cluster);
    if (!is_available || parent.depth == MAX_FOLDER_DEPTH)
        return true;

    bool is_empty = scan->search->traits[cluster - FIRST_CLUSTER] & TRAIT_BLANK;
    if (!rival && !is_candidate(scan, cluster))
        return !is_empty || scan->search->found(scan->search->context, &trace, err);
    if (!scan->search->found(scan->search->context, &trace, err))
        return false;

    struct found_folder folder = {.standing = trace.is_deleted ? FOLDER_DELETED : FOLDER_ORPHANED,
                                  .depth = parent.depth + 1,
                                  .path = text_take(&path, err),
                                  .written_at = written_at};
    return enqueue(scan, folder, rival, file->allocation, err);
}

/* A sector of zeros may be the end, or one that the imaging tool could not read. So the folder goes
 * on after it for as long as the sectors look like a folder's. */
static bool goes_on_into(struct scan *scan, const uint8_t *sector)
{
    scan->hole = is_filled(sector, SECTOR_SIZE, 0) ? scan->hole + 1 : 0;
    if (scan->hole)
        return scan->hole <= LONGEST_HOLE;
    return !scan->has_ended || exfat_set_is_under_way(&scan->set) ||
           exfat_sector_has_entries(sector);
}

/* In a live folder, only the deleted entries are traces, and those that it no longer reaches. */
static bool take_slot(struct scan *scan, struct found_folder folder,
                      const struct exfat_slots *slots, struct error *err)
{
    struct exfat_file file;
    scan->slot++;
    scan->has_ended |= slots->slot[0] == TYPE_END && !health_is_lost(slots->health);
    if (!exfat_set_feed(&scan->set, slots->slot) || !exfat_set_decode(&scan->set, &file) ||
        !file.has_right_checksum)
        return true;

    scan->sets++;
    bool is_trace =
        folder.standing != FOLDER_LIVE || scan->has_ended || exfat_set_is_deleted(&scan->set);
    return !is_trace || add_entry(scan, folder, &file, err);
}

static bool read_run(struct scan *scan, struct found_folder folder, struct run run,
                     struct error *err)
{
    struct exfat_slots slots;
    run.index = 0;
    begin_run(scan, &slots, &run);
    while (!scan->is_over) {
        if (!exfat_slots_next(&slots, err))
            return false;
        if (!slots.slot)
            break;

        bool starts_sector = slots.count % EXFAT_SECTOR_SLOTS == 1;
        scan->is_over = starts_sector && !goes_on_into(scan, slots.slot);
        if (!scan->is_over && !take_slot(scan, folder, &slots, err))
            return false;
    }
    return true;
}

static void begin_folder(struct scan *scan)
{
    exfat_set_abandon(&scan->set);
    scan->slot = 0;
    scan->hole = 0;
    scan->has_ended = scan->is_over = false;
}

static bool search_live_folder(struct scan *scan, const struct node *node, struct error *err)
{
    AUTO_FREE struct text path = {0};
    node_add_host_path(node, &path);
    if (!text_check(&path, err))
        return false;

    struct found_folder folder = {.standing = FOLDER_LIVE, .path = (char *)text_string(&path)};
    begin_folder(scan);
    vec_each (run, &node->chain)
        if (!read_run(scan, folder, *run, err))
            return false;
    return true;
}

static bool completes_set(struct scan *scan, uint32_t cluster, bool *completes, struct error *err)
{
    struct exfat_set set = scan->set;
    struct exfat_file file;
    struct exfat_slots slots;
    struct run run = {.start = cluster, .count = 1};
    begin_run(scan, &slots, &run);
    *completes = false;
    for (unsigned lacking = set.wanted - set.count; lacking; lacking--) {
        if (!exfat_slots_next(&slots, err))
            return false;
        if (!slots.slot || !(slots.slot[0] & TYPE_BIT_SECONDARY))
            return true;
        *completes = exfat_set_feed(&set, slots.slot) && exfat_set_decode(&set, &file) &&
                     file.has_right_checksum;
    }
    return true;
}

/* If a cluster ends within an entry, the checksum proves which one goes on with it. The last part
 * of a folder may hold nothing else, so the very next cluster is tried too. *NEXT gets 0 if none
 * does. */
static bool find_continuation(struct scan *scan, uint32_t cluster, uint32_t *next,
                              struct error *err)
{
    const number_list *candidates = &scan->candidates;
    size_t first = partition_point(i, candidates->count, candidates->items[i] <= cluster);
    size_t count = MIN(candidates->count, MOST_CONTINUATIONS);
    *next = 0;

    for (size_t i = 0; i <= count && !*next && scan->trials < MOST_TRIALS_IN_ALL; i++) {
        uint32_t tried = i ? candidates->items[(first + i - 1) % candidates->count] : cluster + 1;
        bool completes = false;
        scan->trials++;
        if (is_unclaimed(scan, tried) && !completes_set(scan, tried, &completes, err))
            return false;
        *next = completes ? tried : 0;
    }
    return true;
}

/* Whether a folder whose chain leads to CLUSTER goes on there. If the folder so far ends within an
 * entry, a cluster that begins with a new one has since been given to another folder. */
static bool goes_on_at(const struct scan *scan, uint32_t cluster, bool *goes_on, struct error *err)
{
    struct exfat_slots slots;
    struct run run = {.start = cluster, .count = 1};
    *goes_on = is_candidate(scan, cluster);
    if (!exfat_set_is_under_way(&scan->set) || !is_unclaimed(scan, cluster))
        return true;

    begin_run(scan, &slots, &run);
    if (!exfat_slots_next(&slots, err))
        return false;
    *goes_on = slots.slot && slots.slot[0] & TYPE_BIT_SECONDARY;
    return true;
}

/* A chain may be stale, so a cluster of it is the folder's only if it turns out to hold entries. */
static bool search_lost_folder(struct scan *scan, struct found_folder folder, struct error *err)
{
    uint32_t cluster = chain_at(&folder.chain, 0);
    begin_folder(scan);
    for (uint32_t index = 1; cluster; index++) {
        uint64_t sets_before = scan->sets;
        if (!read_run(scan, folder, (struct run){.start = cluster, .count = 1}, err))
            return false;

        bool is_under_way = exfat_set_is_under_way(&scan->set);
        if (scan->sets == sets_before && !is_under_way)
            break;
        claim(scan, cluster);
        if (scan->has_ended)
            break;

        uint32_t next = index < chain_length(&folder.chain) ? chain_at(&folder.chain, index) : 0;
        bool goes_on;
        if (!goes_on_at(scan, next, &goes_on, err))
            return false;
        if (goes_on)
            cluster = next;
        else if (!is_under_way)
            break;
        else if (!find_continuation(scan, cluster, &cluster, err))
            return false;
    }
    return true;
}

static bool search_queue(struct scan *scan, struct error *err)
{
    while (scan->next < scan->queue.count)
        if (!search_lost_folder(scan, scan->queue.items[scan->next++], err))
            return false;
    return true;
}

/* What a first look at a candidate shows. */
struct prospect {
    bool is_believed; /* its entries count in this volume's clusters */
    bool has_parent;  /* another candidate leads to it */
    bool is_part;     /* it begins within an entry, so it is not a folder's first cluster */
};

static void note_child(const struct scan *scan, uint32_t cluster, struct prospect *prospects)
{
    const number_list *candidates = &scan->candidates;
    size_t index = partition_point(i, candidates->count, candidates->items[i] < cluster);
    if (index < candidates->count && candidates->items[index] == cluster)
        prospects[index].has_parent = true;
}

/* An earlier format numbers its clusters differently, so its folders' entries would mislead. */
static bool look_at_candidate(struct scan *scan, size_t index, struct prospect *prospects,
                              struct error *err)
{
    const struct exfat_volume *volume = scan->volume;
    struct run run = {.start = scan->candidates.items[index], .count = 1};
    struct exfat_support support = {0};
    struct exfat_slots slots;
    size_t pointers = 0;
    begin_run(scan, &slots, &run);
    begin_folder(scan);

    for (;;) {
        struct exfat_pointer pointer;
        if (!exfat_slots_next(&slots, err))
            return false;
        if (!slots.slot || slots.slot[0] == TYPE_END)
            break;
        prospects[index].is_part |= slots.count == 1 && slots.slot[0] & TYPE_BIT_SECONDARY;
        if (!exfat_set_feed(&scan->set, slots.slot) || !exfat_pointer_of(&scan->set, &pointer))
            continue;

        if (pointer.target == TARGET_FOLDER)
            note_child(scan, pointer.allocation.cluster, prospects);
        if (pointers++ < MOST_TESTED &&
            !exfat_test_pointer(scan->search->disk, volume->layout.grid, &volume->common, &pointer,
                                &support, err))
            return false;
    }

    bool points_at_nothing = support.blanks && !support.hits;
    prospects[index].is_believed = pointers && !points_at_nothing && !exfat_is_refuted(support);
    return true;
}

static bool add_orphan(struct scan *scan, uint32_t cluster, struct error *err)
{
    struct found_folder orphan = {
        .standing = FOLDER_ORPHANED, .depth = 1, .path = format_string(err, "folder-%u", cluster)};

    /* Only if the cluster is still allocated can its chain be more than a leftover. */
    bool is_allocated = exfat_link(&scan->volume->common, cluster) != CLUSTER_FREE;
    struct exfat_allocation allocation = {.cluster = cluster,
                                          .bytes = is_allocated ? EXFAT_LARGEST_FOLDER : 1};
    return enqueue(scan, orphan, NULL, allocation, err) && search_queue(scan, err);
}

/* The topmost folders go first, since they may name the others. */
static bool search_orphans(struct scan *scan, struct error *err)
{
    const number_list *candidates = &scan->candidates;
    AUTO_FREE struct prospect *prospects = allocate(candidates->count, sizeof *prospects, err);
    if (!prospects)
        return false;
    for (size_t i = 0; i < candidates->count; i++)
        if (is_candidate(scan, candidates->items[i]) && !look_at_candidate(scan, i, prospects, err))
            return false;

    for (int only_topmost = 1; only_topmost >= 0; only_topmost--)
        for (size_t i = 0; i < candidates->count; i++) {
            struct prospect prospect = prospects[i];
            bool is_due = !only_topmost || (!prospect.has_parent && !prospect.is_part);
            if (is_due && prospect.is_believed && is_candidate(scan, candidates->items[i]) &&
                !add_orphan(scan, candidates->items[i], err))
                return false;
        }
    return true;
}

bool exfat_find_traces(const struct volume *volume, struct trace_search *search, struct error *err)
{
    const struct exfat_volume *own = exfat_volume_of(volume);
    AUTO(scan_close)
    struct scan scan = {
        .volume = own, .search = search, .table = {.disk = search->disk, .layout = &own->layout}};
    uint32_t end = FIRST_CLUSTER + MIN(search->count, own->layout.grid.clusters);
    for (uint32_t cluster = FIRST_CLUSTER; cluster < end; cluster++)
        if (is_candidate(&scan, cluster) && !vec_push(&scan.candidates, err, cluster))
            return false;

    volume_each_node (node, volume) {
        bool was_read = node->folder_fault == FOLDER_SOUND || node->folder_fault == FOLDER_PARTIAL;
        if (node->is_folder && was_read && !search_live_folder(&scan, node, err))
            return false;
    }
    return search_queue(&scan, err) && search_orphans(&scan, err);
}
