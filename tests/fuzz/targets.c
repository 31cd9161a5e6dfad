#include "fuzz.h"
#include "specimen.h"

#include "card/writable.h"
#include "create/manifest.h"
#include "create/units.h"
#include "flash/smartmedia/record.h"
#include "formats/mending.h"
#include "fs/fat/write.h"
#include "host/ini.h"
#include "identity/capture.h"
#include "identity/cis.h"
#include "identity/identify.h"
#include "repair/repair.h"
#include "report/report.h"

#include <unistd.h>

/* The input is only the spares of a small card, so that every byte of it matters to the scan. */
static void fuzz_spares(const uint8_t *data, size_t size)
{
    enum { SECTORS = 2048, BLOCK = 8 };
    AUTO(specimen_close) struct specimen image = {0};
    AUTO_FREE struct record *records = malloc(SECTORS * sizeof *records);
    uint8_t sector[SECTOR_SIZE] = {0};

    memset(records, 0xFF, SECTORS * sizeof *records);
    /* With a sound CIS, no time goes on looking for a header at every byte. */
    memcpy(records->data, "\x01\x03\xD9\x01\xFF\x18\x02\xDF\x01\x20", 10);
    records_seal(records, BLOCK, CIS_ADDRESS_FIELD, ECC_ON);
    for (size_t i = 0; i < MIN(size / SPARE_SIZE, SECTORS - BLOCK); i++) {
        memcpy(records[BLOCK + i].spare, data + i * SPARE_SIZE, SPARE_SIZE);
        records[BLOCK + i].data[0] = data[i * SPARE_SIZE];
    }
    if (!specimen_open(&image, records, SECTORS * sizeof *records, "raw", CARD_WRITE))
        return;
    specimen_check(&image, VOLUME_IF_PRESENT);
    if (card_begin_writing_sectors(&image.opened.card, NULL, &image.err) &&
        disk_write(image.opened.card.disk, 9, 1, sector, &image.err))
        disk_flush(image.opened.card.disk, FLUSH_VISIBLE, &image.err);
}

/* Whatever is imported must survive being saved, loaded and exported. */
static void fuzz_identity(const uint8_t *data, size_t size)
{
    struct identity identity = {.cis_size = 0}, loaded = {.cis_size = 0};
    struct error err;
    struct tuple tuple;
    AUTO_FREE struct text text = {0};
    AUTO_FREE char *card_file = decode_text_file(data, size, &err);
    uint8_t out[SECTOR_SIZE];
    if (!capture_import(data, size, &identity, &err) &&
        !(card_file && identity_parse(card_file, &identity, &err)))
        return;
    identity_format(&identity, &text);
    if (!identity_parse(text.items, &loaded, &err) || !equal(loaded.model, identity.model))
        abort();
    for (size_t offset = 0; cis_next(identity.cis, identity.cis_size, &offset, &tuple);)
        tuple_describe(&tuple, &text);
    identify_encode(&identity, out);
    cis_sector_encode(&identity, out, &err);
}

static void fuzz_partitions(const uint8_t *data, size_t size)
{
    AUTO(specimen_close) struct specimen image = {0};
    AUTO_FREE struct partition_table table = {0};
    if (specimen_open(&image, data, size, "logical", CARD_EXAMINE) &&
        partitions_read(image.opened.card.disk, &table, &image.err))
        specimen_check(&image, VOLUME_BY_ANY_MEANS);
}

/* A volume that is accepted for writing must still be accepted after some writes. */
static void fuzz_fat(const uint8_t *data, size_t size)
{
    AUTO(specimen_close) struct specimen image = {0};
    AUTO_FREE struct batch *batch = malloc(sizeof *batch);
    struct error *err = &image.err;

    if (!specimen_open(&image, data, size, "logical", CARD_WRITE) ||
        !open_volume(&image.opened, VOLUME_REQUIRED, err))
        return;
    volume_each_node (node, image.opened.volume) {
        AUTO_FREE struct health_summary summary = {0};
        node_stream(node, batch, NULL, NULL, &summary, err);
    }

    struct fat_volume *volume = opened_fat(&image.opened, err);
    if (!volume || !card_begin_writing(&image.opened.card, volume, err))
        return;
    struct fat_node *old = fat_walk(volume->root, volume->root),
                    *folder =
                        fat_create(volume, volume->root, "New folder", ATTRIBUTE_FOLDER, 0, err);
    if (old && folder && fat_rename(volume, old, folder, "moved there", true, err) &&
        !old->folder && fat_write(volume, old, 700, data, MIN(size, 900), err))
        fat_commit(volume, old, err);
    struct fat_node *draft = fat_draft(volume, volume->root, "Drafts", ATTRIBUTE_FOLDER, 0, err);
    if (draft &&
        (draft = fat_draft(volume, draft, "a long name within", ATTRIBUTE_ARCHIVE, 0, err)))
        fat_write(volume, draft, 0, data, MIN(size, 600), err);
    fat_publish(volume, err);
    opened_close_volume(&image.opened);
    if (!open_volume(&image.opened, VOLUME_REQUIRED, err) ||
        !fat_is_fit_for_writing(fat_volume_of(image.opened.volume), err))
        abort();
}

