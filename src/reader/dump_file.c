#include "reader/dump_file.h"

#include "base/interrupt.h"
#include "image/mapfile.h"

#include <fcntl.h>
#include <unistd.h>

/* The comments that begin the mapfile. The last is there while a run lasts, and stays if one dies.
 */
#define HEADING "# An unfinished dump. The same `ssmfs dump` command goes on with it.\n"
#define NEXT_BLOCK "# Next block: "
#define RUNNING "# Some of the pages that are listed as unread may have been written since.\n"

#define PART_ENDING ".part"

static uint64_t offset_of(const struct geometry *geometry, uint32_t block, uint32_t page)
{
    return ((uint64_t)block * geometry->block_sectors + page) * sizeof(struct record);
}

static uint64_t size_of(const struct geometry *geometry)
{
    return offset_of(geometry, geometry->blocks, 0);
}

/* A mask ROM has the shape of flash of its size, so it stands for all the small cards. */
static const struct geometry *geometry_of_size(uint64_t size)
{
    uint64_t sectors = size / sizeof(struct record);
    const struct geometry *candidates[] = {geometry_holding(MAX_BLOCK_SECTORS, sectors, false),
                                           geometry_holding(ROM_BLOCK, sectors, true)};
    for (size_t i = 0; i < COUNT_OF(candidates); i++)
        if (candidates[i] && size_of(candidates[i]) == size)
            return candidates[i];
    return NULL;
}

bool dump_file_read(const struct dump_file *file, uint32_t block, struct block_read *read,
                    struct error *err)
{
    read->sectors = file->geometry->block_sectors;
    read->held = first_pages(read->sectors) & ~file->unread[block];
    return store_read(&file->store, offset_of(file->geometry, block, 0), read->records,
                      read->sectors * sizeof *read->records, err) ||
           fail_within(err, "%s", file->path);
}

/* Resuming */

static bool is_regular_file(const char *path)
{
    struct stat status;
    return lstat(path, &status) == 0 && S_ISREG(status.st_mode);
}

/* Leaves *TEXT as NULL unless both files exist, and the mapfile is that of an unfinished dump. */
static bool load_own_mapfile(const struct dump_file *file, char **text, struct error *err)
{
    AUTO_FREE byte_list bytes = {0};
    if (!is_regular_file(file->path) || !is_regular_file(file->map_path))
        return true;
    if (!read_small_file(file->map_path, &bytes, err))
        return fail_within(err, "%s", file->map_path);
    if (bytes.count < strlen(HEADING) || memcmp(bytes.items, HEADING, strlen(HEADING)) != 0)
        return true;
    *text = format_string(err, "%.*s", (int)bytes.count, (const char *)bytes.items);
    return *text;
}

static bool take_unread(struct dump_file *file, const span_list *spans, struct error *err)
{
    uint32_t sectors = file->geometry->block_sectors;
    file->unread = allocate(file->geometry->blocks, sizeof *file->unread, err);
    if (!file->unread)
        return false;

    vec_each (span, spans) {
        uint64_t end = divide_up(span->offset + span->length, sizeof(struct record));
        for (uint64_t page = span->offset / sizeof(struct record); page < end; page++)
            file->unread[page / sectors] |= 1U << page % sectors;
    }
    return true;
}

/* The pages that are listed as unread must still be stand-ins. A run that died may have written
 * some of them, but all of them only if they were few. */
static bool check_stand_ins(const struct dump_file *file, struct error *err)
{
    uint32_t blocks = 0, stand_ins = 0, written = 0;
    for (uint32_t block = 0; block < file->geometry->blocks; block++) {
        struct block_read read;
        if (!file->unread[block])
            continue;
        if (!dump_file_read(file, block, &read, err))
            return false;

        blocks++;
        for (uint32_t page = 0; page < read.sectors; page++) {
            if (has_page(read.held, page))
                continue;
            if (record_is_unread(&read.records[page]))
                stand_ins++;
            else
                written++;
        }
    }

    bool is_explained = file->has_unlisted_pages && (stand_ins || blocks <= MOST_UNSAVED_BLOCKS);
    return !written || is_explained ||
           fail(err, EEXIST, "it has data where %s says that it has none", file->map_path);
}

