#include "cli/cli.h"

#include "check/check.h"
#include "cli/describe.h"

enum { FINDINGS_SHOWN = 5, PARTITIONS_SHOWN = 8 };

struct overview {
    struct opened opened;
    struct check_result checked;
    struct partition_table table;
    struct text title;
    bool read_all; /* `checked` comes from reading every sector, and not just from opening */
};

static void overview_close(struct overview *overview)
{
    check_result_free(&overview->checked);
    opened_close(&overview->opened);
    free(overview->table.partitions.items);
    free(overview->title.items);
}

/* A block that has failed but is still mapped is counted here, and among the used ones too. */
static uint32_t count_bad(const struct flash *flash)
{
    uint32_t count = 0;
    for (uint32_t number = 0; number < flash->block_count; number++)
        if (block_is_bad(&flash->blocks[number]))
            count++;
    return count;
}

static uint32_t count_zones(const struct flash *flash)
{
    return (uint32_t)divide_up(flash->block_count, flash->zone_blocks);
}

static void print_flash(const struct flash *flash)
{
    uint32_t zones = count_zones(flash);
    print_field("Flash", "%u blocks of %s in %u zone%s; ECC %s", flash->block_count,
                size_text((uint64_t)flash->block_sectors * SECTOR_SIZE).text, zones, plural(zones),
                flash->ecc == ECC_OFF ? "absent or off" : ecc_mode_names[flash->ecc]);

    uint32_t rivals = flash_count_role(flash, BLOCK_RIVAL);
    print_field("Blocks",
                rivals ? "%u used, %u free, %u bad, %u contested" : "%u used, %u free, %u bad",
                flash_count_role(flash, BLOCK_USED), flash_count_role(flash, BLOCK_FREE),
                count_bad(flash), rivals);

    if (!flash->card_sectors)
        return;
    if (flash->cis_block == NO_BLOCK)
        print_field("CIS", "missing");
    else
        print_field("CIS", "in block %u (`ssmfs identity` decodes it)", flash->cis_block);
}

static void print_partitions(const struct overview *overview)
{
    const struct partition_table *table = &overview->table;
    for (size_t i = 0; i < MIN(table->partitions.count, PARTITIONS_SHOWN); i++) {
        const struct partition *partition = &table->partitions.items[i];
        char type[16] = "GPT";
        if (!table->is_gpt)
            snprintf(type, sizeof type, "type %02X", partition->type);
        print_field(i ? "" : "Partitions", "%u: %s, %s from sector %" PRIu64 "%s",
                    partition->number, type, size_text(partition->sectors * SECTOR_SIZE).text,
                    partition->start,
                    partition->number == overview->opened.partition ? " (shown)" : "");
    }
}

static uint64_t free_bytes(const struct volume *volume)
{
    return (uint64_t)volume_usage(volume).free_clusters * grid_cluster_bytes(volume->layout.grid);
}

static void print_volume(const struct opened *opened)
{
    const struct volume *volume = opened->volume;
    const struct volume_layout *layout = &opened->layout;
    if (is_foreign(opened))
        print_field("Volume", "%s", opened->foreign.name);
    if (!has_volume(opened))
        return;

    print_field("Volume", "%s at sector %" PRIu64 ", %u clusters of %s", layout->type,
                layout->start, layout->grid.clusters,
                size_text(grid_cluster_bytes(layout->grid)).text);
    if (volume->label[0])
        print_field("Label", "%s", volume->label);
    if (layout->has_serial)
        print_field("Volume ID", "%s", serial_text(layout->serial).text);

    struct volume_totals totals = volume_count(volume);
    print_field("Contents", "%" PRIu64 " file%s in %" PRIu64 " folder%s, %s; %s free", totals.files,
                plural(totals.files), totals.folders, plural(totals.folders),
                size_text(totals.bytes).text, size_text(free_bytes(volume)).text);
}

