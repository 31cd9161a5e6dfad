#include "image/mapfile_choice.h"

#include "base/bounds.h"
#include "base/charset.h"
#include "image/mapfile.h"

#define WAYS_OUT "name a sound one with --mapfile FILE, or do without with --mapfile none"

struct chooser {
    struct image_set *set;
    uint64_t size;
    struct mapfile_choice *choice;

    /* The last mapfile that settled the matter for the name that it was found by. */
    const struct set_file *settling;
    bool settling_is_by_ssmfs;
};

/* Only comments can hold other bytes than ASCII, and those may be in any encoding. Zeros at the end
 * are what a crash leaves of the last block of a file. */
static char *decode_mapfile(byte_list *bytes, struct error *err)
{
    char *text = decode_text_file(bytes->items, bytes->count, err);
    if (text || err->code == ENOMEM)
        return text;

    while (bytes->count && !bytes->items[bytes->count - 1])
        bytes->count--;
    vec_each (byte, bytes)
        if (!*byte || *byte > '~')
            *byte = '_';
    return format_string(err, "%.*s", (int)bytes->count, (const char *)bytes->items);
}

static bool load(const struct set_file *file, struct mapfile *map, struct error *err)
{
    AUTO_FREE byte_list bytes = {0};
    if (!set_file_read(file, &bytes, err))
        return false;
    AUTO_FREE char *text = decode_mapfile(&bytes, err);
    return text && mapfile_parse(text, map, err);
}

/* ddrescue does not write an unread tail, so its image may be the shorter. */
static bool fits(const struct mapfile *map, uint64_t size)
{
    return map->read_end <= size && map->end >= size;
}

/* Whether an earlier candidate was the same file, which several names may lead to. */
static bool was_seen(const struct image_set *set, const struct set_file *file, bool only_if_used)
{
    set_each_file (other, set, ROLE_MAPFILE) {
        if (other == file)
            break;
        bool is_same = file->holder ? other->holder == file->holder && other->start == file->start
                                    : !other->holder && is_same_file(other->path, file->path);
        if (is_same && (other->is_used || !only_if_used))
            return true;
    }
    return false;
}

static bool names_another_image(const struct image_set *set, const struct mapfile *map)
{
    return map->image_name[0] && !image_set_has_name(set, map->image_name);
}

/* A mapfile of the wrong size is still the image's if one of the two was cut short. But one that
 * ssmfs wrote appeared whole, so if that is the shorter, it is of an image that was replaced. */
static bool belongs_despite_its_size(const struct chooser *chooser, const struct set_file *file,
                                     const struct mapfile *map)
{
    bool is_shorter = map->end < chooser->size;
    if (is_shorter && map->is_cut_off)
        return true;
    if (is_shorter && map->is_by_ssmfs)
        return false;
    if (file->tie == TIE_FORMER_NAME && chooser->set->is_wrapped)
        return !names_another_image(chooser->set, map);
    return file->tie == TIE_OWN_NAME || image_set_has_name(chooser->set, map->image_name);
}

/* Whether the map would fit if the image began where the tool began to read. */
static bool looks_shifted(const struct mapfile *map, uint64_t size)
{
    return map->untried_front && map->read_end > size && map->read_end - map->untried_front <= size;
}

/* The piece, VHD or archive whose own bytes the map describes, or NULL. */
static const struct set_file *outer_file_that_fits(const struct image_set *set,
                                                   const struct mapfile *map)
{
    vec_each (file, &set->files) {
        bool holds_image = (*file)->role == ROLE_IMAGE || (*file)->role == ROLE_PIECE;
        if (holds_image && (*file)->is_used && fits(map, (*file)->size))
            return *file;
    }
    return NULL;
}

static void describe_use(const struct chooser *chooser, const struct set_file *file,
                         const struct mapfile *map)
{
    struct findings *findings = &chooser->choice->findings;
    uint64_t listed = MIN(map->end, chooser->size), unread = 0;
    vec_each (span, &map->unread)
        unread += MIN(span->offset + span->length, listed) - MIN(span->offset, listed);

    if (unread)
        add_damage(findings, LAYER_CONTAINER, "the mapfile %s says that %s could not be read",
                   file->path, size_text(unread).text);
    if (listed < chooser->size)
        add_damage(findings, LAYER_CONTAINER,
                   "the mapfile %s %s, so the last %s count as unread; --mapfile none ignores it",
                   file->path, map->is_cut_off ? "is cut off" : "ends before the image does",
                   size_text(chooser->size - listed).text);
    else if (map->read_end > chooser->size)
        add_warning(findings, LAYER_CONTAINER,
                    "the mapfile %s lists more than the image holds, so the image may be cut short",
                    file->path);
    else if (!unread)
        findings_add(findings, LAYER_CONTAINER, map->is_by_ssmfs ? SEVERITY_NOTE : SEVERITY_WARNING,
                     "the mapfile %s says that all of it was read", file->path);
}

/* What the map does not list was not read either. */
static bool use(struct chooser *chooser, struct set_file *file, const struct mapfile *map,
                struct error *err)
{
    span_list *unread = &chooser->choice->unread;
    uint64_t listed = MIN(map->end, chooser->size);
    file->is_used = true;
    chooser->choice->used++;

