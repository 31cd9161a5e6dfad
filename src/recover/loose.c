#include "recover/loose.h"

#include "base/text.h"

bool loose_files_reserve(struct loose_files *files, size_t most, struct error *err)
{
    files->items = allocate(most, sizeof *files->items, err);
    return files->items;
}

void loose_files_close(struct loose_files *files)
{
    for (size_t i = 0; i < files->count; i++)
        store_close(&files->items[i].store);
    free(files->items);
}

/* The last sector is padded with zeros. */
static bool read_file(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                      enum health *health, struct error *err)
{
    const struct loose_file *file = (const struct loose_file *)disk;
    size_t size = MIN(count * SECTOR_SIZE, file->store.size - first * SECTOR_SIZE);
    memset(data + size, 0, count * SECTOR_SIZE - size);
    memset(health, HEALTH_GOOD, count);
    return store_read(&file->store, first * SECTOR_SIZE, data, size, err);
}

bool loose_files_add(struct loose_files *files, const char *path, struct error *err)
{
    static const struct disk_ops ops = {.read = read_file};
    struct loose_file *file = &files->items[files->count];
    *file = (struct loose_file){.path = path};
    bool done = store_open(&file->store, path, STORE_READ, err);
    if (done) {
        file->run.count = divide_up(file->store.size, SECTOR_SIZE);
        file->disk = (struct disk){.ops = &ops, .sectors = file->run.count};
        file->content = content_of_run(&file->disk, &file->run);
        file->content.size = file->store.size;
        done = format_measure(&file->content, &file->measurement, err);
    }

    if (done)
        files->count++;
    else
        store_close(&file->store);
    return done;
}

bool loose_file_is_whole(const struct loose_file *file)
{
    return verdict_is_valid(file->measurement.verdict) && file->measurement.parts != PARTS_BROKEN;
}

static bool can_lend(const struct loose_file *file)
{
    const struct format *format = file->measurement.format;
    enum verdict verdict = file->measurement.verdict;
    return format && format->mend &&
           (verdict_is_valid(verdict) || (format->lends_settings && verdict == VERDICT_FLAWED));
}

bool loose_files_add_donor(struct loose_files *files, const char *path, struct error *err)
{
    if (!loose_files_add(files, path, err))
        return fail_within(err, "--like %s", path);
    return can_lend(&files->items[files->count - 1]) ||
           fail(err, EINVAL, "--like %s: this is not a whole JPEG, WAV, MP4 or QuickTime file",
                path);
}

bool loose_files_offer(const struct loose_files *files, const struct format *format,
                       donor_list *donors, struct error *err)
{
    for (const struct loose_file *file = files->items; file && file < files->items + files->count;
         file++) {
        struct donor donor = {.content = &file->content,
                              .format = format,
                              .name = base_name(file->path),
                              .is_offered = true};
        if (can_lend(file) && file->measurement.format == format && !vec_push(donors, err, donor))
            return false;
    }
    return true;
}
