/* Recognising a SmartMedia or xD dump, and opening it as the card that it is. */
#include "base/bounds.h"
#include "base/text.h"
#include "disk/plain.h"
#include "flash/smartmedia/probe.h"
#include "flash/smartmedia/update.h"

static const char *const format_names[] = {
    [DUMP_AUTO] = "auto",   [DUMP_LOGICAL] = "logical", [DUMP_RAW] = "raw",   [DUMP_SMC] = "smc",
    [DUMP_SPLIT] = "split", [DUMP_MAME] = "mame",       [DUMP_BARE] = "bare",
};

static const char *const format_titles[] = {
    [DUMP_RAW] = "raw NAND dump",
    [DUMP_SMC] = "raw NAND dump with an .smc header",
    [DUMP_SPLIT] = "raw NAND dump with a separate spare file",
    [DUMP_MAME] = "raw NAND dump with MAME's older header",
    [DUMP_BARE] = "physical NAND dump without spare areas",
};

static void faults_free(struct reader_faults **faults)
{
    if (*faults)
        free((*faults)->pages.items);
    free(*faults);
}

static void ftl_close(struct flash *flash)
{
    struct ftl *ftl = (struct ftl *)flash;
    free(ftl->state);
    free(ftl->zones);
    faults_free(&ftl->faults);
    if (ftl->writer)
        free(ftl->writer->unmapped_in_files);
    free(ftl->writer);
}

static const struct flash_ops ops = {
    .read_block = ftl_read_block,
    .diagnose = ftl_diagnose,
    .close = ftl_close,
    .is_fit_for_writing = ftl_is_fit_for_writing,
    .has_room = ftl_has_room,
    .tidy = ftl_tidy,
    .write_cis = ftl_write_cis,
    .write_repaired = ftl_write_repaired,
};

const struct ftl *ftl_of(const struct flash *flash)
{
    return flash && flash->ops == &ops && flash->blocks ? (const struct ftl *)flash : NULL;
}

bool is_smartmedia(const struct flash *flash)
{
    return ftl_of(flash);
}

/* Closes *FLASH, and starts it anew for DUMP. */
static struct ftl *create(struct flash **flash, const struct dump *dump, struct error *err)
{
    const struct geometry *geometry = dump->geometry;
    flash_close(flash);
    struct ftl *ftl = flash_create(flash, sizeof *ftl, &ops, err);
    if (!ftl)
        return NULL;

    ftl->dump = *dump;
    ftl->geometry = geometry;
    ftl->flash.format = format_names[dump->format];
    ftl->flash.title = format_titles[dump->format];
    ftl->flash.page_bytes = geometry_is_paired(geometry) ? CHUNK_SIZE : SECTOR_SIZE;
    ftl->flash.block_sectors = geometry->block_sectors;
    ftl->flash.zone_blocks = ZONE_BLOCKS;
    ftl->flash.block_count = geometry->blocks;
    ftl->flash.card_sectors = geometry_logical_sectors(geometry);
    ftl->flash.is_rom = geometry->is_rom;
    ftl->flash.has_spare_file = dump->spares;
    return ftl;
}

/* How the ECC is read, and what the samples said of it. */
struct ecc_choice {
    enum ecc_mode mode;
    bool detected, failing;
};

static bool open_mapped(struct flash **flash, const struct dump *dump, struct ecc_choice ecc,
                        struct error *err)
{
    static const struct disk_ops disk_ops = {.read = ftl_disk_read,
                                             .write = ftl_disk_write,
                                             .flush = ftl_disk_flush,
                                             .foresee = ftl_disk_foresee};
    struct ftl *ftl = create(flash, dump, err);
    if (!ftl)
        return false;

    ftl->flash.disk = (struct disk){.ops = &disk_ops, .sectors = ftl->flash.card_sectors};
    ftl->flash.ecc = dump->geometry->is_rom ? ECC_OFF : ecc.mode;
    ftl->ecc_detected = ecc.detected;
    ftl->ecc_failing = ecc.failing;
    if (!ftl_build_map(ftl, err))
        return false;

    if (ecc.failing)
        ftl->flash.advice =
            "nearly every ECC fails, so dump again with " NANDDUMP_COMMAND ", or try --ecc off";
    else if (flash_count_role(*flash, BLOCK_ABSENT))
        ftl->flash.advice = "the dump is cut short; try `ssmfs recover`";
    return true;
}

/* A dump that was cut short can pass for a smaller card, until its partition table is read. A
 * volume fills at least nine tenths of its card. */
static const struct geometry *larger_card(const struct geometry *small, uint64_t volume_end)
{
    const struct geometry *large =
        geometry_holding(small->block_sectors, volume_end, small->is_rom);
    if (!large || large->blocks <= small->blocks)
        return NULL;
    uint64_t capacity = geometry_logical_sectors(large);
    return volume_end <= capacity && volume_end >= capacity / 10 * 9 ? large : NULL;
}

/* Opens the dump with the ECC mode that a sample of it shows, unless the user chose another. */
static bool open_as_sampled(struct flash **flash, const struct dump *dump,
                            const struct flash_request *request, struct ecc_survey *survey,
                            struct error *err)
{
    *survey = (struct ecc_survey){.mode = ECC_OFF};
    if (!dump->geometry->is_rom && !dump_probe_ecc(dump, survey, err))
        return false;

    bool detected = request->ecc == ECC_AUTO || request->ecc == survey->mode;
    struct ecc_choice ecc = {.mode = detected ? survey->mode : request->ecc,
                             .detected = detected,
                             .failing = survey->is_failing};
    return open_mapped(flash, dump, ecc, err);
}

