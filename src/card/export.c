#include "card/export.h"

#include "image/mapfile.h"
#include "image/mapfile_choice.h"

#include <unistd.h>

/* Finds the companions that a file named PATH would be opened with. */
static bool find_neighbours(struct image_set *set, const char *path, struct error *err)
{
    return image_set_find(set, (struct set_request){.path = path, .replaces_link = true}, err);
}

/* Replacing an image is writing to it, as far as its switch and its users are concerned. */
static bool check_replaceable(const char *path, struct error *err)
{
    AUTO(store_close) struct store old = {0};
    AUTO(image_set_free) struct image_set set = {0};
    struct error ignored;
    if (!store_open(&old, path, STORE_READ, &ignored))
        return true;
    if (!find_neighbours(&set, path, err))
        return false;

    set_each_file (file, &set, ROLE_IDENTITY) {
        struct identity identity;
        if (identity_load(file, &identity, &ignored) && identity.write_protect)
            return fail(err, EROFS, "%s is write-protected, so not even --force replaces it", path);
    }
    return store_lock(&old, STORE_READ, err) || fail_within(err, "%s", path);
}

/* The spares may have any name but one that the image's other files have, or would be sought by. */
static bool check_spare_name(const struct export_target *target, const char *usual,
                             struct error *err)
{
    AUTO(image_set_free) struct image_set set = {0};
    if (!target->spare_path || is_same_name(target->spare_path, usual))
        return true;
    if (!find_neighbours(&set, target->path, err))
        return false;

    vec_each (name, &set.reserved)
        if (is_same_name(*name, target->spare_path))
            return fail(err, EINVAL,
                        "the spare areas cannot go to %s, which is the name of the image or of "
                        "another of its files; give --spare another",
                        target->spare_path);
    return true;
}

static bool open_spares(struct exporter *exporter, struct error *err)
{
    const struct export_target *target = &exporter->target;
    AUTO_FREE char *usual = format_string(err, "%s" SPARES_ENDING, target->path);
    if (!usual || !check_spare_name(target, usual, err))
        return false;
    if (target->spare_path)
        return output_open(&exporter->spares, target->spare_path, target->rules, err);
    return output_open(&exporter->spares, usual, companion_rules(target), err);
}

bool exporter_open(struct exporter *exporter, struct export_target target, struct error *err)
{
    *exporter = (struct exporter){.target = target};
    if (!output_open(&exporter->image, target.path, target.rules, err) ||
        !check_replaceable(target.path, err))
        return false;
    exporter->image.store.unordered = true;
    return (target.format != DUMP_SPLIT || open_spares(exporter, err)) &&
           export_identity(exporter, err) && export_open_bmap(exporter, err);
}

bool exporter_open_like(struct exporter *exporter, struct export_target target,
                        const struct flash *flash, struct error *err)
{
    target.format = flash->has_spare_file ? DUMP_SPLIT : DUMP_RAW;
    return exporter_open(exporter, target, err);
}

struct dump_output exporter_output(struct exporter *exporter)
{
    return (struct dump_output){.pages = &exporter->image.store,
                                .spares = exporter->spares.path ? &exporter->spares.store : NULL,
                                .threads = exporter->target.threads,
                                .progress = exporter->target.progress};
}

/* Writing past the end of a store does not update its size. */
static uint64_t size_written(const struct output *out)
{
    return (uint64_t)MAX(lseek(out->store.fd, 0, SEEK_END), 0);
}

static struct set_file file_of_output(const struct output *out, enum file_role role)
{
    return (struct set_file){.path = out->path,
                             .role = role,
                             .tie = TIE_GIVEN,
                             .size = size_written(out),
                             .holder = &out->store};
}

bool exporter_reopen(struct exporter *exporter, const struct read_options *options,
                     struct card *card, struct error *err)
{
    *card = (struct card){.path = exporter->target.path, .options = *options};
    card->options.format = "auto";
    card->options.spare = NULL;
    card->options.mapfile = NULL;
    if (!image_set_of_file(&card->set, file_of_output(&exporter->image, ROLE_IMAGE), err))
        return false;

