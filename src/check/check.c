#include "check/check.h"

#include "base/parallel.h"
#include "formats/format.h"

#include <pthread.h>

/* How much a thread reads as one task. */
enum { TASK_BATCHES = 8, TASK_SECTORS = TASK_BATCHES * BATCH_SECTORS };

/* Places beyond so many are only counted. */
enum { MOST_PLACES = 100000 };

/* What the threads that read the card share. */
struct scan {
    const struct opened *opened;
    struct check_result *checked;
    pthread_mutex_t lock; /* guards the list of flaws */
};

/* No flaw crosses a multiple of this, so each has one physical block. */
static uint32_t grain_of(const struct card *card)
{
    return card_map(card) ? card->flash->block_sectors : BATCH_SECTORS;
}

bool check_note_health(const struct opened *opened, struct check_result *checked, uint64_t first,
                       const enum health *health, size_t count, struct error *err)
{
    uint64_t sectors = opened->card.disk->sectors;
    uint32_t grain = grain_of(&opened->card);
    count = (size_t)MIN(count, sectors - MIN(sectors, first));
    if (worst_health(health, count) == HEALTH_GOOD)
        return true;

    for (uint32_t start = 0, end; start < count; start = end) {
        end = start + 1;
        while (end < count && end % grain && health[end] == health[start])
            end++;
        struct sector_run run = {
            .sector = first + start, .count = end - start, .health = health[start]};
        if (run.health != HEALTH_GOOD && !vec_push(&checked->flaws, err, run))
            return false;
    }
    return true;
}

static bool scan_part(void *context, size_t task, void *scratch, struct error *err)
{
    struct scan *scan = context;
    struct batch *batch = scratch;
    struct disk *disk = scan->opened->card.disk;
    uint32_t grain = grain_of(&scan->opened->card);
    uint64_t start = (uint64_t)task * TASK_SECTORS;
    uint64_t end = MIN(start + TASK_SECTORS, disk->sectors);
    if (disk_is_hole(disk, start, end - start))
        return true;

    for (uint64_t first = start; first < end; first += grain) {
        size_t count = MIN(grain, end - first);
        if (!disk_read(disk, first, count, batch->data, batch->health, err))
            return false;
        if (is_filled(batch->health, count, HEALTH_GOOD))
            continue;

        pthread_mutex_lock(&scan->lock);
        bool is_noted =
            check_note_health(scan->opened, scan->checked, first, batch->health, count, err);
        pthread_mutex_unlock(&scan->lock);
        if (!is_noted)
            return false;
    }
    return true;
}

static int by_sector(const void *a, const void *b)
{
    return COMPARE(((const struct sector_run *)a)->sector, ((const struct sector_run *)b)->sector);
}

/* Reads every sector, and fills the list of flaws. */
static bool scan_surface(const struct opened *opened, struct check_result *checked,
                         struct progress *progress, struct error *err)
{
    struct scan scan = {.opened = opened, .checked = checked, .lock = PTHREAD_MUTEX_INITIALIZER};
    struct parallel_job job = {.tasks = divide_up(opened->card.disk->sectors, TASK_SECTORS),
                               .run = scan_part,
                               .context = &scan,
                               .scratch_size = sizeof(struct batch),
                               .progress = progress};

    progress_begin(progress, "Reading", job.tasks);
    bool done = parallel_run(job, err);
    progress_end(progress);
    return done;
}

