/* Who has each cluster: what the files claim, set against each other and against the bitmap. */
#include "base/bounds.h"
#include "base/interrupt.h"
#include "fs/exfat/internal.h"

enum { WORD_BITS = 64, SECTOR_WORDS = SECTOR_SIZE / sizeof(uint64_t) };
enum { SECTOR_BITS = SECTOR_WORDS * WORD_BITS };

static const struct exfat_span *span_at(const exfat_span_list *spans, uint32_t cluster)
{
    size_t index = partition_point(i, spans->count, spans->items[i].end <= cluster);
    if (index == spans->count || spans->items[index].start > cluster)
        return NULL;
    return &spans->items[index];
}

static int by_start_then_node(const void *left, const void *right)
{
    const struct exfat_span *a = left, *b = right;
    return a->start != b->start ? COMPARE(a->start, b->start) : COMPARE(a->value, b->value);
}

static bool list_claims(const struct exfat_volume *volume, exfat_span_list *claims,
                        struct error *err)
{
    vec_each (node, &volume->nodes)
        vec_each (run, &(*node)->common.chain) {
            struct exfat_span claim = {.start = (uint32_t)run->start,
                                       .end = (uint32_t)(run->start + run->count),
                                       .value = (*node)->common.index};
            if (!vec_push(claims, err, claim))
                return false;
        }
    vec_sort(claims, by_start_then_node);
    return true;
}

static bool note_crossing(struct exfat_volume *volume, struct exfat_span earlier,
                          struct exfat_span later, struct error *err)
{
    struct exfat_span shared = {.start = later.start, .end = MIN(earlier.end, later.end)};
    volume->nodes.items[earlier.value]->common.damage.crossed = true;
    volume->nodes.items[later.value]->common.damage.crossed = true;

    struct exfat_span *last = volume->crossed.count ? vec_last(&volume->crossed) : NULL;
    if (!last || last->end < shared.start)
        return vec_push(&volume->crossed, err, shared);
    last->end = MAX(last->end, shared.end);
    return true;
}

/* A cluster that several runs hold goes to the run that starts first. */
static bool settle_owners(struct exfat_volume *volume, struct error *err)
{
    AUTO_FREE exfat_span_list claims = {0};
    struct exfat_span furthest = {0};
    if (!list_claims(volume, &claims, err))
        return false;

    vec_each (claim, &claims) {
        if (claim->start < furthest.end && !note_crossing(volume, furthest, *claim, err))
            return false;
        if (claim->end <= furthest.end)
            continue;

        claim->start = MAX(claim->start, furthest.end);
        furthest = *claim;
        if (!vec_push(&volume->owned, err, furthest))
            return false;
    }
    return true;
}

/* Reads the bitmap. In IS_KNOWN it sets a bit for each sector of it that could be read. */
static bool load_bitmap(struct exfat_volume *volume, uint64_t *is_known, struct error *err)
{
    const struct exfat_node *node = volume->bitmap_node;
    uint64_t sectors = divide_up(volume->layout.grid.clusters, SECTOR_BITS);
    volume->lost_bitmap_sectors = (uint32_t)sectors;
    if (!node)
        return true;

    AUTO_FREE struct batch *batch = allocate(1, sizeof *batch, err);
    struct content content = chain_content(&node->common.chain, volume->layout.grid, 0);
    content.disk = volume->common.disk;
    sectors = MIN(sectors, divide_up(node->entry.size, SECTOR_SIZE));
    sectors = MIN(sectors, content.disk->sectors);

    for (uint64_t first = 0; batch && first < sectors; first += BATCH_SECTORS) {
        size_t count = (size_t)MIN(BATCH_SECTORS, sectors - first);
        if (!content_read_sectors(&content, first, count, batch->data, batch->health, err))
            return false;

        for (size_t i = 0; i < count; i++) {
            if (health_is_lost_in_file(batch->health[i]) || batch->health[i] == HEALTH_UNMAPPED)
                continue;
            bitmap_put(is_known, first + i, true);
            volume->lost_bitmap_sectors--;
            for (size_t word = i * SECTOR_WORDS; word < (i + 1) * SECTOR_WORDS; word++)
                volume->allocated[first * SECTOR_WORDS + word] =
                    get_le64(batch->data + word * sizeof(uint64_t));
        }
    }
    return batch;
}

/* The first cluster from CLUSTER on whose bit is WANTED, or END if there is none before that. */
static uint32_t find_bit(const struct exfat_volume *volume, uint32_t cluster, uint32_t end,
                         bool wanted)
{
    while (cluster < end) {
        uint32_t bit = cluster - FIRST_CLUSTER;
        uint64_t word = volume->allocated[bit / WORD_BITS];
        uint64_t matches = (wanted ? word : ~word) >> bit % WORD_BITS;
        if (matches)
            return MIN(end, cluster + (uint32_t)__builtin_ctzll(matches));
        cluster += WORD_BITS - bit % WORD_BITS;
    }
    return end;
}

