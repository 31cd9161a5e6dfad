#include "create/candidates.h"

/* In sectors. */
enum {
    USUAL_ALIGNMENT = 2048, /* 1 MB, as every partitioning tool has it */
    SMALL_CARD = 8192,      /* up to 4 MB, for which that would cost too much */
    SMALL_ALIGNMENT = 32,
    USUAL_CLUSTER = 4,
};

enum { USUAL_ROOT_ENTRIES = 512 };

/* Drives and their emulators know a floppy disk by these fields of its boot sector. */
static const struct floppy {
    uint32_t sectors, track_sectors, cluster_sectors, root_entries;
    uint8_t media;
} floppies[] = {
    {.sectors = 720, .track_sectors = 9, .cluster_sectors = 2, .root_entries = 112, .media = 0xFD},
    {.sectors = 1440, .track_sectors = 9, .cluster_sectors = 2, .root_entries = 112, .media = 0xF9},
    {.sectors = 2400,
     .track_sectors = 15,
     .cluster_sectors = 1,
     .root_entries = 224,
     .media = 0xF9},
    {.sectors = 2880,
     .track_sectors = 18,
     .cluster_sectors = 1,
     .root_entries = 224,
     .media = 0xF0},
    {.sectors = 5760,
     .track_sectors = 36,
     .cluster_sectors = 2,
     .root_entries = 240,
     .media = 0xF0},
};

static const struct floppy *floppy_of(const struct design_request *request, uint64_t sectors)
{
    if (request->profile->sectors || request->shape.table != TABLE_NONE)
        return NULL;
    for (size_t i = 0; i < COUNT_OF(floppies); i++)
        if (floppies[i].sectors == sectors)
            return &floppies[i];
    return NULL;
}

bool find_standard_format(const struct design_request *request, uint64_t sectors,
                          struct fat_layout *standard)
{
    struct error unfit;
    return request->profile->sectors == sectors &&
           profile_layout(request->profile, request->write_block, standard, &unfit);
}

/* What the user or the profile says that the card is aligned to, in sectors, or else 0. */
static uint32_t stated_alignment(const struct design_request *request)
{
    if (request->shape.alignment)
        return (uint32_t)(request->shape.alignment / SECTOR_SIZE);
    if (request->profile->sectors)
        return profile_alignment(request->profile, request->write_block);
    return request->write_block;
}

static uint64_t volume_start(const struct design_request *request, uint64_t sectors)
{
    enum table_kind table = shape_table(&request->shape);
    uint32_t alignment = stated_alignment(request);
    if (!alignment)
        alignment = sectors <= SMALL_CARD ? SMALL_ALIGNMENT : USUAL_ALIGNMENT;
    if (table == TABLE_NONE)
        return 0;
    return divide_up(table == TABLE_GPT ? 1 + GPT_COPY_SECTORS : 1, alignment) * alignment;
}

/* The sectors that the table takes after the volume. */
static uint64_t tail_sectors(const struct design_request *request)
{
    return shape_table(&request->shape) == TABLE_GPT ? GPT_COPY_SECTORS : 0;
}

static struct chs geometry_for(const struct design_request *request, uint64_t sectors)
{
    const struct floppy *floppy = floppy_of(request, sectors);
    if (request->chs.heads)
        return request->chs;
    if (request->profile->sectors == sectors)
        return request->profile->chs;
    if (floppy)
        return (struct chs){.heads = 2, .sectors = floppy->track_sectors};

    /* An MBR counts 1,024 cylinders, and these make each a megabyte. */
    if (sectors <= GIB / SECTOR_SIZE)
        return (struct chs){.heads = 64, .sectors = 32};
    return (struct chs){.heads = 255, .sectors = 63};
}

struct fat_plan candidate_for(const struct design_request *request, uint64_t sectors, unsigned bits,
                              uint32_t cluster_sectors)
{
    const struct floppy *floppy = floppy_of(request, sectors);
    uint32_t usual_entries = floppy ? floppy->root_entries : USUAL_ROOT_ENTRIES;
    uint64_t needed_entries = divide_up(request->demand->root_slots, SECTOR_SLOTS) * SECTOR_SLOTS;
    uint32_t alignment = stated_alignment(request);
    if (!alignment)
        alignment = sectors <= SMALL_CARD ? 1 : cluster_sectors;

    return (struct fat_plan){
        .start = volume_start(request, sectors),
        .bits = bits,
        .cluster_sectors = cluster_sectors,
        .root_entries = (uint32_t)MIN(MAX(usual_entries, needed_entries), MOST_ROOT_ENTRIES),
        .alignment = alignment,
        .media = floppy ? floppy->media : MEDIA_FIXED,
        .chs = geometry_for(request, sectors),
    };
}

