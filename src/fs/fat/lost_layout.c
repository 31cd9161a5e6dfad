/* Finding a volume's layout when its MBR or boot sector is gone. Candidates come from stray boot
 * sectors, the card's standard format, and the landmarks that FATs and folders leave; each is
 * opened, and the one under which most files make sense wins. What is left of a partition table
 * says where to look first, and no guess reaches into another partition. */
#include "base/bounds.h"
#include "base/interrupt.h"
#include "disk/room.h"
#include "fs/fat/interface.h"
#include "volume/agreement.h"

enum {
    MOST_BOOT_SECTORS = 8, /* each costs a trial opening */
    MOST_FAT_HEADS = 4,    /* two formats of two copies */
    MOST_DOTS = 64,
    ENOUGH_DOTS = 16,      /* two fix the layout; the rest outvote an earlier format's */
    LARGEST_CLUSTER = 128, /* sectors, as is the next */
    LONGEST_ROOT = 64
};

/* A confirmation (volume/agreement.h) counts as one piece of evidence, and outweighs a few faults.
 */
enum { EVIDENCE_OF_DOT = 2, FAULTS_PER_EVIDENCE = 4, MOST_FAULTS_PER_ANCHOR = 32 };

/* Boot sectors and FATs lie within this, even on the largest cards. */
#define SYSTEM_AREA (64 * MIB / SECTOR_SIZE)
/* A card in use has a folder long before this. */
#define FURTHEST_LOOK (2 * GIB / SECTOR_SIZE)

/* A folder's "." entry, which ties the cluster that it names to the sector that it lies in. */
struct dot {
    uint64_t sector;
    uint32_t cluster;
};

struct layout_search {
    const struct layout_request *request;
    const struct volume *present; /* when looking for an earlier format; else NULL */
    const struct partition_table *table;
    struct sector_range window; /* in which landmarks are looked for */

    /* The landmarks: boot sectors, first sectors of FATs, and folders. */
    uint64_t boots[MOST_BOOT_SECTORS], heads[MOST_FAT_HEADS];
    struct dot dots[MOST_DOTS];
    size_t boot_count, head_count, dot_count;
    uint64_t first_folder_sector; /* that has no dots: the root, with luck */

    struct found_layout *best;
};

/* Most entries of a FAT are free or lead to the next cluster, in one of the three widths. */
static bool has_orderly_links(const uint8_t *sector)
{
    static const unsigned widths[] = {12, 16, 32};
    for (size_t i = 0; i < COUNT_OF(widths); i++) {
        uint32_t entries = 8 * (SECTOR_SIZE - 2) / widths[i];
        uint32_t orderly = 0;
        for (uint32_t cluster = FIRST_CLUSTER; cluster < entries; cluster++)
            if (fat_table_decode(sector, widths[i], cluster) == cluster + 1)
                orderly++;
        if (4 * orderly > entries ||
            (orderly && is_filled(sector + SECTOR_SIZE / 2, SECTOR_SIZE / 2, 0)))
            return true;
    }
    return false;
}

/* The rarer media bytes are also how a run of FF ends within a file. */
static bool is_fat_head(const uint8_t *sector)
{
    if (sector[1] != 0xFF || sector[2] != 0xFF || is_filled(sector, 8, 0xFF))
        return false;
    return sector[0] == 0xF0 || sector[0] == MEDIA_FIXED ||
           (sector[0] > MEDIA_FIXED && has_orderly_links(sector));
}

/* A folder of the present volume, or of a disk image that is one of its files. */
static bool is_accounted_for(const struct volume *volume, uint64_t position, uint32_t cluster)
{
    return volume && (grid_sector(volume->layout.grid, cluster) == position ||
                      volume_owner_of_sector(volume, position));
}

