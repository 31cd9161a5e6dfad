/* Comparing a volume with the standard format of its card. */
#include "fs/fat/layout.h"
#include "identity/profile.h"

struct comparison {
    const char *profile; /* its name */
    struct findings *findings;
};

static void compare(struct comparison with, const char *field, uint64_t is, uint64_t should_be)
{
    if (is != should_be)
        add_note(with.findings, LAYER_FORMAT, "%s: %" PRIu64 ", where %s has %" PRIu64, field, is,
                 with.profile, should_be);
}

static void compare_with_standard(const struct fat_layout *layout,
                                  const struct fat_layout *standard, const char *profile,
                                  struct findings *findings)
{
    struct comparison with = {.profile = profile, .findings = findings};
    compare(with, "the boot sector's position", layout->start, standard->start);
    compare(with, "bytes per sector", layout->sector_size, standard->sector_size);
    compare(with, "sectors per cluster", layout->cluster_sectors, standard->cluster_sectors);
    compare(with, "reserved sectors", layout->reserved_sectors, standard->reserved_sectors);
    compare(with, "number of FATs", layout->fat_count, standard->fat_count);
    compare(with, "root entries", layout->root_entries, standard->root_entries);
    compare(with, "total sectors", layout->sectors, standard->sectors);
    compare(with, "media byte", layout->media, standard->media);
    compare(with, "sectors per FAT", layout->fat_sectors, standard->fat_sectors);
    compare(with, "sectors per track", layout->track_sectors, standard->track_sectors);
    compare(with, "heads", layout->heads, standard->heads);
    compare(with, "hidden sectors", layout->hidden_sectors, standard->hidden_sectors);
    compare(with, "FAT type", layout->bits, standard->bits);
}

bool profile_standard_layout(const struct profile *profile, uint32_t write_block,
                             struct volume_layout *layout)
{
    struct fat_layout standard;
    struct error unfit;
    if (!profile_layout(profile, write_block, &standard, &unfit))
        return false;
    *layout = fat_layout_for_readers(&standard);
    return true;
}

void profile_list_departures(const struct profile *profile, uint32_t write_block,
                             const struct volume_layout *layout, struct findings *findings)
{
    struct volume_layout standard;
    if (!profile_standard_layout(profile, write_block, &standard))
        return;
    if (layout->system != standard.system) {
        add_note(findings, LAYER_FORMAT, "the volume is %s, where %s has %s", layout->type,
                 profile->name, standard.type);
        return;
    }

    /* A NAND card is held to every field, and an SSM card only to its FAT type and alignment. */
    struct fat_layout is = fat_layout_of(layout);
    struct fat_layout should_be = fat_layout_of(&standard);
    if (profile->geometry && !is.start)
        add_note(findings, LAYER_FORMAT, "there is no MBR, as when a PC formats the card");
    if (profile->geometry)
        compare_with_standard(&is, &should_be, profile->name, findings);
    if (profile->family == FAMILY_SSM && is.bits != should_be.bits)
        add_note(findings, LAYER_FORMAT, "FAT type: %u, where %s has %u", is.bits, profile->name,
                 should_be.bits);
    if (write_block && is.data_start % write_block)
        add_note(findings, LAYER_FORMAT,
                 "the data area is not aligned to the write block of %u sectors", write_block);
}