/* Finding slips takes a pass over the whole dump, so a sound one must not look like this. */
static bool may_have_slipped(const struct ftl *ftl)
{
    const struct dump *dump = &ftl->dump;
    if (dump->pages == PAGES_APART || dump->geometry->is_rom || dump->end > UINT32_MAX)
        return false;
    return ftl->has_uneven_blocks || flash_count_role(&ftl->flash, BLOCK_LOST) ||
           dump->end - dump->start != geometry_physical_sectors(dump->geometry) * dump_stride(dump);
}

/* Opens the dump again after each kind of fault that is found. */
static bool undo_faults(struct flash **flash, struct dump *dump,
                        const struct flash_request *request, struct reader_faults *faults,
                        struct error *err)
{
    const struct geometry *named = geometry_flash(request->megabytes);
    struct dump corrected = *dump;
    struct ecc_survey survey;
    if (!open_as_sampled(flash, dump, request, &survey, err))
        return false;

    /* Slips come first, since stuck bits can be found only in pages that are in place. */
    faults->ecc = (*flash)->ecc;
    corrected.faults = faults;
    if (may_have_slipped((struct ftl *)*flash) &&
        !faults_find_slips(dump, named ? named->block_sectors : 0, faults, err))
        return false;
    if (dump_has_slips(&corrected)) {
        corrected.geometry = named;
        if (!dump_choose_geometry(&corrected, err) ||
            !open_as_sampled(flash, &corrected, request, &survey, err))
            return false;
        *dump = corrected;
    }

    faults->ecc = (*flash)->ecc;
    if (survey.often_wrong && faults->ecc != ECC_OFF && !stuck_bits_find(dump, faults, err))
        return false;
    if (!dump_has_stuck_bits(&corrected))
        return true;
    *dump = corrected;
    return open_as_sampled(flash, dump, request, &survey, err);
}

static bool open_with_spares(struct flash **flash, struct dump dump,
                             const struct flash_request *request, struct error *err)
{
    AUTO(faults_free) struct reader_faults *faults = allocate(1, sizeof *faults, err);
    struct ecc_survey survey;
    uint64_t end = 0;
    if (!faults || !undo_faults(flash, &dump, request, faults, err))
        return false;

    /* The volume may show that this is the start of a larger card. */
    if (!request->card_is_named && !request->volume_end(&(*flash)->disk, &end, err))
        return false;
    dump.geometry = end ? larger_card(dump.geometry, end) : NULL;
    if (dump.geometry && !open_as_sampled(flash, &dump, request, &survey, err))
        return false;

    /* If the dump points at the faults, the flash takes them over. */
    (*flash)->has_stuck_bits = dump_has_stuck_bits(&dump);
    if (dump.faults)
        SWAP(((struct ftl *)*flash)->faults, faults);
    return true;
}

static bool read_as_they_lie(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                             enum health *health, struct error *err)
{
    struct plain_disk plain;
    plain_disk_init(&plain, ((struct ftl *)disk)->dump.image);
    return disk_read(&plain.disk, first, count, data, health, err);
}

/* Without spares only a mask ROM can be read, for its blocks lie in order. */
static bool open_without_spares(struct flash **flash, struct dump dump,
                                const struct flash_request *request, struct error *err)
{
    static const struct disk_ops disk_ops = {.read = read_as_they_lie};
    struct dump rom = dump;
    rom.geometry = geometry_holding(ROM_BLOCK, dump_sectors_held(&dump), true);
    if (rom.geometry && rom.geometry->megabytes * MIB == dump.end &&
        equal(request->format, "auto")) {
        uint64_t end;
        if (!open_mapped(flash, &rom, (struct ecc_choice){.mode = ECC_OFF, .detected = true},
                         err) ||
            !request->volume_end(&(*flash)->disk, &end, err))
            return false;
        if ((*flash)->cis_block == 0 && end == (*flash)->disk.sectors)
            return true;
    }

    if (!create(flash, &dump, err))
        return false;
    (*flash)->disk = (struct disk){.ops = &disk_ops, .sectors = dump.end / SECTOR_SIZE};
    return true;
}

/* A volume at the start comes first, since a plain image may hold a dump as one of its files. */
static bool is_plain_volume(const struct flash_request *request, bool *yes, struct error *err)
{
    struct plain_disk plain;
    bool starts_with_record;
    uint64_t end = 0;
    plain_disk_init(&plain, request->image);
    if (!dump_starts_with_record(request->image, &starts_with_record, err))
        return false;
    if (!starts_with_record && !request->volume_end(&plain.disk, &end, err))
        return false;
    *yes = end;
    return true;
}

static bool smartmedia_open(struct flash **flash, const struct flash_request *request,
                            struct error *err)
{
    struct dump dump = {.image = request->image,
                        .spares = request->spares,
                        .geometry = geometry_flash(request->megabytes),
                        .end = request->image->size};
    bool is_plain = false, found = false;
    while (!equal(format_names[dump.format], request->format))
        dump.format++;
    if (dump.format == DUMP_SPLIT && !dump.spares)
        return fail(err, EINVAL, "container: name the file of spare areas with --spare");

    if (dump.format == DUMP_AUTO && !dump.spares && !is_plain_volume(request, &is_plain, err))
        return false;
    if (!is_plain && !dump_probe(request, &dump, &found, err))
        return false;
    if (!found)
        return true;
    return dump.format == DUMP_BARE ? open_without_spares(flash, dump, request, err)
                                    : open_with_spares(flash, dump, request, err);
}

static const char *const formats[] = {"raw", "smc", "split", "mame", "bare", NULL};
const struct mapping smartmedia_mapping = {.formats = formats, .open = smartmedia_open};
