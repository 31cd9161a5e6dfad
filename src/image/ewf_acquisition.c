/* Which of the files are the segments of the acquisition that the user named. */
#include "image/ewf_acquisition.h"

#include "base/text.h"
#include "image/ewf_names.h"

/* Of all the members together. It is what the largest medium has, in chunks of the usual size. */
enum { MOST_CHUNKS = (1 << 26) + 1 };

static bool add_file(struct ewf_acquisition *acquisition, const char *path, bool is_named,
                     struct error *err)
{
    if (!vec_push(&acquisition->files, err, (struct ewf_file){.is_named = is_named}))
        return false;
    struct ewf_file *file = vec_last(&acquisition->files);
    file->path = copy_string(path, err);
    if (!file->path)
        return false;
    file->number_by_name = ewf_number_by_name(acquisition->files.items[0].path, path);
    file->number = file->number_by_name;

    if (!store_open(&file->segment.file, path, STORE_READ, err)) {
        file->standing = EWF_UNOPENED;
        file->open_error = err->code;
        bool is_the_host = err->code == EMFILE || err->code == ENFILE || err->code == ENOMEM;
        return !(is_named || is_the_host) || fail_within(err, "%s", path);
    }
    if (!ewf_segment_survey(&file->segment, err))
        return fail_within(err, "%s", path);
    if (file->segment.number)
        file->number = file->segment.number;
    return true;
}

/* The user may have named a link, whose own name says nothing of the series. */
static const char *listed_path_of(const char *named, const string_list *paths)
{
    const char *found = named;
    vec_each (path, paths) {
        if (equal(*path, named))
            return named;
        if (is_same_file(*path, named))
            found = *path;
    }
    return found;
}

/* The named file comes first. If it is a whole acquisition, no other is looked at. */
static bool add_files(struct ewf_acquisition *acquisition, const string_list *paths,
                      const char *named, struct error *err)
{
    if (!add_file(acquisition, listed_path_of(named, paths), true, err))
        return false;

    const struct ewf_segment *segment = &acquisition->files.items[0].segment;
    if (segment->number == 1 && segment->is_last && segment->reaches_end)
        return true;
    vec_each (path, paths)
        if (!is_same_file(*path, named) && !add_file(acquisition, *path, false, err))
            return false;
    return true;
}

static bool choose_geometry(struct ewf_acquisition *acquisition, struct error *err)
{
    vec_each (file, &acquisition->files)
        if (file->segment.geometry_is_sound) {
            acquisition->geometry = file->segment.geometry;
            return true;
        }
    return fail(err, EINVAL,
                "container: no segment of the E01 gives a possible size for the medium; its "
                "headers are damaged, or its first segment is absent");
}

/* A geometry that fails its checksum still shows whose it is, if it agrees. A segment that has
 * none is SMART's, whose acquisitions have no identifier, or ends before it. */
static bool is_of_acquisition(const struct ewf_segment *segment, const struct ewf_geometry *ours)
{
    const struct ewf_geometry *its = &segment->geometry;
    if (!segment->has_geometry)
        return !segment->reaches_end || is_filled(ours->set_identifier, EWF_SET_IDENTIFIER_SIZE, 0);
    return its->sectors == ours->sectors && its->sector_size == ours->sector_size &&
           its->sectors_per_chunk == ours->sectors_per_chunk && its->chunks == ours->chunks &&
           memcmp(its->set_identifier, ours->set_identifier, EWF_SET_IDENTIFIER_SIZE) == 0;
}

static bool is_misnamed(const struct ewf_file *file)
{
    return file->number_by_name && file->number_by_name != file->number;
}

/* Of files with the same number, the one that is named for it comes first. */
static int by_number(const void *a, const void *b)
{
    const struct ewf_file *first = *(struct ewf_file *const *)a;
    const struct ewf_file *second = *(struct ewf_file *const *)b;
    if (first->number != second->number)
        return COMPARE(first->number, second->number);
    if (is_misnamed(first) != is_misnamed(second))
        return is_misnamed(first) ? 1 : -1;
    return COMPARE(first, second);
}