static void recover(const uint8_t *data, size_t size, bool with_pictures)
{
    AUTO(specimen_close) struct specimen image = {0};
    AUTO(recovery_close) struct recovery recovery = {0};
    struct recovery_options options = {.effort = 1, .skips_mending = !with_pictures};
    if (!specimen_open(&image, data, size, "logical", CARD_EXAMINE) ||
        !open_volume(&image.opened, VOLUME_BY_ANY_MEANS, &image.err) ||
        !recovery_run(&recovery, &image.opened, options, &image.err))
        return;
    FILE *nowhere = fopen("/dev/null", "w");
    for (size_t i = 0; i < REPORT_KINDS; i++)
        if (with_pictures || report_kinds[i].write != write_html_report)
            report_kinds[i].write(&recovery, nowhere, &image.err);
    fclose(nowhere);
}

/* Mending and thumbnails would take most of its time, so they have a target of their own. */
static void fuzz_recovery(const uint8_t *data, size_t size)
{
    recover(data, size, false);
}

static void fuzz_mending(const uint8_t *data, size_t size)
{
    recover(data, size, true);
}

static void fuzz_repair(const uint8_t *data, size_t size)
{
    AUTO(specimen_close) struct specimen image = {0};
    AUTO(findings_free) struct findings changes = {0};
    char path[64];
    snprintf(path, sizeof path, "repaired-%d", (int)getpid());
    if (specimen_open(&image, data, size, "logical", CARD_EXAMINE) &&
        open_volume(&image.opened, VOLUME_BY_ANY_MEANS, &image.err) &&
        repair_card(&image.opened, (struct export_target){.path = path}, &changes, &image.err))
        unlink(path);
}

static void fuzz_media(const uint8_t *data, size_t size)
{
    AUTO(specimen_close) struct specimen image = {0};
    struct measurement measurement;
    if (!specimen_open(&image, data, size, "logical", CARD_EXAMINE))
        return;
    struct run run = {.index = 0, .start = 0, .count = size / SECTOR_SIZE};
    struct content content = content_of_run(image.opened.card.disk, &run);
    if (!format_measure(&content, &measurement, &image.err))
        return;
    if (measurement.length > content.size + 1)
        abort();
    follow_still(measurement.format, &content, data, &image.err);

    struct tm wall;
    byte_list preview = {0};
    if (measurement.format)
        format_read_time(measurement.format, &content, &wall, &image.err);
    if (measurement.format && measurement.format->preview)
        measurement.format->preview(&content, &preview, &image.err);
    free(preview.items);

    bool is_unchecked;
    if (measurement.format)
        format_has_unchecked_cell(measurement.format, &content, SECTOR_SIZE, &is_unchecked,
                                  &image.err);

    AUTO(mending_free)
    struct mending mending = {.source = &content,
                              .health = &(struct health_summary){0},
                              .donors = &(struct donor){.content = &content, .name = "itself"},
                              .donor_count = 1};
    if (measurement.format && measurement.format->mend &&
        measurement.format->mend(&mending, &image.err) && mending.to > content.size)
        abort();
}

/* Templates are left out, since the input would choose which of the host's files to read. */
static void fuzz_manifest(const uint8_t *data, size_t size)
{
    char *names[] = {"unit", "Owner name"}, *values[] = {"007", "../=x"};
    AUTO(manifest_close) struct manifest manifest = {.path = "manifest"};
    AUTO(recipe_free) struct recipe recipe = {0};
    AUTO(string_list_free) string_list columns = {0};
    struct error err;
    AUTO_FREE char *text = decode_text_file(data, size, &err);
    if (text && !strcasestr(text, "templates") && settings_parse(text, &manifest.settings, &err) &&
        recipe_init(&recipe, &err) && manifest_columns(&manifest, &columns, &err) &&
        manifest_apply(&manifest,
                       (struct variables){
                           .names = &(string_list){.items = names, .count = 2, .capacity = 2},
                           .values = &(string_list){.items = values, .count = 2, .capacity = 2}},
                       &recipe, &err))
        recipe_finish(&recipe, &err);
}

static void fuzz_csv(const uint8_t *data, size_t size)
{
    char *wanted[] = {"unit"};
    AUTO(units_free) struct unit_table table = {0};
    struct error err;
    AUTO_FREE char *text = decode_text_file(data, size, &err);
    if (text &&
        units_parse(text, &(string_list){.items = wanted, .count = 1, .capacity = 1}, &table, &err))
        vec_each (row, &table.rows)
            if (row->cells.count < table.header.cells.count)
                abort();
}

const struct fuzz_target *fuzz_find(const char *text)
{
    static const struct fuzz_target targets[] = {
        {.name = "container", .run = fuzz_container},
        {.name = "spares", .run = fuzz_spares},
        {.name = "identity", .run = fuzz_identity},
        {.name = "partitions", .run = fuzz_partitions},
        {.name = "fat", .run = fuzz_fat},
        {.name = "exfat", .run = fuzz_exfat},
        {.name = "recovery", .run = fuzz_recovery},
        {.name = "mending", .run = fuzz_mending},
        {.name = "repair", .run = fuzz_repair},
        {.name = "media", .run = fuzz_media},
        {.name = "manifest", .run = fuzz_manifest},
        {.name = "csv", .run = fuzz_csv},
        {.name = "mapfile", .run = fuzz_mapfile},
        {.name = "set", .run = fuzz_set},
        {.name = "vhd", .run = fuzz_vhd},
        {.name = "ewf", .run = fuzz_ewf},
        {.name = "gpt", .run = fuzz_gpt},
        {.name = "esp32", .run = fuzz_esp32},
        {.name = "ftl", .run = fuzz_container},
        {.name = "slips", .run = fuzz_slips},
        {.name = "reader", .run = fuzz_reader},
    };
    for (size_t i = 0; text && i < COUNT_OF(targets); i++)
        if (strncmp(text, targets[i].name, strlen(targets[i].name)) == 0)
            return &targets[i];
    return NULL;
}
