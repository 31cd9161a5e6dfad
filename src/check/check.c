#include "check/check.h"

#include "base/parallel.h"
#include "recover/space.h"

#include <inttypes.h>
#include <pthread.h>

enum { TASK_BATCHES = 8, TASK_SECTORS = TASK_BATCHES * BATCH_SECTORS, MOST_TRACES = 100000 };

struct scan {
    struct disk *disk;
    struct checkup *checkup;
    uint32_t
        grain; /* a blemish never crosses a multiple of this, so that it has one physical block */
    pthread_mutex_t lock;
};

static bool note_blemishes(struct scan *scan, uint64_t first, const enum health *health,
                           size_t count, struct error *err)
{
    bool done = true;
    pthread_mutex_lock(&scan->lock);
    for (uint32_t start = 0, end; done && start < count; start = end) {
        for (end = start + 1; end < count && end % scan->grain && health[end] == health[start];)
            end++;
        if (health[start] != HEALTH_GOOD)
            done = vec_push(&scan->checkup->blemishes, err,
                            (struct blemish){first + start, end - start, health[start]});
    }
    pthread_mutex_unlock(&scan->lock);
    return done;
}

static bool scan_part(void *context, size_t task, void *scratch, struct error *err)
{
    struct scan *scan = context;
    struct batch *batch = scratch;
    uint64_t start = (uint64_t)task * TASK_SECTORS,
             end = MIN(start + TASK_SECTORS, scan->disk->sectors);
    if (disk_is_hole(scan->disk, start, end - start))
        return true;
    for (uint64_t first = start; first < end; first += scan->grain) {
        size_t count = MIN(scan->grain, end - first);
        if (!disk_read(scan->disk, first, count, batch->data, batch->health, err) ||
            (!is_filled(batch->health, count, HEALTH_GOOD) &&
             !note_blemishes(scan, first, batch->health, count, err)))
            return false;
    }
    return true;
}

static int by_sector(const void *a, const void *b)
{
    return COMPARE(((const struct blemish *)a)->sector, ((const struct blemish *)b)->sector);
}

static bool scan_surface(const struct opened *opened, struct checkup *checkup,
                         struct progress *progress, struct error *err)
{
    const struct card *card = &opened->card;
    struct scan scan = {card->disk, checkup,
                        card_has_ftl(card) ? card->ftl.geometry->block_sectors : BATCH_SECTORS,
                        PTHREAD_MUTEX_INITIALIZER};
    size_t tasks = divide_up(card->disk->sectors, TASK_SECTORS);
    uint64_t volume_end = opened->volume.layout.start + opened->volume.layout.sectors;
    progress_begin(progress, "Reading", tasks);
    bool done = parallel_run(
        (struct parallel_job){tasks, scan_part, &scan, sizeof(struct batch), 0, progress}, err);
    progress_end(progress);
    vec_sort(&checkup->blemishes, by_sector);
    if (!done || volume_end <= card->disk->sectors)
        return done;
    uint32_t cut_off = (uint32_t)MIN(volume_end - card->disk->sectors, UINT32_MAX);
    return vec_push(&checkup->blemishes, err,
                    (struct blemish){card->disk->sectors, cut_off, HEALTH_MISSING});
}

/* The index of the first blemish that ends after SECTOR. */
static size_t first_reaching(const struct checkup *checkup, uint64_t sector)
{
    const struct blemish *blemishes = checkup->blemishes.items;
    return partition_point(i, checkup->blemishes.count,
                           blemishes[i].sector + blemishes[i].count <= sector);
}

enum health checkup_health(const struct checkup *checkup, uint64_t first, uint64_t count)
{
    enum health worst = HEALTH_GOOD;
    for (size_t i = first_reaching(checkup, first);
         i < checkup->blemishes.count && checkup->blemishes.items[i].sector < first + count; i++)
        worst = MAX(worst, checkup->blemishes.items[i].health);
    return worst;
}

static bool add_trace(struct checkup *checkup, struct trace trace, struct error *err)
{
    checkup->sectors[trace.where.health] += trace.where.count;
    return checkup->traces.count == MOST_TRACES || vec_push(&checkup->traces, err, trace);
}

/* Blank sectors matter only where a file's bytes should be. */
static bool is_only_blank(enum health health)
{
    return health == HEALTH_UNMAPPED || health == HEALTH_UNWRITTEN;
}

static bool trace_extent(const struct fat_layout *layout, const struct fat_node *node,
                         const struct extent *extent, struct checkup *checkup, struct error *err)
{
    uint64_t start = cluster_sector(layout, extent->cluster),
             end = start + (uint64_t)extent->count * layout->cluster_sectors;
    uint64_t base = (uint64_t)extent->index * cluster_bytes(layout);
    uint64_t size = node->folder ? node->folder->slots.count * SLOT_SIZE + 1 : node->entry.size;
    uint64_t in_use = MIN(end, start + divide_up(size - MIN(size, base), SECTOR_SIZE));
    for (size_t i = first_reaching(checkup, start);
         i < checkup->blemishes.count && checkup->blemishes.items[i].sector < end; i++) {
        struct blemish blemish = checkup->blemishes.items[i];
        uint64_t first = MAX(blemish.sector, start),
                 stop = MIN(blemish.sector + blemish.count, end);
        uint64_t middle = MIN(MAX(first, in_use), stop),
                 offset = base + (first - start) * SECTOR_SIZE;
        struct trace used = {{first, (uint32_t)(middle - first), blemish.health},
                             node,
                             offset,
                             MIN((middle - first) * SECTOR_SIZE, size - offset),
                             NULL};
        struct trace slack = {
            {middle, (uint32_t)(stop - middle), blemish.health}, node, 0, 0, "slack after its end"};
        if ((used.where.count && !add_trace(checkup, used, err)) ||
            (slack.where.count && !is_only_blank(blemish.health) &&
             !add_trace(checkup, slack, err)))
            return false;
    }
    return true;
}