static void drop_former_members(struct ewf_acquisition *acquisition)
{
    size_t kept = 0;
    vec_each (member, &acquisition->members)
        if ((*member)->standing == EWF_MEMBER)
            acquisition->members.items[kept++] = *member;
    acquisition->members.count = kept;
}

static void leave_out_surplus(struct ewf_acquisition *acquisition)
{
    const struct ewf_file *named = &acquisition->files.items[0];
    const struct ewf_file *previous = NULL;
    vec_each (member, &acquisition->members) {
        struct ewf_file *file = *member;
        if (file->segment.is_last && file->number < named->number && !is_misnamed(named))
            file->standing = EWF_FOREIGN;
        else if (previous && (previous->number == file->number || previous->segment.is_last))
            file->standing = EWF_SURPLUS;
        else
            previous = file;
    }
    drop_former_members(acquisition);
}

static bool choose_members(struct ewf_acquisition *acquisition, struct error *err)
{
    vec_each (file, &acquisition->files) {
        if (file->standing != EWF_MEMBER)
            continue;
        if (!file->number || !is_of_acquisition(&file->segment, &acquisition->geometry))
            file->standing = EWF_FOREIGN;
        else if (!vec_push(&acquisition->members, err, file))
            return false;
    }
    vec_sort(&acquisition->members, by_number);
    leave_out_surplus(acquisition);
    return true;
}

static bool list_chunks(struct ewf_acquisition *acquisition, struct error *err)
{
    size_t room = MOST_CHUNKS;
    vec_each (member, &acquisition->members) {
        struct ewf_segment *segment = &(*member)->segment;
        if (!ewf_list_chunks(segment, &acquisition->geometry, room, err))
            return fail_within(err, "%s", (*member)->path);
        room -= segment->chunks.count;
    }
    return true;
}

/* A header's number has no checksum. Where the name says otherwise, it is believed only of a file
 * that stands alone or that makes the acquisition complete. */
static bool place_without_misnamed(struct ewf_acquisition *acquisition, struct error *err)
{
    if (acquisition->is_complete || acquisition->members.count == 1)
        return true;
    vec_each (member, &acquisition->members)
        if (is_misnamed(*member))
            (*member)->standing = EWF_MISNAMED;
    drop_former_members(acquisition);
    return ewf_place_members(acquisition, err);
}

static bool has_placed_chunks(const struct ewf_acquisition *acquisition, struct error *err)
{
    if (acquisition->placed.count || acquisition->is_complete)
        return true;

    AUTO(findings_free) struct findings findings = {0};
    AUTO_FREE struct text reasons = {0};
    ewf_describe_segments(acquisition, &findings);
    vec_each (finding, &findings.list)
        text_printf(&reasons, "%s%s", reasons.count ? "; " : ": ", finding->text);
    return fail(err, EINVAL, "container: no part of this E01 can be placed on the medium%s",
                text_string(&reasons));
}

bool ewf_acquisition_open(struct ewf_acquisition *acquisition, const string_list *paths,
                          const char *named, struct error *err)
{
    return add_files(acquisition, paths, named, err) && choose_geometry(acquisition, err) &&
           choose_members(acquisition, err) && list_chunks(acquisition, err) &&
           ewf_place_members(acquisition, err) && place_without_misnamed(acquisition, err) &&
           has_placed_chunks(acquisition, err);
}

void ewf_acquisition_close(struct ewf_acquisition *acquisition)
{
    vec_each (file, &acquisition->files) {
        free(file->path);
        ewf_segment_close(&file->segment);
    }
    free(acquisition->files.items);
    free((void *)acquisition->members.items);
    free((void *)acquisition->placed.items);
    *acquisition = (struct ewf_acquisition){0};
}

const struct ewf_segment *ewf_last_segment(const struct ewf_acquisition *acquisition)
{
    if (!acquisition->members.count)
        return NULL;
    const struct ewf_segment *segment = &(*vec_last(&acquisition->members))->segment;
    return segment->is_last ? segment : NULL;
}