static void print_health(const struct overview *overview)
{
    const struct findings *findings = &overview->checked.findings;
    if (findings->damage)
        print_field("Health",
                    "DAMAGED: `ssmfs check` says how, and `ssmfs recover` gets the files back");
    else if (is_foreign(&overview->opened) && !overview->read_all)
        print_field("Health", "not known");
    else
        print_field("Health", overview->read_all
                                  ? "good: every sector was read, and no damage found"
                                  : "good: no damage in its structures");

    /* Only one finding of each layer is shown, so that many of one kind do not hide the others. */
    size_t shown = 0;
    for (enum layer layer = 0; layer < LAYER_COUNT && shown < FINDINGS_SHOWN; layer++)
        vec_each (finding, &findings->list)
            if (finding->layer == layer && finding->severity != SEVERITY_NOTE) {
                print_field("", "%s: %s", layer_name(layer), finding->text);
                shown++;
                break;
            }
}

static bool print_text(const struct overview *overview, struct error *err)
{
    const struct card *card = &overview->opened.card;
    print_field("Card", "%s", text_string(&overview->title));

    AUTO_FREE struct text containers = {0};
    uint64_t size = card->image->size;
    for (const struct image *image = card->image; image; image = image->below)
        if (image->kind)
            text_printf(&containers, ", %s", image->kind);
    print_field("Image", "%s, %s%s", flash_title(card->flash), size_text(size).text,
                text_string(&containers));

    if (card_map(card))
        print_flash(card->flash);
    if (!print_identity(&card->identity, err))
        return false;
    if (overview->table.partitions.count > 1)
        print_partitions(overview);
    print_volume(&overview->opened);
    print_field("Protection", card->protected_because ? "write-protected: %s" : "off",
                card->protected_because);
    print_health(overview);
    return true;
}

static json_t *bad_blocks_json(const struct flash *flash)
{
    json_t *numbers = json_array();
    for (uint32_t i = 0; numbers && i < flash->block_count; i++)
        if (block_is_bad(&flash->blocks[i]) &&
            json_array_append_new(numbers, json_integer(i)) != 0) {
            json_decref(numbers);
            return NULL;
        }
    return numbers;
}

static json_t *flash_json(const struct flash *flash)
{
    uint64_t bytes = (uint64_t)flash->block_count * flash->block_sectors * SECTOR_SIZE;
    json_t *cis_block = flash->cis_block == NO_BLOCK ? json_null() : json_integer(flash->cis_block);
    /* clang-format off */
    return json_pack("{si si si si si sb ss si si si so si so}",
                     "megabytes", (int)(bytes / MIB),
                     "blocks", (int)flash->block_count,
                     "block_sectors", (int)flash->block_sectors,
                     "page_bytes", (int)flash->page_bytes,
                     "zones", (int)count_zones(flash),
                     "mask_rom", flash->is_rom,
                     "ecc", ecc_mode_names[flash->ecc],
                     "used_blocks", (int)flash_count_role(flash, BLOCK_USED),
                     "free_blocks", (int)flash_count_role(flash, BLOCK_FREE),
                     "bad_blocks", (int)count_bad(flash),
                     "bad_block_numbers", bad_blocks_json(flash),
                     "rival_blocks", (int)flash_count_role(flash, BLOCK_RIVAL),
                     "cis_block", cis_block);
    /* clang-format on */
}

static json_t *volume_json(const struct opened *opened)
{
    const struct volume *volume = opened->volume;
    const struct volume_layout *layout = &opened->layout;
    struct volume_totals totals = volume_count(volume);
    json_t *serial = json_text(layout->has_serial ? serial_text(layout->serial).text : NULL);
    /* clang-format off */
    return json_pack("{ss si si sI si si so so sI sI sI sI}",
                     "type", layout->type,
                     "fat", (int)layout->fat_bits,
                     "partition", (int)opened->partition,
                     "start", json_number(layout->start),
                     "cluster_bytes", (int)grid_cluster_bytes(layout->grid),
                     "clusters", (int)layout->grid.clusters,
                     "label", json_text(volume->label),
                     "serial", serial,
                     "files", json_number(totals.files),
                     "folders", json_number(totals.folders),
                     "file_bytes", json_number(totals.bytes),
                     "free_bytes", json_number(free_bytes(volume)));
    /* clang-format on */
}