static void note_landmark(struct layout_search *search, uint64_t position, const uint8_t *sector)
{
    struct fat_layout layout;
    struct error not_boot;
    uint32_t cluster = fat_folder_start_cluster(sector, 32);
    if (cluster && search->dot_count < MOST_DOTS &&
        !is_accounted_for(search->present, position, cluster))
        search->dots[search->dot_count++] = (struct dot){.sector = position, .cluster = cluster};

    if (cluster || position - search->window.start > SYSTEM_AREA)
        return;
    if (is_fat_head(sector) && search->head_count < MOST_FAT_HEADS && !search->dot_count)
        search->heads[search->head_count++] = position;
    if (!search->first_folder_sector && !search->dot_count && fat_looks_like_folder(sector))
        search->first_folder_sector = position;
    if (has_boot_signature(sector) && search->boot_count < MOST_BOOT_SECTORS &&
        fat_boot_sector_decode(sector, position, &layout, &not_boot))
        search->boots[search->boot_count++] = position;
}

static bool find_landmarks(struct layout_search *search, struct error *err)
{
    struct disk *disk = search->request->disk;
    AUTO_FREE struct batch *batch = allocate(1, sizeof *batch, err);
    uint64_t start = search->window.start;
    uint64_t end = MIN(disk->sectors, start + MIN(search->window.sectors, FURTHEST_LOOK));

    for (uint64_t first = start; batch && first < end && search->dot_count < ENOUGH_DOTS;
         first += BATCH_SECTORS) {
        if (disk_is_hole(disk, first, BATCH_SECTORS))
            continue;
        if (!not_interrupted(err) ||
            !disk_read(disk, first, BATCH_SECTORS, batch->data, batch->health, err))
            return false;
        for (size_t i = 0; i < MIN(BATCH_SECTORS, end - first); i++)
            note_landmark(search, first + i, batch->data + i * SECTOR_SIZE);
    }
    return batch;
}

static size_t count_matching_dots(const struct layout_search *search, uint64_t data_start,
                                  uint32_t cluster_sectors)
{
    size_t count = 0;
    for (const struct dot *dot = search->dots; dot < search->dots + search->dot_count; dot++)
        if (dot->sector == data_start + (uint64_t)(dot->cluster - FIRST_CLUSTER) * cluster_sectors)
            count++;
    return count;
}

/* However fragmented a volume is, a fair share of its links lead to the very next cluster. End
 * marks say nothing, since quiet sound is full of them. */
static bool has_random_links(const struct fat_volume *volume)
{
    enum { MOST_SAMPLED = 65536, LEAST_JUMPS = 64, MOST_JUMPS_PER_STEP = 16 };
    uint32_t end = MIN(grid_end(volume->common.layout.grid), MOST_SAMPLED);
    uint32_t steps = 0;
    uint32_t jumps = 0;
    for (uint32_t cluster = FIRST_CLUSTER; cluster < end; cluster++) {
        uint32_t link = volume_link(&volume->common, cluster);
        if (link == cluster + 1)
            steps++;
        else if (link != CLUSTER_FREE && link < CLUSTER_UNKNOWN)
            jumps++;
    }
    return jumps >= LEAST_JUMPS && jumps > MOST_JUMPS_PER_STEP * steps;
}

/* PRIOR is the trust in where the layout came from. Earlier candidates win ties. */
static bool consider(struct layout_search *search, const struct fat_layout *layout,
                     enum layout_source source, int64_t prior, struct error *err)
{
    AUTO(fat_close) struct fat_volume volume = {0};
    struct agreement agreement;
    if (!range_holds(search->window, layout->start))
        return true;
    if (!not_interrupted(err) ||
        !fat_open(&volume, search->request->disk, layout, search->request->options, err) ||
        !measure_agreement(&volume.common, &agreement, err))
        return err->code == ENOSPC; /* too many entries: garbage */

    bool head_is_right = !health_is_lost(volume.table.health[0]) && is_fat_head(volume.table.bytes);
    size_t dots = count_matching_dots(search, layout->data_start, layout->cluster_sectors);
    int64_t evidence = (int64_t)agreement.confirmations + EVIDENCE_OF_DOT * (int64_t)dots;
    if (head_is_right)
        evidence++;

    /* A layout must not gain by overlooking a damaged copy of the FAT. */
    uint64_t faults = agreement.faults - (volume.table.damaged_sectors - volume.table.lost_sectors);
    int64_t score = FAULTS_PER_EVIDENCE * (evidence + prior) - (int64_t)faults;

    /* Some sectors of noise look like a FAT's head or a folder, and a few entries fit by chance. */
    bool is_anchored = dots || agreement.anchors * MOST_FAULTS_PER_ANCHOR > faults;
    bool is_noise =
        source == LAYOUT_INFERRED && !is_anchored && (score < 0 || has_random_links(&volume));

