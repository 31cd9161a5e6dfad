/* Files that have room at their end which is not recorded as written.
 *
 * Those bytes read as zeros, here as in the mount. But a recorder sets the room aside first, and
 * brings the record up to date only now and then. So if it was cut off, the card may hold more of
 * the recording there, and a second file with the card's own bytes stands beside the first. */
#include "base/interrupt.h"
#include "recover/entries.h"
#include "recover/files.h"
#include "recover/measure.h"

/* The file's runs as far as the first hole, or the end of the image. */
static bool copy_until_hole(const struct recovered *file, struct content *copy, struct error *err)
{
    vec_each (run, &file->content.runs) {
        uint64_t end = file->content.disk->sectors;
        uint64_t count = MIN(run->count, end - MIN(end, run->start));
        if (count && !runs_append(&copy->runs, run->start, count, err))
            return false;
        if (count < run->count)
            break;
    }
    copy->disk = file->content.disk;
    copy->size = MIN(file->content.size, runs_length(&copy->runs) * SECTOR_SIZE);
    return true;
}

static bool has_bytes_from(const struct content *content, uint64_t offset, struct batch *batch,
                           bool *yes, struct error *err)
{
    *yes = false;
    for (; offset < content->size && !*yes; offset += BATCH_BYTES) {
        size_t size = (size_t)MIN(BATCH_BYTES, content->size - offset);
        if (!not_interrupted(err) || !content_read(content, offset, size, batch->data, NULL, err))
            return false;
        *yes = !is_blank(batch->data, size);
    }
    return true;
}

static bool add_second_file(struct search *search, size_t index, struct batch *batch,
                            struct error *err)
{
    const struct recovered *file = &search->recovery->files.items[index];
    AUTO(content_free) struct content raw = {0};
    struct file_entry entry = file->entry;
    uint64_t written = entry.size - entry.unwritten;
    struct measurement found;
    bool has_more;
    if (!copy_until_hole(file, &raw, err) || !has_bytes_from(&raw, written, batch, &has_more, err))
        return false;
    if (!has_more)
        return true;

    if (!recovery_measure(search->recovery, &raw, &found, err))
        return false;
    if (verdict_is_valid(found.verdict) && found.length > written)
        raw.size = MIN(raw.size, found.length);

    char *path = copy_string(search_path_of(search, file), err);
    struct recovered *second = search_add_file(search, ORIGIN_ORPHAN, path, &entry, err);
    if (!second)
        return false;
    SWAP(second->content, raw);
    second->basis = EXTENT_GUESSED;
    second->is_unfinished = true;
    mark_tail(second, divide_up(written, SECTOR_SIZE) * SECTOR_SIZE);
    return true;
}

bool entries_split_unwritten(struct search *search, struct error *err)
{
    AUTO_FREE struct batch *batch = allocate(1, sizeof *batch, err);
    size_t count = search->recovery->files.count;
    for (size_t index = search->first_file; batch && index < count; index++) {
        struct recovered *file = &search->recovery->files.items[index];
        if (!file->entry.unwritten || file->is_unfinished || !extent_is_placed(file->basis))
            continue;
        if (!add_second_file(search, index, batch, err))
            return false;

        /* Adding a file may have moved this one, whose content may be shorter than its entry. */
        file = &search->recovery->files.items[index];
        uint64_t written = file->entry.size - file->entry.unwritten;
        content_blank_end(&file->content, file->content.size - MIN(file->content.size, written));
    }
    return batch;
}