static unsigned usual_bits(const struct design_request *request, uint64_t sectors)
{
    struct fat_layout standard;
    unsigned promised = fat_bits_of_partition_type(request->shape.type.byte);
    if (promised)
        return promised;
    if (find_standard_format(request, sectors, &standard))
        return standard.bits;
    if (sectors < 10 * MIB / SECTOR_SIZE)
        return 12;
    return sectors < 512 * MIB / SECTOR_SIZE ? 16 : 32;
}

static uint32_t usual_cluster(const struct design_request *request, uint64_t sectors, unsigned bits)
{
    const struct floppy *floppy = floppy_of(request, sectors);
    uint64_t bytes = sectors * SECTOR_SIZE;
    struct fat_layout standard;
    if (find_standard_format(request, sectors, &standard))
        return standard.cluster_sectors;
    if (bits != 32)
        return floppy ? floppy->cluster_sectors : USUAL_CLUSTER;

    if (bytes <= 260 * MIB)
        return 1;
    uint32_t cluster = 8;
    while (cluster < LARGEST_SAFE_CLUSTER && bytes > cluster * GIB)
        cluster *= 2;
    return cluster;
}

/* Adds those of one FAT type, from its usual cluster outwards, and none above LARGEST that the
 * shape does not ask for. */
static void add_candidates(struct candidates *list, const struct design_request *request,
                           uint64_t sectors, unsigned bits, uint32_t largest)
{
    uint32_t given = (uint32_t)(request->shape.cluster / SECTOR_SIZE);
    if (given) {
        list->plans[list->count++] = candidate_for(request, sectors, bits, given);
        return;
    }

    uint32_t usual = usual_cluster(request, sectors, bits);
    for (unsigned step = 0; step < CLUSTER_SIZES; step++) {
        if (usual << step <= largest)
            list->plans[list->count++] = candidate_for(request, sectors, bits, usual << step);
        if (step && usual >> step)
            list->plans[list->count++] = candidate_for(request, sectors, bits, usual >> step);
    }
}

struct candidates candidates_list(const struct design_request *request, uint64_t sectors,
                                  uint32_t largest)
{
    static const unsigned others[FAT_TYPES] = {16, 32, 12};
    struct candidates list = {0};
    unsigned first = request->shape.bits ? request->shape.bits : usual_bits(request, sectors);
    add_candidates(&list, request, sectors, first, largest);
    for (size_t i = 0; i < FAT_TYPES && !request->shape.bits; i++)
        if (others[i] != first)
            add_candidates(&list, request, sectors, others[i], largest);
    return list;
}

/* The least size for any of the candidates that a card of LIKE sectors has, or 0 if none will do.
 */
static uint64_t least_size_like(const struct design_request *request, uint64_t like,
                                uint32_t largest)
{
    struct candidates list = candidates_list(request, like, largest);
    uint64_t least = 0;
    for (const struct fat_plan *plan = list.plans; plan < list.plans + list.count; plan++) {
        struct cluster_limits limits = fat_cluster_limits(plan->bits);
        uint64_t clusters = demand_clusters(request->demand, plan->bits, plan->cluster_sectors);
        if (clusters > limits.most ||
            !demand_fits_root(request->demand, plan->bits, plan->root_entries))
            continue;

        uint64_t sectors = fat_plan_end(plan, MAX(clusters, limits.least)) + tail_sectors(request);
        least = least ? MIN(least, sectors) : sectors;
    }
    return least;
}

uint64_t candidates_least_size(const struct design_request *request)
{
    uint64_t small = least_size_like(request, SMALL_CARD, LARGEST_SAFE_CLUSTER);
    if (small && small <= SMALL_CARD)
        return small;

    uint64_t large = least_size_like(request, SMALL_CARD + 1, LARGEST_SAFE_CLUSTER);
    if (!large)
        large = least_size_like(request, SMALL_CARD + 1, LARGEST_CLUSTER);
    return large ? MAX(large, SMALL_CARD + 1) : 0;
}

uint64_t candidates_end(const struct design_request *request, uint64_t sectors)
{
    return sectors - MIN(sectors, tail_sectors(request));
}
