/* Opening the files of a card's set: the image with its containers, and the spare areas. */
#include "card/files.h"

#include "card/evidence.h"

static bool open_image_of(struct image **image, struct image_set *set, const struct card *card,
                          enum store_access access, struct error *err)
{
    struct image_request request = {.set = set,
                                    .access = access,
                                    .max_unpacked = card->options.max_unpacked,
                                    .evidence = &card_evidence};
    if (!image_open(image, &request, err))
        return false;
    if (image_host_file(*image))
        image_host_file(*image)->unordered = card->options.no_barriers;
    return true;
}

bool card_open_image(struct card *card, enum store_access access, struct error *err)
{
    if (!open_image_of(&card->image, &card->set, card, access, err))
        return false;
    if (!card->image->size)
        return fail(err, EINVAL, "container: the file is empty");
    return card->image->size >= SECTOR_SIZE ||
           fail(err, EINVAL, "container: the file is too short: it has less than one sector");
}

struct set_file *card_choose_spares(struct card *card)
{
    bool is_split = equal(card->options.format, "split");
    const struct set_file *misfit = NULL;
    set_each_file (file, &card->set, ROLE_SPARES) {
        if (!image_set_may_own(&card->set, file))
            continue;
        bool fits = file->size == card->image->size / PAGES_PER_SPARES;
        if (file->tie == TIE_GIVEN || is_split || (fits && equal(card->options.format, "auto")))
            return file;
        if (!fits && !misfit)
            misfit = file;
    }

    if (misfit)
        add_note(&card->set.findings, LAYER_CONTAINER,
                 "%s has not the size of this image's spare areas, and is not used; --spare FILE "
                 "would use it all the same",
                 misfit->path);
    return NULL;
}

/* The spare areas are an image of their own, which may be compressed or have a mapfile. */
bool card_open_spares(struct card *card, struct set_file *file, enum store_access access,
                      struct error *err)
{
    bool ignores_mapfiles = card->options.mapfile && equal(card->options.mapfile, "none");
    struct set_request request = {
        .path = file->path, .mapfile = ignores_mapfiles ? "none" : NULL, .image_set = &card->set};
    file->is_used = true;
    bool found = file->holder ? image_set_of_file(&card->spares_set, *file, err)
                              : image_set_find(&card->spares_set, request, err);
    return (found && open_image_of(&card->spares, &card->spares_set, card, access, err)) ||
           fail_within(err, "%s", file->path);
}

/* Adds the host files of that role which were used. The one that the user named is listed already.
 */
static bool list_used(path_list *paths, const struct image_set *set, enum file_role role,
                      struct error *err)
{
    set_each_file (file, set, role) {
        bool is_the_named_file =
            file->tie == TIE_GIVEN && (role == ROLE_PIECE || role == ROLE_SEGMENT);
        if (file->is_used && !file->holder && !is_the_named_file &&
            !vec_push(paths, err, file->path))
            return false;
    }
    return true;
}

static bool list_files_of(path_list *paths, const char *named, const struct image_set *set,
                          struct error *err)
{
    return vec_push(paths, err, named) && list_used(paths, set, ROLE_MAPFILE, err) &&
           list_used(paths, set, ROLE_SEGMENT, err) && list_used(paths, set, ROLE_PIECE, err);
}

static bool list_reserved(struct card *card, struct error *err)
{
    for (const char *const *path = card->inputs.items; *path; path++)
        if (!vec_push(&card->reserved, err, *path))
            return false;
    vec_each (name, &card->set.reserved)
        if (!vec_push(&card->reserved, err, *name))
            return false;
    vec_each (name, &card->spares_set.reserved)
        if (!vec_push(&card->reserved, err, *name))
            return false;
    return vec_push(&card->reserved, err, NULL);
}

bool card_list_files(struct card *card, struct error *err)
{
    path_list *inputs = &card->inputs;
    if (!list_files_of(inputs, card->path, &card->set, err))
        return false;
    if (card->spare_path && !list_files_of(inputs, card->spare_path, &card->spares_set, err))
        return false;
    return list_used(inputs, &card->set, ROLE_IDENTITY, err) && vec_push(inputs, err, NULL) &&
           list_reserved(card, err);
}
