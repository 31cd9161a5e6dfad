#include "check/check.h"

#include "base/parallel.h"
#include "formats/format.h"

#include <pthread.h>

enum { TASK_BATCHES = 8, TASK_SECTORS = TASK_BATCHES * BATCH_SECTORS, MOST_PLACES = 100000 };

struct scan {
    struct disk *disk;
    struct check_result *checked;
    uint32_t grain; /* no flaw crosses a multiple of this, so each has one physical block */
    pthread_mutex_t lock;
};

static bool note_flaws(struct scan *scan, uint64_t first, const enum health *health, size_t count,
                       struct error *err)
{
    bool done = true;
    pthread_mutex_lock(&scan->lock);
    for (uint32_t start = 0, end; done && start < count; start = end) {
        for (end = start + 1; end < count && end % scan->grain && health[end] == health[start];)
            end++;
        if (health[start] != HEALTH_GOOD)
            done = vec_push(&scan->checked->flaws, err,
                            (struct sector_run){first + start, end - start, health[start]});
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
             !note_flaws(scan, first, batch->health, count, err)))
            return false;
    }
    return true;
}

static int by_sector(const void *a, const void *b)
{
    return COMPARE(((const struct sector_run *)a)->sector, ((const struct sector_run *)b)->sector);
}

static bool scan_surface(const struct opened *opened, struct check_result *checked,
                         struct progress *progress, struct error *err)
{
    const struct card *card = &opened->card;
    struct scan scan = {card->disk, checked,
                        card_map(card) ? card->flash->block_sectors : BATCH_SECTORS,
                        PTHREAD_MUTEX_INITIALIZER};
    size_t tasks = divide_up(card->disk->sectors, TASK_SECTORS);
    uint64_t volume_end = opened->layout.start + opened->layout.sectors;
    progress_begin(progress, "Reading", tasks);
    bool done = parallel_run(
        (struct parallel_job){tasks, scan_part, &scan, sizeof(struct batch), 0, progress}, err);
    progress_end(progress);
    vec_sort(&checked->flaws, by_sector);
    if (!done || volume_end <= card->disk->sectors)
        return done;
    uint32_t cut_off = (uint32_t)MIN(volume_end - card->disk->sectors, UINT32_MAX);
    return vec_push(&checked->flaws, err,
                    (struct sector_run){card->disk->sectors, cut_off, HEALTH_MISSING});
}

/* The index of the first flaw that ends after SECTOR. */
static size_t first_reaching(const struct check_result *checked, uint64_t sector)
{
    const struct sector_run *flaws = checked->flaws.items;
    return partition_point(i, checked->flaws.count, flaws[i].sector + flaws[i].count <= sector);
}

enum health checked_health(const struct check_result *checked, uint64_t first, uint64_t count)
{
    enum health worst = HEALTH_GOOD;
    for (size_t i = first_reaching(checked, first);
         i < checked->flaws.count && checked->flaws.items[i].sector < first + count; i++)
        worst = MAX(worst, checked->flaws.items[i].health);
    return worst;
}

static bool add_place(struct check_result *checked, struct damage_place place, struct error *err)
{
    checked->sectors[place.where.health] += place.where.count;
    return checked->places.count == MOST_PLACES || vec_push(&checked->places, err, place);
}

/* Blank sectors matter only where a file's bytes should be. */
static bool is_only_blank(enum health health)
{
    return health == HEALTH_UNMAPPED || health == HEALTH_UNWRITTEN;
}

static bool place_in_extent(const struct volume_layout *layout, const struct node *node,
                            const struct run *extent, struct check_result *checked,
                            struct error *err)
{
    uint64_t start = grid_sector(layout->grid, extent->start),
             end = start + extent->count * layout->grid.cluster_sectors;
    uint64_t base = extent->index * grid_cluster_bytes(layout->grid);
    uint64_t size = node->is_folder ? folder_summarise(node).bytes_used : node_size(node);
    uint64_t in_use = MIN(end, start + divide_up(size - MIN(size, base), SECTOR_SIZE));
    for (size_t i = first_reaching(checked, start);
         i < checked->flaws.count && checked->flaws.items[i].sector < end; i++) {
        struct sector_run flaw = checked->flaws.items[i];
        uint64_t first = MAX(flaw.sector, start), stop = MIN(flaw.sector + flaw.count, end);
        uint64_t middle = MIN(MAX(first, in_use), stop),
                 offset = base + (first - start) * SECTOR_SIZE;
        struct damage_place used = {{first, (uint32_t)(middle - first), flaw.health},
                                    node,
                                    offset,
                                    MIN((middle - first) * SECTOR_SIZE, size - offset),
                                    NULL};
        struct damage_place slack = {
            {middle, (uint32_t)(stop - middle), flaw.health}, node, 0, 0, "slack after its end"};
        if (used.where.count && !add_place(checked, used, err))
            return false;
        if (slack.where.count && !is_only_blank(flaw.health) && !add_place(checked, slack, err))
            return false;
    }
    return true;
}

