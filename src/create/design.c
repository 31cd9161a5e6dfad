#include "create/design.h"

#include "create/candidates.h"

#include <strings.h>

static bool has_shape(const struct fat_layout *layout, const struct shape *shape)
{
    uint64_t alignment = MAX(shape->alignment / SECTOR_SIZE, 1);
    return shape_table(shape) == TABLE_MBR && (!shape->bits || shape->bits == layout->bits) &&
           (!shape->cluster || shape->cluster == fat_cluster_bytes(layout)) &&
           layout->start % alignment == 0 && layout->data_start % alignment == 0;
}

uint64_t design_size(const struct design_request *request)
{
    if (request->shape.is_least)
        return candidates_least_size(request);
    if (request->shape.size)
        return request->shape.size / SECTOR_SIZE;
    return request->profile->sectors ? request->profile->sectors : request->capacity;
}

/* How well the best of some candidates did. */
enum outcome { NONE_IS_VALID, FILES_DO_NOT_FIT, FOUND };

static enum outcome try_candidates(const struct design_request *request, uint64_t sectors,
                                   uint32_t largest, struct fat_layout *layout)
{
    struct candidates list = candidates_list(request, sectors, largest);
    enum outcome outcome = NONE_IS_VALID;
    for (const struct fat_plan *plan = list.plans; plan < list.plans + list.count; plan++) {
        if (!fat_layout_for_plan(plan, candidates_end(request, sectors), layout))
            continue;
        if (demand_fits(request->demand, layout))
            return FOUND;
        outcome = FILES_DO_NOT_FIT;
    }
    return outcome;
}

/* Always fails, for a size at which no candidate is valid. */
static bool blame_clusters(const struct design_request *request, uint64_t sectors,
                           struct error *err)
{
    const struct shape *shape = &request->shape;
    uint32_t given = (uint32_t)(shape->cluster / SECTOR_SIZE);
    uint64_t end = candidates_end(request, sectors);
    struct size_text size = size_text(sectors * SECTOR_SIZE);

    struct fat_plan finest =
        candidate_for(request, sectors, shape->bits ? shape->bits : 12, MAX(given, 1));
    uint64_t count = fat_plan_clusters(&finest, end);
    uint64_t least = fat_cluster_limits(finest.bits).least;
    if (!count)
        return fail(err, EINVAL, "%s leaves no room for a cluster after the tables", size.text);
    if (count < least)
        return fail(err, EINVAL,
                    "FAT%u needs at least %" PRIu64 " clusters, and %s has room for only %" PRIu64
                    " of %s",
                    finest.bits, least, size.text, count,
                    size_text((uint64_t)finest.cluster_sectors * SECTOR_SIZE).text);

    struct fat_plan coarsest = candidate_for(request, sectors, shape->bits ? shape->bits : 32,
                                             given ? given : LARGEST_CLUSTER);
    struct size_text cluster = size_text((uint64_t)coarsest.cluster_sectors * SECTOR_SIZE);
    uint64_t most = fat_cluster_limits(coarsest.bits).most;
    count = fat_plan_clusters(&coarsest, end);
    if (count > most)
        return fail(err, EINVAL,
                    "FAT%u takes at most %" PRIu64 " clusters, and %s would have %" PRIu64 " of %s",
                    coarsest.bits, most, size.text, count, cluster.text);
    return fail(err, EINVAL,
                "the clusters of %s are too many for one FAT type and too few for the next",
                size.text);
}

/* Always fails. SECTORS is 0 if no size would hold the files. */
static bool blame_files(const struct design_request *request, uint64_t sectors, struct error *err)
{
    const struct demand *demand = request->demand;
    unsigned bits = request->shape.bits ? request->shape.bits : 32;
    if (!demand_fits_root(demand, bits, MOST_ROOT_ENTRIES))
        return fail(err, ENOSPC, "the root folder needs %u entries, which is too many for FAT%u",
                    demand->root_slots, bits);

    struct size_text files = size_text(demand->clusters[0] * SECTOR_SIZE);
    if (!sectors)
        return fail(err, ENOSPC, "the payload of %s needs more clusters than FAT%u takes",
                    files.text, bits);
    return fail(err, ENOSPC, "the payload of %s does not fit on a card of %s with this layout",
                files.text, size_text(sectors * SECTOR_SIZE).text);
}