    struct found_layout *best = search->best;
    if (evidence + prior > 0 && !is_noise && (!best->layout.system || score > best->score))
        *best =
            (struct found_layout){.layout = volume.common.layout, .source = source, .score = score};
    return true;
}

static bool try_boot_sectors(struct layout_search *search, struct error *err)
{
    for (size_t i = 0; i < search->boot_count; i++) {
        uint8_t sector[SECTOR_SIZE];
        enum health health;
        struct fat_layout layout;
        struct error unfit;
        if (!disk_read(search->request->disk, search->boots[i], 1, sector, &health, err))
            return false;
        if (!fat_boot_sector_decode(sector, search->boots[i], &layout, &unfit))
            continue;

        if (!consider(search, &layout, LAYOUT_FOUND_BOOT_SECTOR, 1, err))
            return false;

        /* What was found may be FAT32's backup of the boot sector. */
        if (layout.backup_sector && layout.backup_sector <= layout.start &&
            fat_boot_sector_decode(sector, layout.start - layout.backup_sector, &layout, &unfit) &&
            !consider(search, &layout, LAYOUT_BACKUP, 1, err))
            return false;
    }
    return true;
}

static bool try_standard_format(struct layout_search *search, struct error *err)
{
    const struct volume_layout *standard = search->request->standard;
    if (!standard || standard->system != &fat_file_system)
        return true;
    struct fat_layout layout = fat_layout_of(standard);
    struct room room = room_find(search->table, fat_layout_range(&layout));
    return fat_data_end(&layout) > room.limit || consider(search, &layout, LAYOUT_STANDARD, 0, err);
}

struct guess {
    uint64_t fat_start, root_start, data_start;
    uint32_t fat_count, cluster_sectors;
};

/* Tries LAYOUT with as many clusters as its FAT can hold before END. */
static bool try_length(struct layout_search *search, struct fat_layout layout, uint64_t end,
                       struct error *err)
{
    struct error unfit;
    layout.sectors = end - MIN(end, layout.start);
    if (!fat_layout_derive(&layout, &unfit))
        return true;

    /* A FAT far too large or too small for the clusters belongs to another cluster size. */
    uint32_t largest_fat =
        2 * fat_sectors_needed(layout.bits, layout.clusters) + layout.cluster_sectors;
    if (layout.fat_count &&
        (layout.clusters < layout.clusters_claimed / 4 || layout.fat_sectors > largest_fat))
        return true;
    layout.sectors = fat_data_end(&layout) - layout.start;
    return !fat_layout_derive(&layout, &unfit) ||
           consider(search, &layout, LAYOUT_INFERRED, 0, err);
}

/* A volume ends with its partition, unless its files show that the table understates it. */
static bool try_lengths(struct layout_search *search, struct fat_layout layout, struct error *err)
{
    uint64_t disk_end = search->request->disk->sectors;
    layout.sectors = layout.reserved_sectors + (uint64_t)layout.fat_count * layout.fat_sectors + 1;
    struct room room = room_find(search->table, fat_layout_range(&layout));
    uint64_t furthest = MIN(room.limit, disk_end);
    if (room.end < furthest && !try_length(search, layout, room.end, err))
        return false;
    return try_length(search, layout, furthest, err);
}

/* Where the volume starts does not matter for reading. It is put at the start of the partition that
 * holds its FAT, or else just before the FAT. */
static uint32_t guess_reserved(const struct layout_search *search, uint64_t fat_start,
                               bool is_fat32)
{
    struct sector_range before_fat = {.start = fat_start - MIN(fat_start, 1), .sectors = 1};
    struct room room = room_find(search->table, before_fat);
    bool is_inside = room.end != NO_LIMIT;
    if (is_inside && fat_start - room.partition.start <= UINT16_MAX)
        return (uint32_t)(fat_start - room.partition.start);
    return (uint32_t)MIN(fat_start - room.first, is_fat32 ? 32 : 1);
}