static bool print_json(const struct overview *overview, struct error *err)
{
    const struct card *card = &overview->opened.card;
    struct json_writer writer = json_begin(stdout);
    struct profile profile;

    json_member(&writer, "image", json_text(card->path));
    json_member(&writer, "card", json_text(text_string(&overview->title)));
    json_member(&writer, "profile", json_text(card_profile(card, &profile) ? profile.name : NULL));
    json_member(&writer, "container", json_string(flash_format(card->flash)));
    json_member(&writer, "compressed", json_boolean(card_is_packed(card)));
    json_member(&writer, "sectors", json_integer(json_number(card->disk->sectors)));
    json_member(&writer, "write_protected", json_boolean(card->protected_because));
    json_member(&writer, "flash", card_map(card) ? flash_json(card->flash) : json_null());
    json_member(&writer, "identity", identity_json(&card->identity));
    json_member(&writer, "cis", tuples_json(&card->identity));

    json_begin_list(&writer, "partitions");
    vec_each (partition, &overview->table.partitions)
        json_item(&writer, json_pack("{si si sI sI}", "number", (int)partition->number, "type",
                                     partition->type, "start", json_number(partition->start),
                                     "sectors", json_number(partition->sectors)));
    json_end_list(&writer);

    json_member(&writer, "volume",
                has_volume(&overview->opened) ? volume_json(&overview->opened) : json_null());
    json_member(&writer, "other_system",
                json_text(is_foreign(&overview->opened) ? overview->opened.foreign.name : NULL));
    json_member(&writer, "damaged", json_boolean(overview->checked.findings.damage));
    json_findings(&writer, &overview->checked.findings);
    return json_end(&writer, err);
}

/* A card without a volume is still described if it has a block map, an identity or partitions. */
static bool has_something_to_show(const struct overview *overview)
{
    const struct opened *opened = &overview->opened;
    const struct card *card = &opened->card;
    if (has_volume(opened) || card_map(card) || card->has_identity_file)
        return true;
    return overview->table.partitions.count && !card_is_shuffled(card) &&
           !opened->foreign.is_container;
}

static bool gather(struct arguments *arguments, struct overview *overview, struct error *err)
{
    struct opened *opened = &overview->opened;
    const struct card *card = &opened->card;
    if (!card_open(&opened->card, arguments->operands[0], &arguments->read, CARD_EXAMINE, err) ||
        !open_volume(opened, VOLUME_IF_PRESENT, err) ||
        !partitions_read(card->disk, &overview->table, err))
        return false;
    if (!has_something_to_show(overview)) {
        *err = opened->trouble;
        return false;
    }

    card_title(card, &overview->title);
    if (!text_check(&overview->title, err))
        return false;

    /* Only a dump has an ECC, which makes it worth reading every sector. */
    overview->read_all = card_map(card) && !flag_value(arguments, "quick");
    if (overview->read_all)
        return check_card(opened, &overview->checked, &arguments->progress, err);
    return opened_diagnose(opened, &overview->checked.findings, err);
}

static enum status run(struct arguments *arguments)
{
    AUTO(overview_close) struct overview overview = {0};
    struct error err;
    if (!gather(arguments, &overview, &err))
        return failed(arguments, arguments->operands[0], &err);

    bool printed =
        flag_value(arguments, "json") ? print_json(&overview, &err) : print_text(&overview, &err);
    if (!printed)
        return failed(arguments, arguments->operands[0], &err);
    return overview.checked.findings.damage ? EXIT_DAMAGE : EXIT_DONE;
}

const struct command info_command = {
    .name = "info",
    .operands = "IMAGE [--json]",
    .summary = "say what card this is, what it holds, and whether it is damaged",
    .description = "Shows the kind and size of the card, its partitions, how much it holds, and "
                   "whether it is damaged. In a raw dump, every sector is checked against its "
                   "error-correcting code (ECC), unless --quick is given.\n"
                   "Exits 1 if the card is damaged. `ssmfs check` then gives the details.",
    .example = "ssmfs info card.raw.xz",
    .flags = FLAGS(FLAG_JSON, SWITCH("quick", "read only the block map, the FATs and the folders")),
    .least = 1,
    .most = 1,
    .reads_image = true,
    .run = run,
};
