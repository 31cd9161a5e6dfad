/* report.json. docs/json.md lists its members. */
#include "base/json.h"
#include "report/report.h"

static json_t *time_of(const struct recovery *recovery, struct file_time time)
{
    return json_text(
        time.is_known
            ? time_iso(file_time_seconds(time, recovery->opened->card.options.volume.zone)).text
            : NULL);
}

/* A run in a stale block has no logical sector; its blocks say where it is. */
static json_t *sectors_of(const struct recovery *recovery, const struct recovered *file)
{
    json_t *list = json_array();
    vec_each (run, &file->content.runs)
        list = json_with(list, json_pack("{so sI}", "first",
                                         run->start < recovery->space.stale_start
                                             ? json_integer(json_number(run->start))
                                             : json_null(),
                                         "count", json_number(run->count)));
    return list;
}

static json_t *blocks_of(const struct recovery *recovery, const struct recovered *file)
{
    const struct card *card = &recovery->opened->card;
    json_t *list = json_array();
    uint32_t previous = NO_BLOCK;
    if (!card->flash)
        return list;

    uint32_t size = card->flash->block_sectors;
    vec_each (run, &file->content.runs)
        for (uint64_t sector = run->start; sector != NO_SECTOR && sector < run->start + run->count;
             sector += size - sector % size) {
            uint32_t block = space_block(&recovery->space, sector);
            if (block != NO_BLOCK && block != previous)
                list = json_with(list, json_integer(block));
            previous = block;
        }
    return list;
}

static json_t *damage_of(const struct recovered *file)
{
    json_t *list = json_array();
    vec_each (range, &file->health.damaged)
        list = json_with(list, json_pack("{sI sI ss}", "offset", json_number(range->offset),
                                         "length", json_number(range->length), "health",
                                         health_name(range->health)));
    return list;
}

static json_t *mended_of(const struct mended *mended)
{
    /* Rounded down, so that a copy with any gap is never all original. */
    double share = (int)(mended->original * 10000) / 10000.0;
    if (!mended->path)
        return json_null();

    double seconds = (double)(int64_t)(mended->seconds * 1000) / 1000;
    return json_pack("{so so sf so}", "path", json_text(mended->path), "method",
                     json_text(mended->method), "original", share, "seconds",
                     seconds > 0 ? json_real(seconds) : json_null());
}

/* Adds a member, and takes over VALUE. A failure gives NULL, as does an OBJECT that is NULL. */
static json_t *with_member(json_t *object, const char *key, json_t *value)
{
    if (json_object_set_new(object, key, value) == 0)
        return object;
    json_decref(object);
    return NULL;
}

/* For the program's own words, of which NULL becomes null. */
static json_t *word_or_null(const char *word)
{
    return word ? json_string(word) : json_null();
}

static json_t *describe_file(const struct recovery *recovery, const struct recovered *file)
{
    const uint64_t *sectors = file->health.sectors;
    uint64_t corrected = sectors[HEALTH_CORRECTED] + sectors[HEALTH_CORRECTED_TWICE];

    json_t *out = json_object();
    out = with_member(out, "path", json_text(file->path));
    out = with_member(out, "origin", json_string(origin_name(file->origin)));
    out = with_member(out, "size", json_integer(json_number(recovered_size(file))));
    out = with_member(out, "sha256", json_string(file->digest.hex));

    out = with_member(out, "state", json_string(state_name(file->state)));
    out = with_member(out, "reason", word_or_null(recovered_reason(file)));
    out = with_member(out, "evidence", json_string(evidence_name(file->evidence)));
    out = with_member(out, "extent", json_string(extent_basis_name(file->basis)));
    out = with_member(out, "format", word_or_null(file->format ? file->format->name : NULL));

    out = with_member(out, "declared_size",
                      file->has_entry ? json_integer(json_number(file->entry.size)) : json_null());
    out = with_member(out, "modified", time_of(recovery, file->entry.modified));
    out = with_member(out, "created", time_of(recovery, file->entry.created));
    out = with_member(out, "accessed", time_of(recovery, file->entry.accessed));

    out = with_member(out, "sectors", sectors_of(recovery, file));
    out = with_member(out, "blocks", blocks_of(recovery, file));
    out = with_member(out, "damaged", damage_of(file));
    out = with_member(out, "corrected_sectors", json_integer(json_number(corrected)));
    return with_member(out, "mended", mended_of(&file->mended));
}

