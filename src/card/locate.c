/* Finding the volume on a card, and saying which layer is at fault if there is none. */
#include "card/open.h"

static bool search_partitions(struct disk *disk, const struct partition_table *table,
                              uint32_t wanted, struct volume_layout *layout, uint32_t *number,
                              struct error *err)
{
    struct error later;
    bool tried = false;
    for (int efi_system = 0; efi_system < 2; efi_system++)
        vec_each (partition, &table->partitions) {
            struct error *cause = tried ? &later : err;
            if ((wanted && partition->number != wanted) || partition->is_efi_system != efi_system)
                continue;
            *number = partition->number;
            if (read_boot_sector(disk, partition->start, layout, cause))
                return true;
            if (!error_is_content(cause)) {
                *err = *cause;
                return false;
            }
            tried = true;
        }
    if (!tried)
        error_set(err, EINVAL, "partition table: there is no partition %u; `ssmfs info` lists them",
                  wanted);
    return false;
}

static bool last_use(struct disk *disk, const struct volume_layout *layout, uint64_t *used_at,
                     struct error *err)
{
    *used_at = 0;
    return !layout->system->last_use || layout->system->last_use(disk, layout, used_at, err);
}

bool read_volume_under_table(struct disk *disk, struct volume_layout *layout, uint64_t *used_at,
                             struct error *err)
{
    *used_at = 0;
    return read_boot_sector(disk, 0, layout, err) ? last_use(disk, layout, used_at, err)
                                                  : error_is_content(err);
}

/* A device that formats the whole card may leave the old partition's entry, and a tool that
 * partitions it may leave the old boot sector's fields. The volume that was used later is shown. */
static bool prefer_later(struct disk *disk, struct volume_layout *layout, uint32_t *number,
                         struct error *err)
{
    struct volume_layout whole;
    uint64_t whole_used_at, used_at = 0;
    if (!read_volume_under_table(disk, &whole, &whole_used_at, err) ||
        (whole_used_at && !last_use(disk, layout, &used_at, err)))
        return false;
    if (whole_used_at && used_at && whole_used_at >= used_at) {
        *layout = whole;
        *number = 0;
    }
    return true;
}

static bool locate(struct disk *disk, uint32_t wanted, struct volume_layout *layout,
                   uint32_t *number, struct error *err)
{
    AUTO_FREE struct partition_table table = {0};
    uint8_t sector[SECTOR_SIZE];
    enum health health;
    if (wanted != UNPARTITIONED && !partitions_read(disk, &table, err))
        return false;
    wanted = wanted == UNPARTITIONED ? 0 : wanted;
    /* Boot code can look like a partition table, and an MBR can keep a boot sector's fields. */
    struct error unpartitioned;
    if ((table.partitions.count || wanted > 1) &&
        search_partitions(disk, &table, wanted, layout, number, err))
        return wanted || prefer_later(disk, layout, number, err);
    if (wanted > 1 || (table.partitions.count && !error_is_content(err)))
        return false;
    *number = 0;
    if (read_boot_sector(disk, 0, layout, &unpartitioned))
        return true;
    if (!error_is_content(&unpartitioned))
        *err = unpartitioned;
    if (table.partitions.count || !error_is_content(&unpartitioned) ||
        !disk_read(disk, 0, 1, sector, &health, err))
        return false;
    if (has_boot_signature(sector) && (sector[0] == 0xEB || sector[0] == 0xE9))
        return fail(err, EBADMSG, "%s", unpartitioned.text);
    return fail(err, EBADMSG, "partition table: sector 0 is %s",
                health >= HEALTH_UNWRITTEN || health == HEALTH_UNMAPPED
                    ? health_name(health)
                    : "neither an MBR nor a FAT boot sector");
}

bool disk_claimed_end(struct disk *disk, uint64_t *end, struct error *err)
{
    struct volume_layout layout;
    uint32_t number;
    bool found = locate(disk, 0, &layout, &number, err);
    *end = found ? layout.start + layout.sectors : 0;
    return found || error_is_content(err);
}

bool card_has_sectors(const struct card *card, struct error *err)
{
    return !card_is_shuffled(card) ||
           fail(err, EBADMSG,
                "container: this is a physical dump without spare areas, so its blocks have no "
                "addresses and their order is unknown; dump again with " NANDDUMP_COMMAND
                ", give the spares with --spare, or let `ssmfs recover` piece the "
                "photographs together");
}

static const char *advice(const struct card *card)
{
    if (!card->flash)
        return "it is no NAND dump either; if it is a damaged card, try `ssmfs recover`";
    if (card->flash->advice)
        return card->flash->advice;
    return "the block map is valid, so try `ssmfs recover`, or `ssmfs convert --to logical` for "
           "the sectors";
}

bool card_locate_volume(const struct card *card, struct volume_layout *layout, uint32_t *partition,
                        struct error *err)
{
    if (!card_has_sectors(card, err))
        return false;
    if (locate(card->disk, card->options.partition, layout, partition, err))
        return true;
    struct error cause = *err;
    if (error_is_content(err))
        error_set(err, cause.code, "%s; %s", cause.text, advice(card));
    return false;
}

enum sector_use *card_sector_uses(const struct card *card, const struct volume *volume,
                                  uint64_t sectors, struct error *err)
{
    struct disk *disk = card->flash ? &card->flash->disk : card->disk;
    AUTO_FREE struct partition_table table = {0};
    enum sector_use *uses = partitions_read(disk, &table, err) ? allocate(sectors, 1, err) : NULL;
    if (!uses)
        return NULL;
    memset(uses, USE_POSSIBLE, volume ? 1 : MIN(sectors, disk->sectors));
    vec_each (partition, &table.partitions)
        if ((!volume || partition->start != volume->layout.start) && partition->start < sectors)
            memset(uses + partition->start, USE_POSSIBLE,
                   MIN(partition->sectors, sectors - partition->start));
    for (size_t i = 0; i < table.record_count; i++)
        if (table.records[i].start < sectors)
            memset(uses + table.records[i].start, USE_POSSIBLE,
                   MIN(table.records[i].sectors, sectors - table.records[i].start));
    if (volume)
        volume_mark_uses(volume, (struct use_map){uses, sectors});
    return uses;
}
