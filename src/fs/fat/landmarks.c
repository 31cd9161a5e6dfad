/* Recognising the sectors of FAT folders, and reading them with no volume open. */
#include "base/bounds.h"
#include "fs/fat/interface.h"
#include "fs/fat/listing.h"

uint32_t fat_folder_start_cluster(const uint8_t *sector, unsigned bits)
{
    struct fat_entry entry = fat_entry_decode(sector, bits);
    bool has_dots = slot_dots(sector) == 1 && slot_dots(sector + SLOT_SIZE) == 2;
    return has_dots && fat_entry_is_folder(&entry) ? entry.cluster : 0;
}

bool fat_looks_like_folder(const uint8_t *sector)
{
    size_t used = 0;
    bool has_zeros = false;
    for (; used < SECTOR_SIZE && sector[used] != SLOT_END; used += SLOT_SIZE) {
        if (!slot_is_plausible(sector + used))
            return false;

        /* Text can pass the test above, but has no zero bytes, as sizes and long names do. */
        if (memchr(sector + used + SHORT_NAME_SIZE, 0, SLOT_SIZE - SHORT_NAME_SIZE))
            has_zeros = true;
    }
    return has_zeros && is_filled(sector + used, SECTOR_SIZE - used, 0);
}

/* Quiet sound and padding can pass for entries, but hardly for ones that fit the card. */
static bool has_real_entries(const uint8_t *sector, uint64_t card_bytes)
{
    bool has_one = false;
    for (const uint8_t *slot = sector; slot < sector + SECTOR_SIZE && *slot; slot += SLOT_SIZE) {
        struct fat_entry entry = fat_entry_decode(slot, 16);
        if (slot_is_long_name(slot))
            has_one |= slot[0] != SLOT_DELETED || slot[1];
        else if (entry.size > card_bytes || (entry.size && !fat_entry_decode(slot, 32).cluster))
            return false;
        else
            has_one |= entry.cluster || entry.modified;
    }
    return has_one;
}

enum trait fat_folder_trait(const uint8_t *sector, uint64_t card_bytes)
{
    if (fat_folder_start_cluster(sector, 16) || fat_folder_start_cluster(sector, 32))
        return TRAIT_FOLDER_START;
    return fat_looks_like_folder(sector) && has_real_entries(sector, card_bytes) ? TRAIT_FOLDER_PART
                                                                                 : 0;
}

bool fat_last_use(struct disk *disk, const struct volume_layout *common, uint64_t *used_at,
                  struct error *err)
{
    struct fat_layout layout = fat_layout_of(common);
    uint8_t table[SECTOR_SIZE], root[SECTOR_SIZE];
    enum health health;
    uint64_t root_start =
        layout.bits == 32 ? fat_cluster_sector(&layout, layout.root_cluster) : layout.root_start;
    *used_at = 0;
    if (!disk_read(disk, layout.fat_start, 1, table, &health, err) ||
        !disk_read(disk, root_start, 1, root, &health, err))
        return false;
    if (table[0] != layout.media || table[1] != 0xFF || !fat_looks_like_folder(root))
        return true;

    for (const uint8_t *slot = root; slot < root + SECTOR_SIZE && *slot; slot += SLOT_SIZE) {
        struct fat_entry stored = fat_entry_decode(slot, layout.bits);
        struct file_entry entry = fat_entry_for_readers(&stored);
        if (!(stored.attributes & ATTRIBUTE_LABEL))
            *used_at = MAX(*used_at, 1 + file_entry_newest(&entry));
    }
    return true;
}

static bool add_loose_entries(struct listing *listing, const uint8_t *sector, uint32_t folder,
                              loose_entry_list *entries, struct error *err)
{
    for (const uint8_t *slot = sector; slot < sector + SECTOR_SIZE; slot += SLOT_SIZE) {
        if (!listing_feed(listing, slot) || listing->entry.attributes & ATTRIBUTE_LABEL ||
            entries->count == MAX_ENTRIES)
            continue;

        struct loose_entry loose = {.entry = fat_entry_for_readers(&listing->entry),
                                    .folder = folder,
                                    .is_deleted = listing->deleted};
        if (!vec_push(entries, err, loose))
            return false;
        vec_last(entries)->name = text_take(&listing->name, err);
        if (!vec_last(entries)->name)
            return false;
    }
    return true;
}

/* The root is the only folder that starts in the middle of a block, after the FATs. Cards that have
 * such blocks are too small for FAT32. */
bool fat_read_loose_entries(const uint8_t *sectors, size_t count, const struct charset *charset,
                            loose_entry_list *entries, struct error *err)
{
    AUTO(listing_close) struct listing listing = {.charset = charset, .bits = 16};
    uint32_t folder = LOOSE_ROOT;
    for (size_t i = 0; i < count; i++) {
        const uint8_t *sector = sectors + i * SECTOR_SIZE;
        if (!fat_looks_like_folder(sector))
            continue;

        uint32_t start = fat_folder_start_cluster(sector, listing.bits);
        if (start)
            folder = start;
        else if (i == 0)
            folder = LOOSE_UNKNOWN_FOLDER;
        if (!add_loose_entries(&listing, sector, folder, entries, err))
            return false;
    }
    return true;
}