static bool try_guess(struct layout_search *search, struct guess guess, struct error *err)
{
    bool is_fat32 = guess.root_start == guess.data_start;
    uint64_t fat_area = guess.root_start - guess.fat_start;
    uint32_t reserved = guess_reserved(search, guess.fat_start, is_fat32);
    if (guess.fat_start > guess.root_start || guess.data_start - guess.root_start > LONGEST_ROOT ||
        !reserved || (guess.fat_count && (!fat_area || fat_area % guess.fat_count)))
        return true;

    struct fat_layout layout = {
        .start = guess.fat_start - reserved,
        .reserved_sectors = reserved,
        .fat_count = guess.fat_count,
        .fat_sectors = guess.fat_count ? (uint32_t)(fat_area / guess.fat_count) : 0,
        .root_entries = (uint32_t)(guess.data_start - guess.root_start) * SECTOR_SLOTS,
        .cluster_sectors = guess.cluster_sectors,
        .sector_size = SECTOR_SIZE,
        .bits = is_fat32 ? 32 : 0,
        .root_cluster = is_fat32 ? FIRST_CLUSTER : 0,
        .media = MEDIA_FIXED,
        .heads = 16,
        .track_sectors = 63};
    layout.hidden_sectors = (uint32_t)layout.start;
    if (is_fat32 && reserved > USUAL_BACKUP_SECTOR + 1) {
        layout.info_sector = 1;
        layout.backup_sector = USUAL_BACKUP_SECTOR;
    }
    return try_lengths(search, layout, err);
}

/* A FAT head may be that of the first of two copies, of the second, or of the only one. */
static bool try_tables(struct layout_search *search, uint64_t root_start, uint64_t data_start,
                       uint32_t cluster_sectors, struct error *err)
{
    const struct guess without_fat = {.fat_start = root_start,
                                      .root_start = root_start,
                                      .data_start = data_start,
                                      .cluster_sectors = cluster_sectors};
    for (size_t i = 0; i < search->head_count; i++) {
        uint64_t head = search->heads[i];
        if (head >= root_start)
            continue;

        const struct {
            uint64_t start;
            uint32_t count;
        } tables[] = {{.start = head, .count = 2},
                      {.start = 2 * head - root_start, .count = 2},
                      {.start = head, .count = 1}};
        for (size_t k = 0; k < COUNT_OF(tables); k++) {
            struct guess guess = without_fat;
            guess.fat_start = tables[k].start;
            guess.fat_count = tables[k].count;
            if (!try_guess(search, guess, err))
                return false;
        }
    }
    return try_guess(search, without_fat, err);
}

/* Each "." entry ties a cluster to a sector, which for a given cluster size fixes the data area. */
static uint64_t data_start_by_dots(const struct layout_search *search, uint32_t cluster_sectors,
                                   size_t *support)
{
    uint64_t best = 0;
    *support = 0;
    for (const struct dot *dot = search->dots; dot < search->dots + search->dot_count; dot++) {
        uint64_t before = (uint64_t)(dot->cluster - FIRST_CLUSTER) * cluster_sectors;
        size_t count = before < dot->sector
                           ? count_matching_dots(search, dot->sector - before, cluster_sectors)
                           : 0;
        if (count > *support) {
            *support = count;
            best = dot->sector - before;
        }
    }
    return best;
}

/* The lengths of a root folder in sectors, the commonest first. FAT32's has none. */
static const uint32_t usual_roots[] = {32, 16, 14, 0, 64, 7};

/* ROOT_START and DATA_START are 0 if they are not known. */
static bool try_root(struct layout_search *search, uint64_t root_start, uint64_t data_start,
                     uint32_t cluster_sectors, struct error *err)
{
    if (!root_start)
        return true;
    if (data_start)
        return try_tables(search, root_start, data_start, cluster_sectors, err);

    for (size_t i = 0; i < COUNT_OF(usual_roots); i++)
        if (!try_tables(search, root_start, root_start + usual_roots[i], cluster_sectors, err))
            return false;
    return true;
}

/* The root may follow two FATs, start at the first sector that looks like a folder's, or lie a
 * usual length before the data. */