    if (exporter->spares.path &&
        !image_set_add(&card->set, file_of_output(&exporter->spares, ROLE_SPARES), err))
        return false;
    if (exporter->mapfile.path &&
        !image_set_add(&card->set, file_of_output(&exporter->mapfile, ROLE_MAPFILE), err))
        return false;
    if (exporter->identity.store.is_open &&
        !image_set_add(&card->set, file_of_output(&exporter->identity, ROLE_IDENTITY), err))
        return false;
    return card_open_set(card, CARD_EXAMINE, err);
}

static bool write_mapfile(struct exporter *exporter, const span_list *doubtful, struct error *err)
{
    const struct export_target *target = &exporter->target;
    AUTO_FREE char *path = format_string(err, "%s" MAPFILE_ENDING, target->path);
    AUTO_FREE struct text map = {0};
    mapfile_format(doubtful, size_written(&exporter->image), &map);
    return path && text_check(&map, err) &&
           output_open(&exporter->mapfile, path, companion_rules(target), err) &&
           store_write(&exporter->mapfile.store, 0, map.items, map.count, err);
}

bool export_mapfile(struct exporter *exporter, span_list *doubtful, struct error *err)
{
    spans_sort(doubtful);
    return !doubtful->count || write_mapfile(exporter, doubtful, err);
}

/* card.img.map is the mapfile of card.img.xz, and then of the card.img that is made from that. */
static bool shares_mapfile_with_source(const struct export_target *target,
                                       const struct image_set *neighbours)
{
    set_each_file (file, neighbours, ROLE_MAPFILE)
        if (file->is_used && file->tie == TIE_OWN_NAME && target->source &&
            image_set_uses(&target->source->set, ROLE_MAPFILE, file->path))
            return true;
    return false;
}

/* IMAGE.map is the first name that is tried, so one that lists nothing overrides all the others. */
static bool override_other_mapfiles(struct exporter *exporter, struct image_set *neighbours,
                                    struct error *err)
{
    AUTO(mapfile_choice_free) struct mapfile_choice choice = {0};
    if (exporter->mapfile.path)
        return true;

    bool opens = mapfile_choose(neighbours, size_written(&exporter->image), &choice, err);
    if (!opens && err->code != EINVAL)
        return false;
    if (opens && !choice.used)
        return true;
    if (opens && !choice.unread.count && shares_mapfile_with_source(&exporter->target, neighbours))
        return true;
    return write_mapfile(exporter, &(span_list){0}, err);
}

/* Spare areas are taken for an image's by their size, whatever the image holds. */
static bool remove_old_spares(struct exporter *exporter, const struct image_set *neighbours,
                              struct error *err)
{
    set_each_file (file, neighbours, ROLE_SPARES) {
        bool is_replaced = exporter->spares.path && is_same_name(exporter->spares.path, file->path);
        if (file->tie == TIE_OWN_NAME && !is_replaced &&
            file->size == size_written(&exporter->image) / PAGES_PER_SPARES)
            return output_open_removal(&exporter->old_spares, file->path, exporter->target.rules,
                                       err);
    }
    return true;
}

bool exporter_commit(struct exporter *exporter, struct error *err)
{
    AUTO(image_set_free) struct image_set neighbours = {0};
    struct output *const companions[] = {&exporter->mapfile, &exporter->spares,
                                         &exporter->old_spares, &exporter->identity,
                                         &exporter->bmap};
    progress_end(exporter->target.progress);
    return find_neighbours(&neighbours, exporter->target.path, err) &&
           override_other_mapfiles(exporter, &neighbours, err) &&
           remove_old_spares(exporter, &neighbours, err) &&
           output_commit_set(&exporter->image, companions, COUNT_OF(companions), err);
}

void exporter_close(struct exporter *exporter)
{
    output_close(&exporter->image);
    output_close(&exporter->spares);
    output_close(&exporter->mapfile);
    output_close(&exporter->identity);
    output_close(&exporter->bmap);
    output_close(&exporter->old_spares);
}