/* The area that SECTOR lies in, and where that ends; NULL within a file or folder. */
static const char *area_of(const struct opened *opened, uint64_t sector, uint64_t *end)
{
    const struct fat_layout *layout = &opened->volume.layout;
    const struct {
        uint64_t end;
        const char *name;
    } areas[] = {{MIN(1, layout->start), "MBR"},     {layout->start, "free space"},
                 {layout->start + 1, "boot sector"}, {layout->fat_start, "reserved sectors"},
                 {layout->root_start, "FAT"},        {layout->data_start, "root folder"}};
    *end = UINT64_MAX;
    if (!has_volume(opened))
        return "no volume";
    for (size_t i = 0; i < COUNT_OF(areas); i++)
        if (sector < areas[i].end) {
            *end = areas[i].end;
            return areas[i].name;
        }
    uint32_t cluster = sector_cluster(layout, sector);
    if (cluster)
        *end = cluster_sector(layout, cluster + 1);
    return fat_owner(&opened->volume, cluster) ? NULL : "free space";
}

static bool trace_areas(const struct opened *opened, struct checkup *checkup, struct error *err)
{
    vec_each (blemish, &checkup->blemishes)
        for (uint64_t sector = blemish->sector, stop = sector + blemish->count, end;
             sector < MIN(stop, opened->card.disk->sectors) && !is_only_blank(blemish->health);
             sector = end) {
            const char *area = area_of(opened, sector, &end);
            end = MIN(end, stop);
            /* Most of a card that is cut short was never written. */
            bool matters = area && (blemish->health != HEALTH_MISSING ||
                                    sector < opened->volume.layout.data_start);
            if (matters && !add_trace(checkup,
                                      (struct trace){.where = {sector, (uint32_t)(end - sector),
                                                               blemish->health},
                                                     .area = area},
                                      err))
                return false;
        }
    return true;
}

/* Some writers leave a block of FF unmapped, so the file's own structure has to tell. */
static bool severity_of(const struct opened *opened, const struct trace *trace,
                        enum severity *severity, struct error *err)
{
    struct measurement measurement = {0};
    bool unmapped = trace->where.health == HEALTH_UNMAPPED;
    if (unmapped && !trace->node->folder &&
        !node_measure(&opened->volume, trace->node, &measurement, err))
        return false;
    *severity =
        unmapped && measurement.verdict != VERDICT_INVALID ? SEVERITY_NOTE : SEVERITY_DAMAGE;
    return true;
}

static void describe_trace(const struct card *card, const struct trace *trace, struct text *text)
{
    struct blemish where = trace->where;
    uint32_t block = card_block_of(card, where.sector);
    if (trace->node) {
        text_add(text, "/", 1);
        fat_add_path(trace->node, text);
        text_add(text, ": ", 2);
    }
    if (trace->area)
        text_printf(text, "%s", trace->area);
    else
        text_printf(text, "bytes %" PRIu64 "-%" PRIu64, trace->offset,
                    trace->offset + trace->length - 1);
    text_printf(text, ": %s (sector %" PRIu64, health_name(where.health), where.sector);
    if (where.count > 1)
        text_printf(text, "-%" PRIu64, where.sector + where.count - 1);
    if (block != NO_BLOCK)
        text_printf(text, ", block %u", block);
    text_add(text, ")", 1);
}

static bool report_traces(const struct opened *opened, struct checkup *checkup, struct error *err)
{
    const uint64_t *sectors = checkup->sectors;
    uint64_t corrected = sectors[HEALTH_CORRECTED] + sectors[HEALTH_CORRECTED_TWICE];
    AUTO_FREE struct text text = {0};
    enum severity severity = SEVERITY_DAMAGE;
    if (corrected || sectors[HEALTH_SUSPECT] || sectors[HEALTH_UNREADABLE])
        add_damage(&checkup->findings, LAYER_ECC,
                   "sectors: %" PRIu64 " corrected, %" PRIu64 " suspect, %" PRIu64 " unreadable",
                   corrected, sectors[HEALTH_SUSPECT], sectors[HEALTH_UNREADABLE]);
    vec_each (trace, &checkup->traces) {
        bool as_before = trace > checkup->traces.items && trace[-1].node == trace->node &&
                         trace[-1].where.health == trace->where.health;
        if (!as_before && !severity_of(opened, trace, &severity, err))
            return false;
        text_cut(&text, 0);
        describe_trace(&opened->card, trace, &text);
        findings_add(&checkup->findings, trace->node ? LAYER_FILES : LAYER_ECC, severity, "%s",
                     text_string(&text));
    }
    return text_check(&text, err);
}

bool check_card(const struct opened *opened, struct checkup *checkup, struct progress *progress,
                struct error *err)
{
    if (!opened_diagnose(opened, &checkup->findings, err) ||
        !scan_surface(opened, checkup, progress, err) || !trace_areas(opened, checkup, err))
        return false;
    vec_each (node, &opened->volume.nodes)
        vec_each (extent, &(*node)->chain)
            if (!trace_extent(&opened->volume.layout, *node, extent, checkup, err))
                return false;
    return report_traces(opened, checkup, err) &&
           (!has_volume(opened) || list_departures(opened, &checkup->findings, err)) &&
           findings_check(&checkup->findings, err);
}

void checkup_free(struct checkup *checkup)
{
    findings_free(&checkup->findings);
    free(checkup->blemishes.items);
    free(checkup->traces.items);
}
