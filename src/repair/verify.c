/* Comparing a copy's sectors. verify_files.c has its table and its files. */
#include "repair/verify.h"

#include "base/bounds.h"
#include "base/parallel.h"

bool fail_to_verify(struct error *err)
{
    return fail_within(err, "the output does not read back as it was meant, and is not kept");
}

/* The user may have had to name the input's format, and then the copy needs that help too. */
static bool map_as(struct card *card, const struct flash_request *request, struct error *err)
{
    flash_close(&card->flash);
    card->disk = &card->plain.disk;
    if (request && !flash_open(&card->flash, request, err))
        return false;
    if (card->flash)
        card->disk = &card->flash->disk;
    return true;
}

struct comparison {
    struct disk *copy;

    /* What a plain image is compared with. */
    const struct tally *tally;
    const span_list *doubtful;

    /* What a dump is compared with. */
    struct disk *meant;
    bool holds_doubt;
    _Atomic bool has_doubt;
};

static bool compare_with_tally(void *context, size_t task, void *scratch, struct error *err)
{
    const struct comparison *comparison = context;
    struct batch *found = scratch;
    uint64_t first = (uint64_t)task * BATCH_SECTORS;
    size_t count = MIN(BATCH_SECTORS, comparison->copy->sectors - first);

    bool is_hole = disk_is_hole(comparison->copy, first, count);
    if (is_hole)
        memset(found->health, HEALTH_GOOD, count);
    else if (!disk_read(comparison->copy, first, count, found->data, found->health, err))
        return false;
    if (!tally_matches(comparison->tally, first, is_hole ? NULL : found->data))
        return fail(err, EIO, "its sectors %" PRIu64 "-%" PRIu64 " differ", first,
                    first + count - 1);

    if (!comparison->doubtful->count && is_filled(found->health, count, HEALTH_GOOD))
        return true;
    for (size_t i = 0; i < count; i++) {
        struct span bytes = {.offset = (first + i) * SECTOR_SIZE, .length = SECTOR_SIZE};
        if (spans_touch(comparison->doubtful, bytes) != health_is_damage(found->health[i]))
            return fail(err, EIO, "its mapfile is wrong about sector %" PRIu64, first + i);
    }
    return true;
}

static bool compare_plain(struct exporter *exporter, const struct tally *tally,
                          const span_list *doubtful, struct disk *copy, struct error *err)
{
    struct comparison comparison = {.copy = copy, .tally = tally, .doubtful = doubtful};
    if (copy->sectors != tally->disk.sectors)
        return fail(err, EIO, "it has %" PRIu64 " sectors, and not %" PRIu64, copy->sectors,
                    tally->disk.sectors);

    struct parallel_job job = {.tasks = divide_up(copy->sectors, BATCH_SECTORS),
                               .run = compare_with_tally,
                               .context = &comparison,
                               .scratch_size = sizeof(struct batch),
                               .threads = exporter->target.threads,
                               .progress = exporter->target.progress};
    progress_begin(job.progress, "Verifying", job.tasks);
    return parallel_run(job, err);
}

bool reopen_plain(struct exporter *exporter, const struct card *source, const struct tally *tally,
                  const span_list *doubtful, struct opened *copy, struct error *err)
{
    struct card *card = &copy->card;
    return (exporter_reopen(exporter, &source->options, card, err) && map_as(card, NULL, err) &&
            compare_plain(exporter, tally, doubtful, card->disk, err)) ||
           fail_to_verify(err);
}

struct dump_kind dump_kind_of(const struct flash *flash)
{
    return (struct dump_kind){
        .format = flash->format, .geometry = geometry_of_dump(flash), .ecc = flash->ecc};
}

static bool is_of_kind(const struct flash *flash, struct dump_kind kind)
{
    return is_smartmedia(flash) && equal(flash->format, kind.format) &&
           geometry_of_dump(flash) == kind.geometry;
}

