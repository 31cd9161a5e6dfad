#include "image/set.h"

#include "base/bounds.h"
#include "base/bytes.h"
#include "base/text.h"
#include "image/ewf_names.h"

#include <limits.h>
#include <stdio.h>
#include <unistd.h>

enum {
    PIECE_DIGITS = 3,
    MOST_LINKS = 40,          /* as many as Linux follows */
    MOST_STEMS = 3,           /* card.img.xz, card.img and card */
    MOST_OTHER_MEMBERS = 256, /* that are looked into for a mapfile under any name */
};

static const char *const mapfile_endings[] = {MAPFILE_ENDING, ".mapfile", ".log"};
static const char *const compression_endings[] = {".gz", ".xz", ".bz2", ".zst"};

/* Where files are looked for by name: on the host, or in an archive. */
struct place {
    const member_list *members; /* NULL for the host */
    const struct set_file *archive;
    const struct store *spool;
};

static const struct place host = {0};

static bool ends_with(const char *name, size_t length, const char *ending)
{
    size_t size = strlen(ending);
    return length > size && strncasecmp(name + length - size, ending, size) == 0;
}

static bool is_numbered(const char *path, size_t length)
{
    if (length <= PIECE_DIGITS || path[length - PIECE_DIGITS - 1] != '.')
        return false;
    return strspn(path + length - PIECE_DIGITS, "0123456789") >= PIECE_DIGITS;
}

/* The length of PATH without its last extension, or 0 if its last name has none. */
static size_t without_extension(const char *path, size_t length)
{
    const char *name = base_name(path);
    const char *dot = memrchr(name, '.', length - (size_t)(name - path));
    return dot && dot > name ? (size_t)(dot - path) : 0;
}

/* Whether the extension was added to an image's name by splitting or compressing it. */
static bool ends_with_wrapping(const char *path, size_t length)
{
    for (size_t i = 0; i < COUNT_OF(compression_endings); i++)
        if (ends_with(path, length, compression_endings[i]))
            return true;
    return is_numbered(path, length);
}

struct set_file *image_set_add(struct image_set *set, struct set_file file, struct error *err)
{
    struct set_file *added = allocate(1, sizeof *added, err);
    if (!added || !vec_push(&set->files, err, added)) {
        free(added);
        return NULL;
    }
    *added = file;
    added->path = copy_string(file.path, err);
    return added->path ? added : NULL;
}

static struct set_file *add_member(struct image_set *set, struct place place,
                                   const struct member *member, struct set_file file,
                                   struct error *err)
{
    AUTO_FREE char *shown = format_string(err, "%s:%s", place.archive->path, member->path);
    file.path = shown;
    file.size = member->size;
    file.holder = place.spool;
    file.start = member->offset;
    return shown ? image_set_add(set, file, err) : NULL;
}

/* The last member of that path, since tar appends a newer version of a file. */
static const struct member *find_member(const member_list *members, const char *path)
{
    for (size_t i = members->count; i-- > 0;)
        if (members->items[i].kind == MEMBER_FILE && equal(members->items[i].path, path))
            return &members->items[i];
    return NULL;
}

/* Adds FILE if the place has one of its path. A link that leads nowhere counts, so that whoever
 * wants the file fails to open it and says so. */
static bool add_if_present(struct image_set *set, struct place place, struct set_file file,
                           struct error *err)
{
    struct stat status;
    if (place.members) {
        const struct member *member = find_member(place.members, file.path);
        return !member || add_member(set, place, member, file, err);
    }

    if (stat(file.path, &status) == 0) {
        file.size = (uint64_t)status.st_size;
        return !S_ISREG(status.st_mode) || image_set_add(set, file, err);
    }
    return lstat(file.path, &status) != 0 || image_set_add(set, file, err);
}

static bool add_companion(struct image_set *set, struct place place, struct set_file file,
                          size_t stem, const char *ending, struct error *err)
{
    AUTO_FREE char *path = format_string(err, "%.*s%s", (int)stem, file.found_by, ending);
    if (!path)
        return false;

    file.path = path;
    bool is_only_the_images = file.tie == TIE_OWN_NAME || file.tie == TIE_FORMER_NAME;
    if (!place.members && is_only_the_images && !file.is_compressed &&
        !string_list_take(&set->reserved, copy_string(path, err), err))
        return false;
    return add_if_present(set, place, file, err);
}

