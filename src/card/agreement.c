/* Evidence for one reading of a card against another. */
#include "card/open.h"
#include "formats/format.h"

enum { MOST_FILES_SAMPLED = 2000 };

uint32_t folder_start_cluster(const uint8_t *sector, unsigned bits)
{
    struct fat_entry entry = entry_decode(sector, bits);
    return slot_dots(sector) == 1 && slot_dots(sector + SLOT_SIZE) == 2 && entry_is_folder(&entry)
               ? entry.cluster
               : 0;
}

bool looks_like_folder(const uint8_t *sector)
{
    size_t used = 0;
    bool has_zeros = false;
    for (; used < SECTOR_SIZE && sector[used] != SLOT_END; used += SLOT_SIZE) {
        if (!slot_is_plausible(sector + used))
            return false;
        /* Text can pass the tests above, but has no zero bytes, as sizes and long names do. */
        has_zeros |=
            memchr(sector + used + SHORT_NAME_SIZE, 0, SLOT_SIZE - SHORT_NAME_SIZE) != NULL;
    }
    return has_zeros && is_filled(sector + used, SECTOR_SIZE - used, 0);
}

/* A file should start as its extension promises, and somewhere that was written. */
static bool sample_file(const struct fat_volume *volume, const struct fat_node *node,
                        struct agreement *agreement, struct error *err)
{
    const struct format *promised = format_of_extension(node->entry.name + BASE_SIZE);
    uint8_t sector[SECTOR_SIZE];
    enum health health;
    struct fat_file file;
    const struct content *content = fat_content(&file, volume, node);
    if (!content_read_sectors(content, 0, 1, sector, &health, err))
        return false;
    bool starts_rightly = promised && format_recognise(sector) == promised;
    agreement->confirmations += starts_rightly ? 2 : 0;
    agreement->anchors += starts_rightly;
    agreement->faults += !starts_rightly && (promised || health == HEALTH_UNMAPPED);
    /* Most systems pad the last sector with zeros, which bears out the size and chain. */
    size_t tail = node->entry.size % SECTOR_SIZE;
    if (!tail || node->damage.fault)
        return true;
    if (!content_read_sectors(content, node->entry.size / SECTOR_SIZE, 1, sector, &health, err))
        return false;
    bool is_padded = sector[tail - 1] && is_filled(sector + tail, SECTOR_SIZE - tail, 0);
    agreement->confirmations += is_padded;
    agreement->anchors += is_padded;
    return true;
}

bool measure_agreement(const struct fat_volume *volume, struct agreement *agreement,
                       struct error *err)
{
    size_t sampled = 0;
    *agreement = (struct agreement){.faults = fat_count_faults(volume),
                                    .slots_used = volume->slots_used,
                                    .slots_deleted = volume->slots_deleted};
    vec_each (item, &volume->nodes) {
        const struct fat_node *node = *item;
        agreement->newest = MAX(agreement->newest, MAX(node->entry.modified, node->entry.created));
        agreement->confirmations +=
            node->folder ? 2U * node->folder->has_dots : node->entry.size && !node->damage.fault;
        agreement->anchors += node->folder && node->folder->has_dots;
        if (node->entry.size && sampled++ < MOST_FILES_SAMPLED &&
            !sample_file(volume, node, agreement, err))
            return false;
    }
    return true;
}
