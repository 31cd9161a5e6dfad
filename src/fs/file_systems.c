#include "fs/file_systems.h"

/* Each names a struct file_system. They are asked in this order. FAT has no signature, and claims
 * every boot sector, so it comes last. */
#define FILE_SYSTEMS(X) X(exfat_file_system) X(fat_file_system)

#define DECLARE(name) extern const struct file_system name;
#define LIST(name) &(name),
FILE_SYSTEMS(DECLARE)

static const struct file_system *const file_systems[] = {FILE_SYSTEMS(LIST)};

const struct file_system *file_system_at(size_t index)
{
    return index < COUNT_OF(file_systems) ? file_systems[index] : NULL;
}

static const struct file_system *claimant_of(const uint8_t *sector)
{
    size_t index = 0;
    while (index + 1 < COUNT_OF(file_systems) && !file_systems[index]->claims_boot_sector(sector))
        index++;
    return file_systems[index];
}

bool read_boot_sector(struct disk *disk, uint64_t start, struct volume_layout *layout,
                      struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    enum health health;
    if (!disk_read(disk, start, 1, sector, &health, err))
        return false;
    if (health_is_lost(health))
        return fail(err, EBADMSG, "boot sector: sector %" PRIu64 " is %s", start,
                    health_name(health));
    return claimant_of(sector)->read_layout(disk, start, sector, layout, err) ||
           fail_within(err, "boot sector");
}

static bool has_boot_sector(const struct found_layout *found)
{
    return found->source == LAYOUT_FOUND_BOOT_SECTOR || found->source == LAYOUT_BACKUP;
}

/* An earlier format's folders may be many, and still say nothing of what the card holds now. */
static bool is_better(const struct found_layout *candidate, const struct found_layout *best)
{
    if (!candidate->layout.system || !best->layout.system)
        return candidate->layout.system;
    if (has_boot_sector(candidate) != has_boot_sector(best))
        return has_boot_sector(candidate);
    return candidate->score > best->score;
}

bool infer_layout(const struct layout_request *request, struct found_layout *found,
                  struct error *err)
{
    *found = (struct found_layout){0};
    for (size_t i = 0; i < COUNT_OF(file_systems); i++) {
        struct found_layout candidate = {0};
        if (!file_systems[i]->infer_layout)
            continue;
        if (!file_systems[i]->infer_layout(request, &candidate, err))
            return false;
        if (is_better(&candidate, found))
            *found = candidate;
    }
    return true;
}

enum trait folder_trait_of(const uint8_t *sector, uint64_t card_bytes)
{
    enum trait trait = 0;
    for (size_t i = 0; i < COUNT_OF(file_systems) && !trait; i++)
        if (file_systems[i]->folder_trait)
            trait = file_systems[i]->folder_trait(sector, card_bytes);
    return trait;
}