/* `xz card.*` compresses the mapfile along with the image. */
static bool add_mapfiles(struct image_set *set, struct place place, struct set_file file,
                         size_t stem, struct error *err)
{
    file.role = ROLE_MAPFILE;
    for (size_t i = 0; i < COUNT_OF(mapfile_endings); i++)
        if (!add_companion(set, place, file, stem, mapfile_endings[i], err))
            return false;

    file.is_compressed = true;
    for (size_t i = 0; i < COUNT_OF(mapfile_endings); i++)
        for (size_t j = 0; j < COUNT_OF(compression_endings); j++) {
            char ending[sizeof ".mapfile.bz2"];
            snprintf(ending, sizeof ending, "%s%s", mapfile_endings[i], compression_endings[j]);
            if (!add_companion(set, place, file, stem, ending, err))
                return false;
        }
    return true;
}

/* A mapfile may be named after any stem of NAME. The other companions are only ever named after the
 * image, though that may have been split or compressed since. */
static bool add_companions(struct image_set *set, struct place place, const char *name,
                           struct error *err)
{
    struct set_file file = {.found_by = name, .tie = TIE_OWN_NAME};
    size_t stem = strlen(name);
    bool is_images_name = true;
    for (int tried = 0; tried < MOST_STEMS && stem; tried++) {
        if (!set->has_given_mapfile && !add_mapfiles(set, place, file, stem, err))
            return false;

        file.role = ROLE_SPARES;
        if (is_images_name && !add_companion(set, place, file, stem, SPARES_ENDING, err))
            return false;
        file.role = ROLE_IDENTITY;
        if (is_images_name && !add_companion(set, place, file, stem, IDENTITY_ENDING, err))
            return false;

        is_images_name = is_images_name && ends_with_wrapping(name, stem);
        stem = without_extension(name, stem);
        file.tie = is_images_name ? TIE_FORMER_NAME : TIE_SHARED_STEM;
    }
    return true;
}

/* Notes NAME as one of the image's, and adds the companions that go by it. */
static const char *add_name(struct image_set *set, struct place place, const char *name,
                            struct error *err)
{
    if (!string_list_take(&set->names, copy_string(name, err), err))
        return NULL;
    name = *vec_last(&set->names);
    return add_companions(set, place, name, err) ? name : NULL;
}

static char *piece_name(const char *any_piece, unsigned number, struct error *err)
{
    int stem = (int)strlen(any_piece) - PIECE_DIGITS;
    return format_string(err, "%.*s%03u", stem, any_piece, number);
}

static void drop_files_after(struct image_set *set, size_t count)
{
    for (; set->files.count > count; set->files.count--) {
        free((*vec_last(&set->files))->path);
        free(*vec_last(&set->files));
    }
}

/* Adds the files that are numbered as NAME is, with NAME among them, unless it is alone. */
static bool add_pieces(struct image_set *set, struct place place, const char *name,
                       struct error *err)
{
    size_t before = set->files.count;
    if (!is_numbered(name, strlen(name)))
        return true;

    for (unsigned number = 0; number <= MAX_PIECES; number++) {
        AUTO_FREE char *path = piece_name(name, number, err);
        struct set_file piece = {.path = path,
                                 .role = ROLE_PIECE,
                                 .tie = path && equal(path, name) ? TIE_GIVEN : TIE_SHARED_STEM,
                                 .number = number,
                                 .found_by = name};
        if (!path || !add_if_present(set, place, piece, err))
            return false;
    }
    if (set->files.count == before + 1)
        drop_files_after(set, before);
    return true;
}

/* Replaces *PATH with what it leads to if it is a symbolic link, and else with NULL. */
static bool follow_link(char **path, struct error *err)
{
    AUTO_FREE char *link = *path;
    char target[PATH_MAX];
    ssize_t length = readlink(link, target, sizeof target);
    *path = NULL;
    if (length <= 0 || (size_t)length == sizeof target)
        return true;

    int folder = target[0] == '/' ? 0 : (int)(base_name(link) - link);
    *path = format_string(err, "%.*s%.*s", folder, link, (int)length, target);
    return *path;
}