static bool try_cluster_size(struct layout_search *search, uint32_t cluster_sectors,
                             uint64_t data_start, struct error *err)
{
    uint64_t after_fats = search->head_count > 1 ? 2 * search->heads[1] - search->heads[0] : 0;
    uint64_t first_folder = search->first_folder_sector;
    if (!try_root(search, after_fats, data_start, cluster_sectors, err))
        return false;
    if (first_folder != after_fats &&
        !try_root(search, first_folder, data_start, cluster_sectors, err))
        return false;

    for (size_t i = 0; i < COUNT_OF(usual_roots); i++)
        if (usual_roots[i] < data_start &&
            !try_root(search, data_start - usual_roots[i], data_start, cluster_sectors, err))
            return false;
    return true;
}

/* Tries each cluster size that as many folders bear out as any other. */
static bool try_landmarks(struct layout_search *search, struct error *err)
{
    size_t most = 0, support;
    for (uint32_t size = 1; size <= LARGEST_CLUSTER; size *= 2) {
        data_start_by_dots(search, size, &support);
        most = MAX(most, support);
    }
    for (uint32_t size = 1; size <= LARGEST_CLUSTER; size *= 2) {
        uint64_t data_start = data_start_by_dots(search, size, &support);
        if (support == most && !try_cluster_size(search, size, data_start, err))
            return false;
    }
    return true;
}

bool fat_infer_earlier_layout(const struct volume *present, struct volume_layout *layout,
                              struct error *err)
{
    struct layout_request request = {.disk = present->disk, .options = present->options};
    struct layout_search search = {
        .request = &request, .present = present, .window = {.sectors = request.disk->sectors}};
    size_t most = 1, support;
    if (!find_landmarks(&search, err))
        return false;

    for (uint32_t size = 1; size <= LARGEST_CLUSTER; size *= 2) {
        uint64_t start = data_start_by_dots(&search, size, &support);
        if (support <= most)
            continue;
        most = support;

        struct error unfit;
        struct fat_layout earlier = {.start = start,
                                     .sectors = request.disk->sectors - start,
                                     .cluster_sectors = size,
                                     .sector_size = SECTOR_SIZE,
                                     .bits = 32};
        bool is_possible = fat_layout_derive(&earlier, &unfit);
        *layout = is_possible ? fat_layout_for_readers(&earlier) : (struct volume_layout){0};
    }
    return true;
}

/* SEARCH comes without landmarks, and what it finds goes to its `best`. */
static bool search_window(struct layout_search search, struct sector_range window,
                          struct error *err)
{
    search.window = window;
    *search.best = (struct found_layout){0};
    if (!find_landmarks(&search, err) || !try_boot_sectors(&search, err) ||
        !try_standard_format(&search, err))
        return false;

    /* A documented layout that every folder bears out needs no rival. */
    const struct found_layout *best = search.best;
    struct grid grid = best->layout.grid;
    bool confirmed =
        best->layout.system && search.dot_count > 1 && best->source != LAYOUT_STANDARD &&
        count_matching_dots(&search, grid.data_start, grid.cluster_sectors) == search.dot_count;
    return confirmed || try_landmarks(&search, err);
}

static bool may_hold_fat(const struct partition *partition)
{
    return partition->type == TYPE_GPT ? !partition->is_efi_system : is_fat_type(partition->type);
}

bool fat_infer_layout(const struct layout_request *request, struct found_layout *found,
                      struct error *err)
{
    enum { MOST_PARTITIONS = 4 }; /* each costs a search */
    AUTO_FREE struct partition_table table = {0};
    struct layout_search search = {.request = request, .table = &table, .best = found};
    uint32_t wanted = request->partition;
    size_t searched = 0;
    if (wanted != UNPARTITIONED && !partitions_salvage(request->disk, &table, err))
        return false;

    /* The table may be what is wrong. It is borne out if both FATs lie where it leads. */
    vec_each (partition, &table.partitions) {
        bool is_candidate = wanted ? partition->number == wanted : may_hold_fat(partition);
        if (!is_candidate || ++searched > MOST_PARTITIONS)
            continue;
        struct sector_range window = {.start = partition->start, .sectors = partition->sectors};
        if (!search_window(search, window, err))
            return false;
        if (found->layout.system && found->layout.start == partition->start &&
            fat_layout_of(&found->layout).fat_count > 1)
            return true;
        if (wanted && table.partitions.count > 1)
            return true;
    }
    return search_window(search, (struct sector_range){.sectors = request->disk->sectors}, err);
}