/* Fails with EEXIST, and the reason, if the file is not the one that the mapfile was written for.
 */
static bool resume(struct dump_file *file, const char *text, struct error *err)
{
    AUTO_FREE struct mapfile map = {0};
    if (!store_open(&file->store, file->path, STORE_WRITE, err) ||
        !store_lock(&file->store, STORE_WRITE, err))
        return fail_within(err, "%s", file->path);

    bool is_parsed = mapfile_parse(text, &map, err);
    if (!is_parsed && err->code == ENOMEM)
        return false;
    if (!is_parsed || map.is_cut_off)
        return fail(err, EEXIST, "%s is damaged", file->map_path);
    file->geometry = geometry_of_size(file->store.size);
    if (!file->geometry || map.end != file->store.size)
        return fail(err, EEXIST, "it does not have the size that %s gives", file->map_path);

    const char *next = strstr(text, NEXT_BLOCK);
    if (next)
        file->next_block =
            (uint32_t)(strtoul(next + strlen(NEXT_BLOCK), NULL, 10) % file->geometry->blocks);
    file->has_unlisted_pages = strstr(text, RUNNING);
    return take_unread(file, &map.unread, err) && check_stand_ins(file, err);
}

/* Not even --force replaces such a dump, since the command that resumes one may well include it. */
bool dump_file_refuse(const struct dump_file *file, struct error *err)
{
    struct error reason = *err;
    if (reason.code != EEXIST)
        return false;
    return fail(err, EEXIST, "cannot resume %s: %s; choose another name, or remove it and %s",
                file->path, reason.text, file->map_path);
}

static struct export_target target_of(const struct dump_file *file)
{
    return (struct export_target){.path = file->path, .format = DUMP_RAW, .rules = file->rules};
}

/* Gives FILE the name PATH, and resumes the unfinished dump that is there, if any. */
static bool open_at(struct dump_file *file, const char *path, struct error *err)
{
    AUTO_FREE char *text = NULL;
    free(file->map_path);
    file->path = path;
    file->map_path = format_string(err, "%s" MAPFILE_ENDING, path);
    if (!file->map_path || !load_own_mapfile(file, &text, err))
        return false;
    if (!text)
        return true;

    const struct output_rules own = {.force = true};
    return output_is_allowed(AT_FDCWD, path, own, err) &&
           (resume(file, text, err) || dump_file_refuse(file, err));
}

static bool check_creatable(const struct dump_file *file, struct error *err)
{
    AUTO(exporter_close) struct exporter trial = {0};
    return exporter_open(&trial, target_of(file), err) &&
           output_is_allowed(AT_FDCWD, file->map_path, file->rules, err);
}

static bool exists(const char *path)
{
    struct stat status;
    return lstat(path, &status) == 0;
}

/* Makes FILE a part that is to become PATH. If there is no file to replace, it does so only to
 * resume a part, whose old file the user has since removed. */
static bool open_part(struct dump_file *file, const char *path, struct error *err)
{
    file->part_path = format_string(err, "%s" PART_ENDING, path);
    if (!file->part_path || !open_at(file, file->part_path, err))
        return false;
    if (!file->store.is_open && !exists(path))
        return open_at(file, path, err);

    /* The user's --force is for the file that was named, and reaches none of the part's names. */
    file->replaced_path = path;
    file->replacing_rules = file->rules;
    file->rules.force = false;
    if (file->store.is_open)
        return true;

    if (exists(file->path) || exists(file->map_path))
        return fail(err, EEXIST,
                    "%s is in the way of the dump that is to replace %s; move it, or choose "
                    "another name",
                    exists(file->path) ? file->path : file->map_path, path);
    return check_creatable(file, err);
}

