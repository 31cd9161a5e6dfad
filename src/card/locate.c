/* Finding the volume on a card, and saying which layer is at fault if there is none. */
#include "card/open.h"

/* The first bytes of x86 jumps, with which a boot sector begins. */
enum { SHORT_JUMP = 0xEB, NEAR_JUMP = 0xE9 };

/* Finds the first partition that has a volume, or tries only number WANTED if that is not 0. If
 * none has one, ERR is that of the first that was tried. */
static bool search_partitions(struct disk *disk, const struct partition_table *table,
                              uint32_t wanted, struct volume_layout *layout, uint32_t *number,
                              struct error *err)
{
    /* An EFI system partition seldom holds the user's files, so it is tried last. */
    enum { PASS_ORDINARY, PASS_EFI_SYSTEM, PASSES };
    struct error later;
    bool tried = false;
    for (int pass = PASS_ORDINARY; pass < PASSES; pass++)
        vec_each (partition, &table->partitions) {
            bool is_due = partition->is_efi_system == (pass == PASS_EFI_SYSTEM);
            if (!is_due || (wanted && partition->number != wanted))
                continue;

            struct error *cause = tried ? &later : err;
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

/* Always fails, for a card that has neither partitions nor a volume at sector 0. AS_BOOT_SECTOR
 * says why that sector is no boot sector, which is worth telling only if it looks like one. */
static bool blame_first_sector(struct disk *disk, const struct error *as_boot_sector,
                               struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    enum health health;
    if (!disk_read(disk, 0, 1, sector, &health, err))
        return false;
    if (has_boot_signature(sector) && (sector[0] == SHORT_JUMP || sector[0] == NEAR_JUMP))
        return fail(err, EBADMSG, "%s", as_boot_sector->text);

    bool is_absent = health_is_lost_in_file(health) || health == HEALTH_UNMAPPED;
    return fail(err, EBADMSG, "partition table: sector 0 is %s",
                is_absent ? health_name(health) : "neither an MBR nor a FAT boot sector");
}

/* WANTED is as `partition` in struct read_options. Boot code can look like a partition table, and
 * an MBR can keep a boot sector's fields, so sector 0 is tried as both. */
static bool locate(struct disk *disk, uint32_t wanted, struct volume_layout *layout,
                   uint32_t *number, struct error *err)
{
    AUTO_FREE struct partition_table table = {0};
    if (wanted == UNPARTITIONED)
        wanted = 0;
    else if (!partitions_read(disk, &table, err))
        return false;

    /* A volume at sector 0 may stand in for partition 1, but not for a later one. */
    bool has_table = table.partitions.count > 0;
    if (has_table || wanted > 1) {
        if (search_partitions(disk, &table, wanted, layout, number, err))
            return wanted || prefer_later(disk, layout, number, err);
        if (wanted > 1 || !error_is_content(err))
            return false;
    }

    struct error unpartitioned;
    *number = 0;
    if (read_boot_sector(disk, 0, layout, &unpartitioned))
        return true;
    if (!error_is_content(&unpartitioned)) {
        *err = unpartitioned;
        return false;
    }

    /* With a table, ERR already says what is wrong with its partition. */
    if (has_table)
        return false;
    return blame_first_sector(disk, &unpartitioned, err);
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

/* The part of the range that lies beyond MAP is left out. */
static void mark_possible(struct use_map map, uint64_t start, uint64_t sectors)
{
    if (start < map.sectors)
        memset(map.uses + start, USE_POSSIBLE, MIN(sectors, map.sectors - start));
}

enum sector_use *card_sector_uses(const struct card *card, const struct volume *volume,
                                  uint64_t sectors, struct error *err)
{
    struct disk *disk = card->flash ? &card->flash->disk : card->disk;
    AUTO_FREE struct partition_table table = {0};
    if (!partitions_read(disk, &table, err))
        return NULL;
    struct use_map map = {.uses = allocate(sectors, sizeof *map.uses, err), .sectors = sectors};
    if (!map.uses)
        return NULL;

    /* Sector 0, the partition tables and the other partitions are not the volume's to judge. */
    mark_possible(map, 0, volume ? 1 : disk->sectors);
    vec_each (partition, &table.partitions)
        if (!volume || partition->start != volume->layout.start)
            mark_possible(map, partition->start, partition->sectors);
    for (size_t i = 0; i < table.record_count; i++)
        mark_possible(map, table.records[i].start, table.records[i].sectors);

    if (volume)
        volume_mark_uses(volume, map);
    return map.uses;
}