static bool open_as_kind(struct card *card, const struct card *source, struct dump_kind kind,
                         struct error *err)
{
    struct flash_request request = {.image = card->image,
                                    .spares = card->spares,
                                    .format = kind.format,
                                    .card_is_named = true,
                                    .megabytes = kind.geometry->megabytes,
                                    .ecc = kind.ecc,
                                    .volume_end = disk_claimed_end};
    if (!is_of_kind(card->flash, kind) && !map_as(card, &request, err))
        return false;
    if (!is_smartmedia(card->flash))
        return fail(err, EIO, "it is not a dump in the format '%s'", kind.format);

    bool header_is_right;
    if (!readback_has_right_header(card->flash, source->flash, &header_is_right, err))
        return false;
    return header_is_right || fail(err, EIO, "its header differs");
}

bool reopen_dump(struct exporter *exporter, const struct card *source, struct dump_kind kind,
                 struct opened *copy, struct error *err)
{
    struct read_options options = source->options;
    options.ecc = kind.ecc;
    return (exporter_reopen(exporter, &options, &copy->card, err) &&
            open_as_kind(&copy->card, source, kind, err)) ||
           fail_to_verify(err);
}

bool verify_pages(const struct opened *copy, struct dump_checksum meant, struct error *err)
{
    struct dump_checksum found;
    if (!checksum_of_copy(copy->card.flash, &found, err))
        return fail_to_verify(err);
    if (found.sum == meant.sum && found.sectors == meant.sectors)
        return true;
    error_set(err, EIO, "its pages differ");
    return fail_to_verify(err);
}

/* Doubt must stay doubt, and a good sector must need no correction. */
static bool is_as_meant(enum health found, enum health meant)
{
    if (health_is_damage(meant))
        return health_is_damage(found) && (health_is_lost(found) || !health_is_lost(meant));
    if (meant == HEALTH_UNMAPPED && found == HEALTH_MISSING)
        return true; /* in a zone that has too few good blocks */
    return found == HEALTH_GOOD || found == HEALTH_UNMAPPED;
}

static bool compare_with_disk(void *context, size_t task, void *scratch, struct error *err)
{
    struct comparison *comparison = context;
    struct batch *found = scratch, *meant = found + 1;
    uint64_t first = (uint64_t)task * BATCH_SECTORS;
    size_t count = MIN(BATCH_SECTORS, comparison->meant->sectors - first);
    if (!disk_read(comparison->copy, first, count, found->data, found->health, err) ||
        !disk_read(comparison->meant, first, count, meant->data, meant->health, err))
        return false;

    for (size_t i = 0; i < count; i++) {
        if (memcmp(found->data + i * SECTOR_SIZE, meant->data + i * SECTOR_SIZE, SECTOR_SIZE) != 0)
            return fail(err, EIO, "its sector %" PRIu64 " differs", first + i);
        if (comparison->holds_doubt && !is_as_meant(found->health[i], meant->health[i]))
            return fail(err, EIO, "its sector %" PRIu64 " is %s, and not %s", first + i,
                        health_name(found->health[i]), health_name(meant->health[i]));
    }
    if (health_is_damage(worst_health(meant->health, count)))
        comparison->has_doubt = true;
    return true;
}

bool verify_sectors(const struct opened *copy, struct disk *meant, const struct flash *source,
                    bool *has_doubt, struct error *err)
{
    const struct flash *flash = copy->card.flash;
    struct comparison comparison = {
        .copy = copy->card.disk, .meant = meant, .holds_doubt = !flash->is_rom};
    struct parallel_job job = {.tasks = divide_up(meant->sectors, BATCH_SECTORS),
                               .run = compare_with_disk,
                               .context = &comparison,
                               .scratch_size = 2 * sizeof(struct batch)};
    if (!parallel_run(job, err) || (!flash->is_rom && !check_other_blocks(flash, source, err)))
        return fail_to_verify(err);
    *has_doubt = comparison.has_doubt;
    return true;
}