    /* ssmfs names a mapfile after its image's whole name. So its card.map was written for a file
     * called card, and must not hide the card.log of card.img. */
    if (!map->is_by_ssmfs || file->tie == TIE_OWN_NAME) {
        chooser->settling = file;
        chooser->settling_is_by_ssmfs = map->is_by_ssmfs;
    }
    describe_use(chooser, file, map);
    return spans_within(&map->unread, (struct span){.length = listed}, unread, err) &&
           spans_add(unread, (struct span){.offset = listed, .length = chooser->size - listed},
                     err);
}

/* For a mapfile that was understood, but is not of the size of the image. */
static bool judge_misfit(struct chooser *chooser, struct set_file *file, const struct mapfile *map,
                         struct error *err)
{
    const struct set_file *outer = outer_file_that_fits(chooser->set, map);
    bool belongs = belongs_despite_its_size(chooser, file, map);
    if (looks_shifted(map, chooser->size))
        return fail(err, EINVAL,
                    "container: the mapfile %s seems to count from %" PRIu64 " bytes before the "
                    "image, but does not say so; if it does, `ddrescuelog --shift -i %" PRIu64
                    " -o 0` writes one that fits; " WAYS_OUT,
                    file->path, map->untried_front, map->untried_front);
    if (outer && belongs && map->unread.count)
        return fail(
            err, EINVAL,
            "container: the mapfile %s lists unread bytes of the file %s, and not of the "
            "image within it; write one for the whole image and name it with --mapfile FILE, "
            "or do without with --mapfile none",
            file->path, outer->path);
    if (belongs && !outer)
        return use(chooser, file, map, err);

    /* A file that was cut off between two lines looks like the whole map of a smaller image. */
    bool may_be_cut_off = !outer && map->end < chooser->size && !map->is_by_ssmfs &&
                          !names_another_image(chooser->set, map);
    findings_add(&chooser->choice->findings, LAYER_CONTAINER,
                 map->unread.count || may_be_cut_off ? SEVERITY_WARNING : SEVERITY_NOTE,
                 "the mapfile %s is of an image of another size, and is not used; --mapfile FILE "
                 "would use it all the same",
                 file->path);
    return true;
}

/* For a candidate that could not be read or understood. ERR holds the cause. */
static bool judge_failure(struct chooser *chooser, const struct set_file *file,
                          const struct mapfile *map, struct error *err)
{
    struct error cause = *err;
    if (cause.code == ENOMEM || file->tie == TIE_GIVEN)
        return fail_within(err, "%s", file->path);

    /* One that could not be read may hold anything, so its name has to decide. */
    bool is_named_so = set_file_is_named_as_mapfile(file) && file->tie != TIE_SAME_ARCHIVE;
    bool was_read = cause.code == EINVAL;
    if (map->is_recognised || cause.code == EIO || (is_named_so && !was_read))
        return fail(err, cause.code == EIO ? EIO : EINVAL,
                    "container: the mapfile %s cannot be used: %s; " WAYS_OUT, file->path,
                    cause.text);
    if (is_named_so || (!was_read && cause.code != EFBIG))
        add_warning(&chooser->choice->findings, LAYER_CONTAINER,
                    "%s is named like the image's mapfile, but is not used: %s", file->path,
                    cause.text);
    return true;
}

/* ssmfs writes a mapfile in order to override those that lie about, so that is only noted. */
static bool mention_overridden(struct chooser *chooser, const struct set_file *file,
                               struct error *err)
{
    AUTO_FREE struct mapfile map = {0};
    if (was_seen(chooser->set, file, false))
        return true;
    if (!load(file, &map, err) && (err->code == ENOMEM || err->code == EIO))
        return fail_within(err, "%s", file->path);
    if (map.unread.count)
        findings_add(&chooser->choice->findings, LAYER_CONTAINER,
                     chooser->settling_is_by_ssmfs ? SEVERITY_NOTE : SEVERITY_WARNING,
                     "the mapfile %s lists unread bytes too, but %s is used in its place",
                     file->path, chooser->settling->path);
    return true;
}

static bool consider(struct chooser *chooser, struct set_file *file, struct error *err)
{
    AUTO_FREE struct mapfile map = {0};
    if (chooser->settling && chooser->settling->found_by == file->found_by)
        return mention_overridden(chooser, file, err);
    if (file->tie == TIE_OWN_NAME && was_seen(chooser->set, file, true)) {
        chooser->settling = file;
        return true;
    }
    if (was_seen(chooser->set, file, false))
        return true;

    if (!load(file, &map, err))
        return judge_failure(chooser, file, &map, err);
    if (fits(&map, chooser->size) ||
        (file->tie == TIE_GIVEN && !looks_shifted(&map, chooser->size)))
        return use(chooser, file, &map, err);
    return judge_misfit(chooser, file, &map, err);
}

bool mapfile_choose(struct image_set *set, uint64_t size, struct mapfile_choice *choice,
                    struct error *err)
{
    struct chooser chooser = {.set = set, .size = size, .choice = choice};
    *choice = (struct mapfile_choice){0};
    set_each_file (file, set, ROLE_MAPFILE)
        if (!consider(&chooser, file, err))
            return false;
    spans_sort(&choice->unread);
    return findings_check(&choice->findings, err);
}

void mapfile_choice_free(struct mapfile_choice *choice)
{
    free(choice->unread.items);
    findings_free(&choice->findings);
}