static bool check_standard_fit(const struct design_request *request, uint64_t sectors,
                               const struct fat_layout *standard, struct error *err)
{
    const struct demand *demand = request->demand;
    if (standard->bits != 32 && !demand_fits_root(demand, standard->bits, standard->root_entries))
        return fail(err, ENOSPC,
                    "the root folder needs %u entries, and holds %u in the standard format of %s",
                    demand->root_slots, standard->root_entries, request->profile->name);
    return demand_fits(demand, standard) || blame_files(request, sectors, err);
}

static bool try_design(const struct design_request *request, struct design *design,
                       struct error *err)
{
    uint64_t sectors = design_size(request);
    *design = (struct design){.sectors = request->capacity ? request->capacity : sectors,
                              .table = shape_table(&request->shape),
                              .type = request->shape.type};
    if (!sectors)
        return blame_files(request, 0, err);
    if (sectors > design->sectors)
        return fail(err, ENOSPC, "the card has %" PRIu64 " sectors, and this needs %" PRIu64,
                    design->sectors, sectors);
    if (sectors > LARGEST_SIZE / SECTOR_SIZE)
        return fail(err, EINVAL, "a size can be at most %s", size_text(LARGEST_SIZE).text);

    design->is_standard = !request->shape.is_least &&
                          find_standard_format(request, sectors, &design->layout) &&
                          has_shape(&design->layout, &request->shape);
    if (design->is_standard)
        return shape_is_open(&request->shape) ||
               check_standard_fit(request, sectors, &design->layout, err);

    enum outcome outcome = try_candidates(request, sectors, LARGEST_SAFE_CLUSTER, &design->layout);
    bool needs_largest = outcome == NONE_IS_VALID || (outcome != FOUND && request->shape.is_least);
    if (needs_largest)
        outcome = try_candidates(request, sectors, LARGEST_CLUSTER, &design->layout);
    if (outcome == NONE_IS_VALID)
        return blame_clusters(request, sectors, err);
    return outcome == FOUND || blame_files(request, sectors, err);
}

bool design_is_possible(const struct design_request *request)
{
    struct design design;
    struct error ignored;
    return try_design(request, &design, &ignored) && demand_fits(request->demand, &design.layout);
}

/* Whoever says `--type fat32` expects FAT32. A byte such as 0c is often given to any FAT volume, so
 * it only makes its FAT type the first choice. */
static unsigned required_bits(const struct shape *shape)
{
    bool names_fat_type = strncasecmp(shape->type.text, "fat", 3) == 0;
    if (shape->bits || !names_fat_type)
        return shape->bits;
    return fat_bits_of_partition_type(shape->type.byte);
}

bool design_card(const struct design_request *request, struct design *design, struct error *err)
{
    struct design_request nearest = *request;
    nearest.shape.bits = required_bits(&request->shape);
    if (shape_mend(&nearest.shape, err) && try_design(&nearest, design, err)) {
        design->needed_clusters =
            demand_clusters(request->demand, design->layout.bits, design->layout.cluster_sectors);
        return true;
    }

    struct error cause = *err;
    AUTO_FREE struct text options = {0};
    if (!design_find_nearest(&nearest))
        return fail(err, cause.code, "%s; no other size, FAT type or cluster would help",
                    cause.text);
    shape_add_options(&nearest.shape, &options);
    return fail(err, cause.code, "%s; the nearest that works is%s", cause.text,
                text_string(&options));
}

bool design_write_table(const struct design *design, struct disk *disk, struct error *err)
{
    if (design->table == TABLE_NONE)
        return true;
    if (design->table == TABLE_GPT) {
        struct new_gpt gpt = {.disk_id = design->disk_id,
                              .partition_id = design->partition_id,
                              .type = partition_type_guid(&design->type),
                              .partition = fat_layout_range(&design->layout)};
        return gpt_write(disk, &gpt, err);
    }

    uint8_t mbr[SECTOR_SIZE];
    fat_layout_make_mbr(&design->layout, mbr);
    memcpy(mbr + MBR_DISK_SIGNATURE, design->disk_id.bytes, sizeof(uint32_t));
    if (design->type.byte)
        mbr_entry(mbr, 1)[MBR_ENTRY_TYPE] = design->type.byte;
    return disk_write(disk, 0, 1, mbr, err);
}