/* What the volume has beyond the end of the image is one last flaw. */
static bool note_cut_off(const struct opened *opened, struct check_result *checked,
                         struct error *err)
{
    const struct card *card = &opened->card;
    uint64_t end = volume_end(&opened->layout);
    if (end <= card->disk->sectors)
        return true;
    struct sector_run cut_off = {.sector = card->disk->sectors,
                                 .count = (uint32_t)MIN(end - card->disk->sectors, UINT32_MAX),
                                 .health = HEALTH_MISSING};
    return vec_push(&checked->flaws, err, cut_off);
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

/* Places the flaws that lie in one run of a node's clusters. */
static bool place_in_run(const struct volume_layout *layout, const struct node *node,
                         const struct run *run, struct check_result *checked, struct error *err)
{
    uint64_t start = grid_sector(layout->grid, run->start);
    uint64_t end = start + run->count * layout->grid.cluster_sectors;

    /* The node's bytes may end within the run, or before it. The rest is slack. */
    uint64_t bytes_before = run->index * grid_cluster_bytes(layout->grid);
    uint64_t size = node->is_folder ? folder_summarise(node).bytes_used
                                    : node_size(node) - node_entry(node).unwritten;
    uint64_t bytes_left = size - MIN(size, bytes_before);
    uint64_t used_end = MIN(end, start + divide_up(bytes_left, SECTOR_SIZE));

    for (size_t i = first_reaching(checked, start);
         i < checked->flaws.count && checked->flaws.items[i].sector < end; i++) {
        struct sector_run flaw = checked->flaws.items[i];
        uint64_t first = MAX(flaw.sector, start);
        uint64_t stop = MIN(flaw.sector + flaw.count, end);
        uint64_t first_slack = MIN(MAX(first, used_end), stop);

        uint64_t offset = bytes_before + (first - start) * SECTOR_SIZE;
        struct damage_place used = {
            .where = {.sector = first,
                      .count = (uint32_t)(first_slack - first),
                      .health = flaw.health},
            .node = node,
            .offset = offset,
            .length = MIN((first_slack - first) * SECTOR_SIZE, size - offset),
        };
        if (used.where.count && !add_place(checked, used, err))
            return false;

        struct damage_place slack = {
            .where = {.sector = first_slack,
                      .count = (uint32_t)(stop - first_slack),
                      .health = flaw.health},
            .node = node,
            .area = "slack after its end",
        };
        if (slack.where.count && !is_only_blank(flaw.health) && !add_place(checked, slack, err))
            return false;
    }
    return true;
}

/* Names the area that SECTOR lies in, or returns NULL within a file or folder. *END gets a later
 * sector, up to which the answer is the same. */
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

/* Places the parts of FLAW that lie outside files and folders. */
static bool place_flaw_in_areas(const struct opened *opened, struct sector_run flaw,
                                struct check_result *checked, struct error *err)
{
    uint64_t stop = flaw.sector + flaw.count;
    uint64_t sector = flaw.sector;
    while (sector < MIN(stop, opened->card.disk->sectors)) {
        uint64_t end;
        const char *area = area_of(opened, sector, &end);
        end = MIN(end, stop);

        /* Missing free space is not reported: most of a card that is cut short was never written.
         */
        bool matters =
            area && (flaw.health != HEALTH_MISSING || sector < opened->layout.grid.data_start);
        struct damage_place place = {
            .where = {.sector = sector, .count = (uint32_t)(end - sector), .health = flaw.health},
            .area = area,
        };
        if (matters && !add_place(checked, place, err))
            return false;
        sector = end;
    }
    return true;
}

static bool place_flaws(const struct opened *opened, struct check_result *checked,
                        struct error *err)
{
    vec_each (flaw, &checked->flaws)
        if (!is_only_blank(flaw->health) && !place_flaw_in_areas(opened, *flaw, checked, err))
            return false;

    volume_each_node (node, opened->volume)
        vec_each (run, &node->chain)
            if (!place_in_run(&opened->layout, node, run, checked, err))
                return false;
    return true;
}

/* Some writers leave a block unmapped if all its bytes are FF. An unmapped place is therefore
 * damage only if the file's own structure is broken. */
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
    if (corrected || sectors[HEALTH_SUSPECT] || sectors[HEALTH_UNREADABLE])
        add_damage(&checked->findings, LAYER_ECC,
                   "sectors: %" PRIu64 " corrected, %" PRIu64 " suspect, %" PRIu64 " unreadable",
                   corrected, sectors[HEALTH_SUSPECT], sectors[HEALTH_UNREADABLE]);

    AUTO_FREE struct text text = {0};
    enum severity severity = SEVERITY_DAMAGE;
    vec_each (place, &checked->places) {
        /* Judging a place can mean reading its whole file, so a like place reuses the answer. */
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

bool check_begin(const struct opened *opened, struct check_result *checked, struct error *err)
{
    return opened_diagnose(opened, &checked->findings, err);
}

bool check_conclude(const struct opened *opened, struct check_result *checked, struct error *err)
{
    vec_sort(&checked->flaws, by_sector);
    if (!note_cut_off(opened, checked, err) || !place_flaws(opened, checked, err) ||
        !report_places(opened, checked, err))
        return false;
    if (has_volume(opened) && !check_departures(opened, &checked->findings, err))
        return false;
    return findings_check(&checked->findings, err);
}

bool check_card(const struct opened *opened, struct check_result *checked,
                struct progress *progress, struct error *err)
{
    return check_begin(opened, checked, err) && scan_surface(opened, checked, progress, err) &&
           check_conclude(opened, checked, err);
}

void check_result_free(struct check_result *checked)
{
    findings_free(&checked->findings);
    free(checked->flaws.items);
    free(checked->places.items);
}
