/* Comparing a card's layout with the shape that it should have. */
#include "create/verify.h"

#include <stdarg.h>

struct comparison {
    const struct opened *opened;
    const struct shape *shape;
    enum table_kind table; /* the card's */
    string_list *differences;
};

PRINTF_LIKE(3, 4)
static bool differs(const struct comparison *comparison, struct error *err, const char *format, ...)
{
    char text[200];
    va_list values;
    va_start(values, format);
    vsnprintf(text, sizeof text, format, values);
    va_end(values);
    return string_list_take(comparison->differences, format_string(err, "layout: %s", text), err);
}

/* A card may be larger than the image that was written to it. The volume then shows the size. */
static bool compare_size(const struct comparison *comparison, struct error *err)
{
    const struct volume_layout *layout = &comparison->opened->layout;
    const struct shape *shape = comparison->shape;
    uint64_t wanted = shape->size / SECTOR_SIZE;
    uint64_t held = comparison->opened->card.disk->sectors;
    if (!wanted || held == wanted)
        return true;

    uint64_t used = range_end(volume_range(layout));
    if (comparison->table == TABLE_GPT)
        used += GPT_COPY_SECTORS;

    /* A volume stops short where one more cluster would be too many for its type, or would move
     * the others to the next boundary. */
    bool is_full =
        layout->fat_bits && layout->grid.clusters == fat_cluster_limits(layout->fat_bits).most;
    uint64_t slack = 2 * (layout->grid.cluster_sectors + 1) +
                     MAX(shape->alignment / SECTOR_SIZE, DEFAULT_WRITE_BLOCK);
    if (is_full)
        slack += wanted / FAT_EXCESS_DIVISOR;
    if (held > wanted && used <= wanted && wanted - used <= slack)
        return true;
    return differs(comparison, err, "the size is %" PRIu64 " bytes, and should be %" PRIu64,
                   MIN(held, used) * SECTOR_SIZE, shape->size);
}

static bool compare_volume(const struct comparison *comparison, struct error *err)
{
    const struct volume_layout *layout = &comparison->opened->layout;
    const struct shape *shape = comparison->shape;
    if (shape->bits && shape->bits != layout->fat_bits &&
        !differs(comparison, err, "the volume is %s, and should be FAT%u", layout->type,
                 shape->bits))
        return false;

    uint64_t cluster = grid_cluster_bytes(layout->grid);
    return !shape->cluster || shape->cluster == cluster ||
           differs(comparison, err, "a cluster has %s, and should have %s", size_text(cluster).text,
                   size_text(shape->cluster).text);
}

/* Without a partition, only the clusters can be out of line. */
static bool compare_alignment(const struct comparison *comparison, struct error *err)
{
    const struct volume_layout *layout = &comparison->opened->layout;
    uint32_t alignment = (uint32_t)(comparison->shape->alignment / SECTOR_SIZE);
    uint64_t start = layout->start;
    if (!start) {
        start = layout->grid.data_start;
        alignment = fat_data_alignment(alignment);
    }
    return !alignment || start % alignment == 0 ||
           differs(comparison, err, "the %s at sector %" PRIu64 ", which is no multiple of %u",
                   layout->start ? "partition starts" : "clusters start", start, alignment);
}

static bool compare_table(const struct comparison *comparison, struct error *err)
{
    const struct partition *partition = &comparison->opened->room.partition;
    const struct shape *shape = comparison->shape;
    if (shape->table && shape->table != comparison->table &&
        !differs(comparison, err, "the partition table is %s, and should be %s",
                 table_name(comparison->table), table_name(shape->table)))
        return false;
    if (!shape->type.text[0])
        return true;

    bool has_type = comparison->table == TABLE_GPT
                        ? guid_equal(&partition->gpt_type, &shape->type.guid)
                        : comparison->table == TABLE_MBR && partition->type == shape->type.byte;
    return has_type ||
           differs(comparison, err, "the volume is in no partition of type %s", shape->type.text);
}

bool verify_shape(const struct opened *opened, const struct shape *shape, string_list *differences,
                  struct error *err)
{
    struct shape mended = *shape;
    struct comparison comparison = {
        .opened = opened, .shape = shape, .table = TABLE_NONE, .differences = differences};
    if (opened->room.is_listed)
        comparison.table = opened->room.partition.type == TYPE_GPT ? TABLE_GPT : TABLE_MBR;

    return shape_mend(&mended, err) && compare_size(&comparison, err) &&
           compare_volume(&comparison, err) && compare_alignment(&comparison, err) &&
           compare_table(&comparison, err);
}
