#include "card/evidence.h"

#include "card/card.h"
#include "fs/file_systems.h"

/* A file that is not what it was tried as says nothing, but a failing host must stop the run. */
static bool is_only_content(const struct error *err)
{
    return error_is_content(err) || err->code == EINVAL;
}

/* Random bytes may look like a partition table's entries, but not with its signature too. */
static bool read_signed_table(struct disk *disk, struct partition_table *table, struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    enum health health;
    return disk_read(disk, 0, 1, sector, &health, err) &&
           (!has_boot_signature(sector) || partitions_read(disk, table, err));
}

/* Cards of SmartMedia's and SD's standard formats start their volume early, at any sector. Other
 * tools start it at a power of two. Returns the next such place after SECTOR, or 0 at the end. */
static uint64_t next_usual_start(uint64_t sector)
{
    enum { LAST_EARLY_START = 256, LAST_ALIGNED_START = 32768 };
    if (sector < LAST_EARLY_START)
        return sector + 1;
    return sector < LAST_ALIGNED_START ? 2 * sector : 0;
}

/* A card that has lost its MBR still shows where it starts, by a boot sector that gives its own
 * place. How far the card reaches is not known, since other partitions may have followed. */
static bool find_boot_sector_in_place(struct disk *disk, bool *found, struct error *err)
{
    *found = false;
    for (uint64_t at = 1; at && at < disk->sectors && !*found; at = next_usual_start(at)) {
        struct volume_layout layout;
        if (read_boot_sector(disk, at, &layout, err))
            *found = layout.declared_start == at;
        else if (!is_only_content(err))
            return false;
    }
    return true;
}

static bool claim_of_plain(const struct image *image, struct card_claim *claim, struct error *err)
{
    AUTO_FREE struct partition_table table = {0};
    struct plain_disk plain;
    uint64_t end;
    plain_disk_init(&plain, image);
    if (!read_signed_table(&plain.disk, &table, err) || !disk_claimed_end(&plain.disk, &end, err))
        return false;

    vec_each (partition, &table.partitions)
        end = MAX(end, partition->start + partition->sectors);
    if (!end)
        return find_boot_sector_in_place(&plain.disk, &claim->starts_card, err);

    claim->starts_card = true;
    claim->is_whole = end <= plain.disk.sectors && !table.chain_broken;
    claim->bytes = table.chain_broken ? 0 : end * SECTOR_SIZE;
    return true;
}

/* Any piece of a dump has blocks with addresses, but only a whole one has room for its volume. */
static bool claim_of_dump(const struct image *image, struct flash *flash, struct card_claim *claim,
                          struct error *err)
{
    uint64_t end = 0;
    if (flash->blocks && !disk_claimed_end(&flash->disk, &end, err))
        return false;

    claim->is_whole =
        end > 0 && end <= flash->disk.sectors && !flash_count_role(flash, BLOCK_ABSENT);

    /* Pages without their spare areas are recognised only by the CIS at their start. */
    bool has_cis = flash->cis_block != NO_BLOCK || !flash->blocks;
    claim->starts_card = claim->is_whole || has_cis;
    claim->bytes = claim->is_whole ? image->size : 0;
    return true;
}

static bool find_claim(const struct image *image, struct card_claim *claim, struct error *err)
{
    AUTO(flash_close) struct flash *flash = NULL;
    struct flash_request request = {
        .image = image, .format = "auto", .volume_end = disk_claimed_end};
    *claim = (struct card_claim){0};
    if (image->size < SECTOR_SIZE)
        return true;
    if (!flash_open(&flash, &request, err))
        return is_only_content(err);
    return flash ? claim_of_dump(image, flash, claim, err) : claim_of_plain(image, claim, err);
}

/* A chain of extended tables that leads out of the image could list a volume anywhere. */
static bool expects_volume(const struct image *image, uint64_t offset, bool *expects,
                           struct error *err)
{
    AUTO_FREE struct partition_table table = {0};
    struct plain_disk plain;
    plain_disk_init(&plain, image);
    if (!read_signed_table(&plain.disk, &table, err))
        return false;

    *expects = table.chain_broken;
    vec_each (partition, &table.partitions)
        if (partition->start * SECTOR_SIZE == offset)
            *expects = true;
    return true;
}

const struct card_evidence card_evidence = {.claim = find_claim, .expects_volume = expects_volume};