/* A cluster that was free for the taking may hold what some other file put there. */
static void check_owned(struct exfat_volume *volume, struct exfat_span span,
                        const uint64_t *is_known)
{
    struct exfat_node *node = volume->nodes.items[span.value];
    for (uint32_t cluster = span.start, end; cluster < span.end; cluster = end) {
        cluster = find_bit(volume, cluster, span.end, false);
        uint32_t sector = (cluster - FIRST_CLUSTER) / SECTOR_BITS;
        uint32_t end_of_sector = FIRST_CLUSTER + (sector + 1) * SECTOR_BITS;
        end = find_bit(volume, cluster, MIN(span.end, end_of_sector), true);
        if (bitmap_get(is_known, sector))
            node->free_clusters += end - cluster;
    }
    node->common.damage.doubtful |= node->free_clusters > 0;
}

static bool is_mark_for_all(uint32_t value)
{
    return value == CLUSTER_UNKNOWN || value == CLUSTER_BAD;
}

/* The FAT has nothing for a cluster of a file that lay in one run. */
static bool note_unowned(struct exfat_volume *volume, uint32_t cluster, uint32_t next,
                         struct error *err)
{
    uint32_t value = next == CLUSTER_FREE ? CLUSTER_UNKNOWN : next;
    if (value == CLUSTER_BAD)
        volume->bad_clusters++;
    else
        volume->usage.lost_clusters++;

    struct exfat_span *last = volume->unowned.count ? vec_last(&volume->unowned) : NULL;
    if (last && last->end == cluster && last->value == (is_mark_for_all(value) ? value : cluster)) {
        last->end++;
        last->value = value;
        return true;
    }
    struct exfat_span span = {.start = cluster, .end = cluster + 1, .value = value};
    return volume->unowned.count == MAX_ENTRIES || vec_push(&volume->unowned, err, span);
}

static bool check_unowned(struct exfat_volume *volume, struct exfat_table *table, uint32_t start,
                          uint32_t end, struct error *err)
{
    uint32_t free_clusters = end - start;
    for (uint32_t cluster = find_bit(volume, start, end, true); cluster < end;
         cluster = find_bit(volume, cluster + 1, end, true)) {
        struct exfat_link link;
        if (cluster % SECTOR_BITS == 0 && !not_interrupted(err))
            return false;
        if (!exfat_table_read(table, cluster, &link, err) ||
            !note_unowned(volume, cluster, link.next, err))
            return false;
        free_clusters--;
    }
    volume->usage.free_clusters += free_clusters;
    return true;
}

bool exfat_account_clusters(struct exfat_volume *volume, struct exfat_table *table,
                            struct error *err)
{
    struct grid grid = volume->layout.grid;
    size_t sectors = (size_t)divide_up(grid.clusters, SECTOR_BITS);
    AUTO_FREE uint64_t *is_known = allocate(bitmap_words(sectors), sizeof *is_known, err);
    volume->allocated = allocate(sectors, SECTOR_SIZE, err);
    if (!is_known || !volume->allocated || !settle_owners(volume, err) ||
        !load_bitmap(volume, is_known, err))
        return false;

    uint32_t checked = FIRST_CLUSTER;
    vec_each (span, &volume->owned) {
        if (!check_unowned(volume, table, checked, span->start, err))
            return false;
        check_owned(volume, *span, is_known);
        checked = span->end;
    }
    return check_unowned(volume, table, checked, grid_end(grid), err);
}

struct node *exfat_owner(const struct volume *volume, uint32_t cluster)
{
    const struct exfat_volume *own = exfat_volume_of(volume);
    const struct exfat_span *span = span_at(&own->owned, cluster);
    return span ? &own->nodes.items[span->value]->common : NULL;
}

bool exfat_is_crossed(const struct volume *volume, uint32_t cluster)
{
    return span_at(&exfat_volume_of(volume)->crossed, cluster);
}

static uint32_t link_in_chain(const struct node *node, uint32_t cluster)
{
    vec_each (run, &node->chain)
        if (run->start + run->count == cluster + 1 && run != vec_last(&node->chain))
            return (uint32_t)run[1].start;
    return chain_is_incomplete(node->damage.fault) ? CLUSTER_UNKNOWN : CLUSTER_END;
}

/* This is what a FAT32 would say of the same clusters. A free cluster's stale link is left out. */
uint32_t exfat_link(const struct volume *volume, uint32_t cluster)
{
    const struct exfat_volume *own = exfat_volume_of(volume);
    const struct exfat_span *span = span_at(&own->owned, cluster);
    if (span && cluster + 1 < span->end)
        return cluster + 1;
    if (span)
        return link_in_chain(&own->nodes.items[span->value]->common, cluster);
    if (!bitmap_get(own->allocated, cluster - FIRST_CLUSTER))
        return CLUSTER_FREE;

    span = span_at(&own->unowned, cluster);
    if (!span)
        return CLUSTER_UNKNOWN;
    return cluster + 1 == span->end || is_mark_for_all(span->value) ? span->value : cluster + 1;
}