static bool add_given(struct image_set *set, enum file_role role, const char *path,
                      struct error *err)
{
    struct set_file file = {.path = (char *)path, .role = role, .tie = TIE_GIVEN};
    struct stat status;
    if (stat(path, &status) == 0)
        file.size = (uint64_t)status.st_size;
    return image_set_add(set, file, err);
}

static bool add_all_given(struct image_set *set, struct set_request request, struct error *err)
{
    bool names_a_mapfile = request.mapfile && !equal(request.mapfile, "none");
    set->has_given_mapfile = request.mapfile;
    return add_given(set, ROLE_IMAGE, request.path, err) &&
           (!names_a_mapfile || add_given(set, ROLE_MAPFILE, request.mapfile, err)) &&
           (!request.spares || add_given(set, ROLE_SPARES, request.spares, err));
}

bool image_set_uses(const struct image_set *set, enum file_role role, const char *path)
{
    set_each_file (file, set, role)
        if (file->is_used && !file->holder && is_same_file(file->path, path))
            return true;
    return false;
}

/* card.bin.map is named after a stem of card.bin.spare, but is the mapfile of the pages. */
static void drop_mapfiles_of(struct image_set *set, const struct image_set *other)
{
    size_t kept = 0;
    vec_each (file, &set->files)
        if ((*file)->role != ROLE_MAPFILE || !image_set_uses(other, ROLE_MAPFILE, (*file)->path)) {
            SWAP(set->files.items[kept], *file);
            kept++;
        }
    drop_files_after(set, kept);
}

bool image_set_find(struct image_set *set, struct set_request request, struct error *err)
{
    AUTO_FREE char *path = copy_string(request.path, err);
    bool has_series = false;
    *set = (struct image_set){0};
    if (!path || !add_all_given(set, request, err))
        return false;
    set->image = set->files.items[0];
    set->image->is_used = true;

    for (int links = 0; path && links <= MOST_LINKS; links++) {
        const char *name = add_name(set, host, path, err);
        if (!name || !string_list_take(&set->reserved, copy_string(name, err), err))
            return false;
        if (request.replaces_link)
            break;

        /* The series is that of the first name which has neighbours. */
        size_t before = set->files.count;
        if (!has_series && !add_pieces(set, host, name, err))
            return false;
        has_series |= set->files.count > before;

        if (!follow_link(&path, err))
            return false;
    }
    if (request.image_set)
        drop_mapfiles_of(set, request.image_set);
    return true;
}

bool image_set_of_file(struct image_set *set, struct set_file file, struct error *err)
{
    *set = (struct image_set){0};
    file.role = ROLE_IMAGE;
    file.found_by = NULL;
    file.is_used = true;
    set->image = image_set_add(set, file, err);
    return set->image;
}

void image_set_free(struct image_set *set)
{
    findings_free(&set->findings);
    drop_files_after(set, 0);
    free((void *)set->files.items);
    string_list_free(&set->names);
    string_list_free(&set->reserved);
    *set = (struct image_set){0};
}

/* Whoever packs an image with other files means them to go together, whatever their names. */
static bool add_other_members(struct image_set *set, struct place place, const struct member *image,
                              const char *name, struct error *err)
{
    size_t looked_into = 0;
    vec_each (member, place.members) {
        struct set_file file = {.tie = TIE_SAME_ARCHIVE, .found_by = name};
        if (member == image || member->kind != MEMBER_FILE || !member->size)
            continue;

        if (member->size * PAGES_PER_SPARES == image->size && is_power_of_two(image->size))
            file.role = ROLE_SPARES;
        else if (!set->has_given_mapfile && member->size <= MAX_TEXT_BYTES &&
                 looked_into++ < MOST_OTHER_MEMBERS)
            file.role = ROLE_MAPFILE;
        else
            continue;
        if (!add_member(set, place, member, file, err))
            return false;
    }
    return true;
}

/* People pack only the large file, and leave its mapfile where it was. If an image of that name
 * lies there too, the mapfile is that one's. */