bool dump_file_open(struct dump_file *file, const char *path, struct output_rules rules,
                    struct error *err)
{
    file->rules = rules;
    if (!open_at(file, path, err))
        return false;
    return file->store.is_open || (check_creatable(file, err) && open_part(file, path, err));
}

/* Writing */

static bool list_unread(const struct dump_file *file, span_list *spans, struct error *err)
{
    const struct geometry *geometry = file->geometry;
    for (uint32_t block = 0; block < geometry->blocks; block++)
        for (uint32_t page = 0; page < geometry->block_sectors && file->unread[block]; page++) {
            struct span span = {.offset = offset_of(geometry, block, page),
                                .length = sizeof(struct record)};
            if (has_page(file->unread[block], page) && !spans_add(spans, span, err))
                return false;
        }
    return true;
}

/* Opens OUT as a new mapfile, and fills it. */
static bool write_mapfile(const struct dump_file *file, enum dump_stage stage, struct output *out,
                          struct output_rules rules, struct error *err)
{
    AUTO_FREE span_list spans = {0};
    AUTO_FREE struct text text = {0};
    if (!list_unread(file, &spans, err))
        return false;

    if (spans.count || stage != RUN_DONE)
        text_printf(&text, HEADING NEXT_BLOCK "%u\n%s", file->next_block,
                    stage == MORE_TO_COME || file->has_unlisted_pages ? RUNNING : "");
    mapfile_format(&spans, size_of(file->geometry), &text);
    return text_check(&text, err) && output_open(out, file->map_path, rules, err) &&
           (store_write(&out->store, 0, text.items, text.count, err) ||
            fail_within(err, "%s", file->map_path));
}

static bool fill_with_stand_ins(struct dump_file *file, const struct store *store,
                                struct progress *progress, struct error *err)
{
    const struct geometry *geometry = file->geometry;
    struct record pages[MAX_BLOCK_SECTORS];
    for (size_t page = 0; page < COUNT_OF(pages); page++)
        pages[page] = unread_record();

    progress_begin(progress, "Making room", geometry->blocks);
    for (uint32_t block = 0; block < geometry->blocks; block++) {
        file->unread[block] = first_pages(geometry->block_sectors);
        if (!not_interrupted(err) || !store_write(store, offset_of(geometry, block, 0), pages,
                                                  geometry->block_sectors * sizeof *pages, err))
            return fail_within(err, "%s", file->path);
        progress_advance(progress, 1);
    }
    return true;
}

bool dump_file_create(struct dump_file *file, const struct geometry *geometry,
                      struct progress *progress, struct error *err)
{
    AUTO(exporter_close) struct exporter exporter = {0};
    struct store *image = &exporter.image.store;
    file->geometry = geometry;
    file->unread = allocate(geometry->blocks, sizeof *file->unread, err);
    if (!file->unread || !exporter_open(&exporter, target_of(file), err) ||
        !store_lock(image, STORE_WRITE, err) || !fill_with_stand_ins(file, image, progress, err) ||
        !write_mapfile(file, RUN_STOPPED, &exporter.mapfile, file->rules, err) ||
        !exporter_commit(&exporter, err))
        return false;

    /* The descriptor is taken over with its lock, so no other run can get in between. */
    file->store = *image;
    *image = (struct store){0};
    return true;
}

bool dump_file_write(struct dump_file *file, uint32_t block, const struct block_read *read,
                     struct error *err)
{
    uint32_t pages = read->held & file->unread[block];

    /* Each round writes a run of pages, and steps over the page after it. */
    for (uint32_t first = 0, end; first < read->sectors; first = end + 1) {
        end = first;
        while (end < read->sectors && has_page(pages, end))
            end++;
        if (!store_write(&file->store, offset_of(file->geometry, block, first),
                         read->records + first, (end - first) * sizeof *read->records, err)) {
            file->has_unlisted_pages = true;
            return fail_within(err, "%s", file->path);
        }
    }
    file->unread[block] &= ~pages;
    return true;
}

