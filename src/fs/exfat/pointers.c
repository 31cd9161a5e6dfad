#include "fs/exfat/pointers.h"

#include "formats/format.h"
#include "volume/volume.h"

/* There is only one on a volume, so it says more than a file's start does. */
enum { HITS_OF_UPCASE = 2 };

/* Fewer zeros occur in any file. */
enum { LEAST_PADDING = 4 };

bool exfat_pointer_of(const struct exfat_set *set, struct exfat_pointer *pointer)
{
    struct exfat_file file;
    if (set->slots[0][0] == TYPE_UPCASE) {
        *pointer = (struct exfat_pointer){.target = TARGET_UPCASE,
                                          .allocation = exfat_slot_allocation(set->slots[0])};
    } else if (exfat_set_decode(set, &file) && file.has_right_checksum) {
        bool is_folder = file_entry_is_folder(&file.entry);
        *pointer = (struct exfat_pointer){.target = is_folder ? TARGET_FOLDER : TARGET_FILE,
                                          .promised = file.entry.promised,
                                          .allocation = file.allocation};
    } else {
        return false;
    }
    return pointer->allocation.cluster >= FIRST_CLUSTER && pointer->allocation.bytes;
}

/* The specification makes every code below 'a' its own capital, and the small letters follow. */
bool exfat_starts_upcase(const uint8_t *sector)
{
    for (size_t code = 0; code <= 'z'; code++)
        if (get_le16(sector + 2 * code) != (code < 'a' ? code : code - 'a' + 'A'))
            return false;
    return true;
}

static uint32_t hits_of_start(const struct exfat_pointer *pointer, const uint8_t *sector)
{
    if (pointer->target == TARGET_UPCASE)
        return exfat_starts_upcase(sector) ? HITS_OF_UPCASE : 0;
    if (pointer->target == TARGET_FOLDER)
        return exfat_sector_has_entries(sector);
    return format_recognise(sector) == pointer->promised;
}

static bool test_start(struct disk *disk, uint64_t start, const struct volume *present,
                       const struct exfat_pointer *pointer, struct exfat_support *support,
                       struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    enum health health;
    if (pointer->target == TARGET_FILE && !pointer->promised)
        return true;
    if (!disk_read(disk, start, 1, sector, &health, err))
        return false;

    /* An empty folder's first slot ends it, whatever follows. */
    size_t telling = pointer->target == TARGET_FOLDER ? SLOT_SIZE : SECTOR_SIZE;
    uint32_t hits = hits_of_start(pointer, sector);
    support->hits += hits;
    if (hits || volume_owner_of_sector(present, start))
        return true;

    if (is_blank(sector, telling))
        support->blanks++;
    else
        support->misses++;
    return true;
}

/* Not every system pads a file, so the lack of padding is no miss. */
static bool test_end(struct disk *disk, uint64_t start, uint64_t size,
                     struct exfat_support *support, struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    enum health health;
    size_t tail = size % SECTOR_SIZE;
    if (!tail || tail > SECTOR_SIZE - LEAST_PADDING)
        return true;
    if (!disk_read(disk, start + size / SECTOR_SIZE, 1, sector, &health, err))
        return false;

    support->hits += sector[tail - 1] && is_filled(sector + tail, SECTOR_SIZE - tail, 0);
    return true;
}

bool exfat_test_pointer(struct disk *disk, struct grid grid, const struct volume *present,
                        const struct exfat_pointer *pointer, struct exfat_support *support,
                        struct error *err)
{
    struct exfat_allocation allocation = pointer->allocation;
    bool is_whole_clusters = allocation.bytes % grid_cluster_bytes(grid) == 0;
    if (!grid_has(grid, allocation.cluster) ||
        (pointer->target == TARGET_FOLDER && !is_whole_clusters)) {
        support->misses++;
        return true;
    }

    uint64_t start = grid_sector(grid, allocation.cluster);
    bool has_known_end = pointer->target == TARGET_FILE && allocation.is_contiguous;
    return test_start(disk, start, present, pointer, support, err) &&
           (!has_known_end || test_end(disk, start, allocation.bytes, support, err));
}