static bool add_mapfiles_left_outside(struct image_set *set, const struct set_file *archive,
                                      const struct member *image, struct error *err)
{
    if (archive->holder || set->has_given_mapfile)
        return true;

    int folder = (int)(base_name(archive->path) - archive->path);
    AUTO_FREE char *former =
        format_string(err, "%.*s%s", folder, archive->path, base_name(image->path));
    if (!former)
        return false;
    if (access(former, F_OK) == 0)
        return true;
    if (!string_list_take(&set->names, copy_string(former, err), err))
        return false;

    struct set_file file = {.found_by = *vec_last(&set->names), .tie = TIE_SHARED_STEM};
    size_t stem = without_extension(former, strlen(former));
    return add_mapfiles(set, host, file, strlen(former), err) &&
           (!stem || add_mapfiles(set, host, file, stem, err));
}

bool image_set_enter_archive(struct image_set *set, const member_list *members,
                             const struct member *image, const struct store *spool,
                             struct error *err)
{
    struct place place = {.members = members, .archive = set->image, .spool = spool};
    set->is_wrapped = true;
    const char *name = add_name(set, place, image->path, err);
    if (!name || !add_pieces(set, place, name, err) ||
        !add_other_members(set, place, image, name, err) ||
        !add_mapfiles_left_outside(set, place.archive, image, err))
        return false;

    struct set_file file = {.role = ROLE_IMAGE, .found_by = name, .is_used = true};
    set->image = add_member(set, place, image, file, err);
    return set->image;
}

static bool reserve_series(struct image_set *set, const char *any_piece, struct error *err)
{
    for (unsigned number = 0; number <= MAX_PIECES; number++)
        if (!string_list_take(&set->reserved, piece_name(any_piece, number, err), err))
            return false;
    return true;
}

bool image_set_use_piece(struct image_set *set, struct set_file *piece, struct error *err)
{
    piece->is_used = set->is_wrapped = true;
    if (piece->holder)
        return true;
    if (piece->tie == TIE_GIVEN)
        return reserve_series(set, piece->path, err);
    return add_name(set, host, piece->path, err);
}

/* Every name in digits, and the next in letters, would be taken for a segment's. */
static bool reserve_segments(struct image_set *set, const string_list *paths, struct error *err)
{
    enum { LAST_IN_DIGITS = 99 };
    const char *last = *vec_last(paths);
    uint32_t highest = ewf_number_by_name(last, last);
    for (uint32_t number = 1; highest && number <= MAX(LAST_IN_DIGITS, highest + 1); number++) {
        struct text name = {0};
        text_add(&name, last, (size_t)(base_name(last) - last));
        ewf_add_name_of_number(&name, last, number);
        if (!string_list_take(&set->reserved, text_take(&name, err), err))
            return false;
    }
    return true;
}

bool image_set_find_segments(struct image_set *set, string_list *paths, const char **named,
                             struct error *err)
{
    /* The series is that of the first name which has neighbours. */
    vec_each (name, &set->names) {
        string_list_free(paths);
        *paths = (string_list){0};
        *named = *name;
        if (!ewf_list_segments(*name, paths, err))
            return false;
        if (paths->count > 1)
            break;
    }
    return reserve_segments(set, paths, err);
}

bool image_set_has_name(const struct image_set *set, const char *name)
{
    vec_each (path, &set->names) {
        const char *own = base_name(*path);
        size_t length = strlen(own);
        while (length > strlen(name) && ends_with_wrapping(own, length))
            length = without_extension(own, length);
        if (length && length == strlen(name) && strncmp(own, name, length) == 0)
            return true;
    }
    return false;
}

static bool read_as_stored(const struct set_file *file, byte_list *bytes, struct error *err)
{
    if (!file->holder)
        return read_small_file(file->path, bytes, err);
    if (file->size > MAX_TEXT_BYTES)
        return fail(err, EFBIG, "larger than the limit of %s", size_text(MAX_TEXT_BYTES).text);

    size_t size = (size_t)file->size;
    if (!vec_reserve(bytes, size + 1, err) ||
        !store_read(file->holder, file->start, bytes->items, size, err))
        return false;
    bytes->count = size;
    return true;
}

bool set_file_read(const struct set_file *file, byte_list *bytes, struct error *err)
{
    return read_as_stored(file, bytes, err) &&
           (!file->is_compressed || decompress_small_file(bytes, err));
}

bool set_file_is_named_as_mapfile(const struct set_file *file)
{
    size_t length = strlen(file->path);
    return ends_with(file->path, length, MAPFILE_ENDING) ||
           ends_with(file->path, length, ".mapfile");
}