static json_t *describe_options(const struct recovery *recovery)
{
    const struct read_options *options = &recovery->opened->card.options;
    uint32_t partition = options->partition == UNPARTITIONED ? 0 : options->partition;
    json_t *preferred = json_array();
    for (size_t i = 0; i < options->preferred_count; i++)
        preferred = json_with(preferred, json_integer(options->preferred[i]));

    json_t *out = json_object();
    out = with_member(out, "format", json_string(options->format));
    out = with_member(out, "card", json_text(options->card));
    out = with_member(out, "spare", json_text(options->spare));
    out = with_member(out, "mapfile", json_text(options->mapfile));
    out = with_member(out, "ecc", json_string(ecc_mode_names[options->ecc]));
    out = with_member(out, "partition", json_integer(partition));
    out = with_member(out, "codepage", json_integer(options->volume.codepage));
    out = with_member(out, "tz", json_text(options->zone_name));
    out = with_member(out, "prefer", preferred);
    return with_member(out, "effort", json_integer(recovery->options.effort));
}

/* NULL if the file was not hashed. */
static const char *hash_of(const struct input_file *input)
{
    return input->digest.hex[0] ? input->digest.hex : NULL;
}

static json_t *describe_input_files(const struct recovery *recovery)
{
    json_t *files = json_array();
    vec_each (input, &recovery->inputs)
        files = json_with(files, json_pack("{so sI ss?}", "path", json_text(input->path), "size",
                                           json_number(input->size), "sha256", hash_of(input)));
    return files;
}

static json_t *describe_case(const struct image *image)
{
    image = image_of_kind(image, "E01");
    json_t *facts = image ? json_object() : json_null();
    for (size_t i = 0; image && i < image->facts.count; i++)
        if (json_object_set_new(facts, image->facts.items[i].key,
                                json_text(image->facts.items[i].value)) != 0) {
            json_decref(facts);
            return NULL;
        }
    return facts;
}

static json_t *describe_input(const struct recovery *recovery)
{
    const struct opened *opened = recovery->opened;
    const struct input_file *named = recovery->inputs.items;
    const char *spare_digest = NULL;
    vec_each (input, &recovery->inputs)
        if (input->path == opened->card.spare_path)
            spare_digest = hash_of(input);
    return json_pack("{so sI ss? ss? ss ss? so so}", "path", json_text(named->path), "size",
                     json_number(named->size), "sha256", hash_of(named), "spare_sha256",
                     spare_digest, "container", flash_format(opened->card.flash), "layout_from",
                     has_volume(opened) ? layout_source_text(opened) : NULL, "files",
                     describe_input_files(recovery), "case", describe_case(opened->card.image));
}

bool write_json_report(const struct recovery *recovery, FILE *stream, struct error *err)
{
    struct json_writer writer = json_begin(stream);
    json_member(&writer, "version", json_string(PACKAGE_VERSION));
    json_member(&writer, "input", describe_input(recovery));
    json_member(&writer, "options", describe_options(recovery));
    json_member(
        &writer, "summary",
        json_pack("{sI sI sI sI sb}", "intact",
                  json_number(recovery_count(recovery, ORIGINS, STATE_INTACT)), "unverified",
                  json_number(recovery_count(recovery, ORIGINS, STATE_UNVERIFIED)), "damaged",
                  json_number(recovery_count(recovery, ORIGINS, STATE_DAMAGED)), "lost",
                  json_number(recovery->lost.count), "effort_ran_out", recovery->effort_ran_out));

    json_findings(&writer, &recovery->checked.findings);
    json_begin_list(&writer, "files");
    vec_each (file, &recovery->files)
        json_item(&writer, describe_file(recovery, file));
    json_end_list(&writer);

    json_begin_list(&writer, "lost");
    vec_each (file, &recovery->lost)
        json_item(&writer, json_pack("{so ss sI so}", "path", json_text(file->path), "origin",
                                     origin_name(file->origin), "declared_size",
                                     json_number(file->entry.size), "modified",
                                     time_of(recovery, file->entry.modified)));
    json_end_list(&writer);
    return json_end(&writer, err);
}