/* A whole dump needs a mapfile only to override another that would be taken for its own. */
static bool needs_mapfile(const struct dump_file *file, bool *is_needed, struct error *err)
{
    AUTO(image_set_free) struct image_set set = {0};
    if (!image_set_find(&set, (struct set_request){.path = file->path}, err))
        return false;
    *is_needed = dump_file_count_unread(file) > 0;
    set_each_file (other, &set, ROLE_MAPFILE)
        *is_needed |= !is_same_name(other->path, file->map_path);
    return true;
}

bool dump_file_save(struct dump_file *file, enum dump_stage stage, struct error *err)
{
    AUTO(output_close) struct output map = {0};
    bool is_needed = true;
    if (!store_sync(&file->store, err))
        return fail_within(err, "%s", file->path);
    if (stage == RUN_DONE && !needs_mapfile(file, &is_needed, err))
        return false;
    if (!is_needed)
        return unlink(file->map_path) == 0 || fail_errno(err, "cannot remove %s", file->map_path);

    if (!write_mapfile(file, stage, &map, (struct output_rules){.force = true}, err))
        return false;
    if (stage == MORE_TO_COME)
        return output_commit(&map, err);

    /* output_commit would give up if the user has interrupted, which is when this matters most. */
    return store_sync(&map.store, err) && output_publish(&map, err);
}

static bool copy_pages(const struct dump_file *file, const struct store *copy, struct error *err)
{
    for (uint32_t block = 0; block < file->geometry->blocks; block++) {
        struct block_read read;
        if (!not_interrupted(err) || !dump_file_read(file, block, &read, err))
            return false;
        if (!store_write(copy, offset_of(file->geometry, block, 0), read.records,
                         read.sectors * sizeof *read.records, err))
            return fail_within(err, "%s", file->replaced_path);
    }
    return true;
}

/* The part is copied and not renamed, so that the old image and its companions are exchanged as a
 * set. Until then the part stays an unfinished dump, and a failure here costs no reading. */
static bool replace_old_image(struct dump_file *file, struct error *err)
{
    AUTO(exporter_close) struct exporter exporter = {0};
    AUTO_FREE char *map_path = format_string(err, "%s" MAPFILE_ENDING, file->replaced_path);
    struct dump_file final = *file;
    final.path = file->replaced_path;
    final.map_path = map_path;
    final.rules = file->replacing_rules;
    if (!map_path || !dump_file_save(file, RUN_STOPPED, err) ||
        !exporter_open(&exporter, target_of(&final), err) ||
        !copy_pages(file, &exporter.image.store, err))
        return false;

    /* The mapfile takes the place of any old one, and then goes if it is not needed. */
    if (!write_mapfile(&final, RUN_DONE, &exporter.mapfile, final.rules, err) ||
        !exporter_commit(&exporter, err))
        return false;

    /* The dump is in place, so it is no failure if any of these stays. */
    struct error ignored;
    bool is_needed;
    unlink(file->path);
    unlink(file->map_path);
    if (needs_mapfile(&final, &is_needed, &ignored) && !is_needed)
        unlink(map_path);
    return true;
}

bool dump_file_finish(struct dump_file *file, struct error *err)
{
    return file->replaced_path ? replace_old_image(file, err) : dump_file_save(file, RUN_DONE, err);
}

uint64_t dump_file_count_unread(const struct dump_file *file)
{
    uint64_t count = 0;
    for (uint32_t block = 0; block < file->geometry->blocks; block++)
        count += count_ones(file->unread[block]);
    return count;
}

void dump_file_close(struct dump_file *file)
{
    store_close(&file->store);
    free(file->unread);
    free(file->map_path);
    free(file->part_path);
}