/* The area that SECTOR lies in, and where that ends; NULL within a file or folder. */
static const char *area_of(const struct opened *opened, uint64_t sector, uint64_t *end)
{
    const struct volume_layout *layout = &opened->layout;
    *end = UINT64_MAX;
    if (!has_volume(opened))
        return "no volume";
    if (sector < layout->start) {
        *end = sector ? layout->start : 1;
        return sector ? "free space" : "MBR";
    }

    uint32_t cluster = grid_cluster(layout->grid, sector);
    if (cluster)
        *end = grid_sector(layout->grid, cluster + 1);
    if (volume_owner(opened->volume, cluster))
        return NULL;
    const char *structure = volume_area(opened->volume, sector, end);
    return structure ? structure : "free space";
}

static bool place_in_areas(const struct opened *opened, struct check_result *checked,
                           struct error *err)
{
    vec_each (flaw, &checked->flaws)
        for (uint64_t sector = flaw->sector, stop = sector + flaw->count, end;
             sector < MIN(stop, opened->card.disk->sectors) && !is_only_blank(flaw->health);
             sector = end) {
            const char *area = area_of(opened, sector, &end);
            end = MIN(end, stop);
            /* Most of a card that is cut short was never written. */
            bool matters =
                area && (flaw->health != HEALTH_MISSING || sector < opened->layout.grid.data_start);
            if (matters && !add_place(checked,
                                      (struct damage_place){
                                          .where = {sector, (uint32_t)(end - sector), flaw->health},
                                          .area = area},
                                      err))
                return false;
        }
    return true;
}

/* Some writers leave a block of FF unmapped, so the file's own structure has to tell. */
static bool severity_of(const struct damage_place *place, enum severity *severity,
                        struct error *err)
{
    struct measurement measurement = {0};
    bool unmapped = place->where.health == HEALTH_UNMAPPED;
    if (unmapped && !place->node->is_folder &&
        !format_measure(node_content(&(struct node_reader){0}, place->node), &measurement, err))
        return false;
    *severity =
        unmapped && measurement.verdict != VERDICT_INVALID ? SEVERITY_NOTE : SEVERITY_DAMAGE;
    return true;
}

static void describe_place(const struct card *card, const struct damage_place *place,
                           struct text *text)
{
    struct sector_run where = place->where;
    uint32_t block = card_block_of(card, where.sector);
    if (place->node) {
        text_add(text, "/", 1);
        node_add_path(place->node, text);
        text_add(text, ": ", 2);
    }
    if (place->area)
        text_printf(text, "%s", place->area);
    else
        text_printf(text, "bytes %" PRIu64 "-%" PRIu64, place->offset,
                    place->offset + place->length - 1);
    text_printf(text, ": %s (sector %" PRIu64, health_name(where.health), where.sector);
    if (where.count > 1)
        text_printf(text, "-%" PRIu64, where.sector + where.count - 1);
    if (block != NO_BLOCK)
        text_printf(text, ", block %u", block);
    text_add(text, ")", 1);
}

static bool report_places(const struct opened *opened, struct check_result *checked,
                          struct error *err)
{
    const uint64_t *sectors = checked->sectors;
    uint64_t corrected = sectors[HEALTH_CORRECTED] + sectors[HEALTH_CORRECTED_TWICE];
    AUTO_FREE struct text text = {0};
    enum severity severity = SEVERITY_DAMAGE;
    if (corrected || sectors[HEALTH_SUSPECT] || sectors[HEALTH_UNREADABLE])
        add_damage(&checked->findings, LAYER_ECC,
                   "sectors: %" PRIu64 " corrected, %" PRIu64 " suspect, %" PRIu64 " unreadable",
                   corrected, sectors[HEALTH_SUSPECT], sectors[HEALTH_UNREADABLE]);
    vec_each (place, &checked->places) {
        bool as_before = place > checked->places.items && place[-1].node == place->node &&
                         place[-1].where.health == place->where.health;
        if (!as_before && !severity_of(place, &severity, err))
            return false;
        text_cut(&text, 0);
        describe_place(&opened->card, place, &text);
        findings_add(&checked->findings, place->node ? LAYER_FILES : LAYER_ECC, severity, "%s",
                     text_string(&text));
    }
    return text_check(&text, err);
}

bool check_card(const struct opened *opened, struct check_result *checked,
                struct progress *progress, struct error *err)
{
    if (!opened_diagnose(opened, &checked->findings, err) ||
        !scan_surface(opened, checked, progress, err) || !place_in_areas(opened, checked, err))
        return false;
    volume_each_node (node, opened->volume)
        vec_each (extent, &node->chain)
            if (!place_in_extent(&opened->layout, node, extent, checked, err))
                return false;
    return report_places(opened, checked, err) &&
           (!has_volume(opened) || list_departures(opened, &checked->findings, err)) &&
           findings_check(&checked->findings, err);
}

void check_result_free(struct check_result *checked)
{
    findings_free(&checked->findings);
    free(checked->flaws.items);
    free(checked->places.items);
}
