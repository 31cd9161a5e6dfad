/* What the first pass remembers of where files and folders seem to start, so that the steps which
 * look for those need not read the rest of the card again. */
#include "base/bounds.h"
#include "recover/pass.h"
#include "recover/pass/stretch.h"

/* One bit of `signatures` stands for so many sectors, which are a page of the host's cache. */
enum { SIGNATURE_SECTORS = 8 };
_Static_assert(STRETCH_SECTORS % (64 * SIGNATURE_SECTORS) == 0,
               "threads that examine different stretches must not share a word of the bitmap");

/* The bits of a byte of `landmarks`. Each file system has one for its folders. */
enum { LANDMARK_FILE = 1, LANDMARK_FIRST_SYSTEM = 2 };

/* A volume's boot sector and tables lie within this, even on the largest cards. */
#define SYSTEM_AREA (64 * MIB / SECTOR_SIZE)

static uint8_t folder_landmark(size_t system_index)
{
    return (uint8_t)(LANDMARK_FIRST_SYSTEM << system_index);
}

bool sightings_open(struct recovery *recovery, struct error *err)
{
    struct sightings *seen = &recovery->sightings;
    uint64_t sectors = recovery->space.disk.sectors;
    seen->signatures = allocate(bitmap_words(divide_up(sectors, SIGNATURE_SECTORS)),
                                sizeof *seen->signatures, err);
    seen->landmarks = allocate(divide_up(sectors, BATCH_SECTORS), 1, err);
    return seen->signatures && seen->landmarks;
}

const struct format *sightings_note(struct recovery *recovery, uint64_t sector,
                                    const uint8_t *bytes, bool is_unowned)
{
    struct sightings *seen = &recovery->sightings;
    const struct format *format = format_recognise(bytes);
    if (format)
        bitmap_put(seen->signatures, sector / SIGNATURE_SECTORS, true);
    if (format && format_may_be_inner(format, bytes, SECTOR_SIZE))
        format = NULL;
    if (!is_unowned)
        return format;

    uint8_t *landmarks = &seen->landmarks[sector / BATCH_SECTORS];
    if (format)
        *landmarks |= LANDMARK_FILE;
    const struct file_system *system;
    for (size_t i = 0; (system = file_system_at(i)); i++)
        if (system->folder_trait && system->folder_trait(bytes, recovery_card_bytes(recovery)))
            *landmarks |= folder_landmark(i);
    return format;
}

uint64_t next_signature(const struct recovery *recovery, uint64_t first, uint64_t end)
{
    const uint64_t *signatures = recovery->sightings.signatures;
    uint64_t pages = divide_up(end, SIGNATURE_SECTORS);
    for (uint64_t page = first / SIGNATURE_SECTORS; page < pages; page = (page | 63) + 1) {
        uint64_t bits = signatures[page / 64] >> page % 64;
        if (!bits)
            continue;
        uint64_t sector = (page + (uint64_t)__builtin_ctzll(bits)) * SIGNATURE_SECTORS;
        return MIN(MAX(sector, first), end);
    }
    return end;
}

/* The card as a file system sees it while it looks for an earlier format. Whatever has no landmark
 * passes for a hole, which such a search steps over. All sectors can still be read. */
struct sieve {
    struct disk disk;
    struct disk *below;
    const uint8_t *landmarks;
    uint8_t wanted;        /* Bits of `landmarks`. */
    uint64_t shown_in_all; /* So many sectors at the start are never passed over. */
};

static bool sieve_read(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                       enum health *health, struct error *err)
{
    return disk_read(((struct sieve *)disk)->below, first, count, data, health, err);
}

static bool sieve_is_hole(struct disk *disk, uint64_t first, uint64_t count)
{
    const struct sieve *sieve = (struct sieve *)disk;
    if (first < sieve->shown_in_all)
        return disk_is_hole(sieve->below, first, count);

    for (uint64_t batch = first / BATCH_SECTORS; batch * BATCH_SECTORS < first + count; batch++)
        if (sieve->landmarks[batch] & sieve->wanted)
            return false;
    return true;
}

/* The first sector of the first batch that has one of the WANTED landmarks, or NO_SECTOR. */
static uint64_t first_landmark(const struct recovery *recovery, uint8_t wanted)
{
    for (uint64_t sector = 0; sector < recovery->space.disk.sectors; sector += BATCH_SECTORS)
        if (recovery->sightings.landmarks[sector / BATCH_SECTORS] & wanted)
            return sector;
    return NO_SECTOR;
}

bool infer_earlier_layout(struct recovery *recovery, size_t system_index,
                          struct volume_layout *layout, struct error *err)
{
    static const struct disk_ops ops = {.read = sieve_read, .is_hole = sieve_is_hole};
    const struct file_system *system = file_system_at(system_index);
    const struct volume *present = recovery->opened->volume;
    if (!system->infer_earlier_layout)
        return true;
    if (!system->folder_trait)
        return system->infer_earlier_layout(present, layout, err);

    /* An earlier format is known only by the folders that it has left. */
    uint64_t first_folder = first_landmark(recovery, folder_landmark(system_index));
    if (first_folder == NO_SECTOR)
        return true;

    /* The search reads the disk of the volume that it is given, so that is opened once more. */
    struct sieve sieve = {.disk = {.ops = &ops, .sectors = present->disk->sectors},
                          .below = present->disk,
                          .landmarks = recovery->sightings.landmarks,
                          .wanted = LANDMARK_FILE | folder_landmark(system_index),
                          .shown_in_all = UINT64_MAX};
    AUTO(volume_close) struct volume *sieved = NULL;
    if (!volume_open(&sieved, &sieve.disk, &present->layout, present->options, err))
        return false;

    sieve.shown_in_all = MIN(first_folder, SYSTEM_AREA);
    return system->infer_earlier_layout(sieved, layout, err);
}
