/* Writing the recovered files, their guessed tails and their mended copies. */
#include "recover/files.h"
#include "base/interrupt.h"
#include "host/outdir.h"
#include "recover/optional.h"
#include "report/folder.h"

static bool fit_path(const struct recovery_folder *folder, char **path, struct error *err)
{
    char *fitted = outdir_fit(folder->root, *path, err);
    if (!fitted)
        return false;

    if (!equal(fitted, *path))
        add_warning(&folder->recovery->checked.findings, LAYER_FILES,
                    "%s: the output's file system refuses this name; written as %s", *path, fitted);
    free(*path);
    *path = fitted;
    return true;
}

/* The warnings come later, with the final paths. */
static bool draft_paths(const struct recovery_folder *folder, struct error *err)
{
    if (!recovery_draft_paths(folder->recovery, err))
        return false;

    vec_each (file, &folder->recovery->files) {
        AUTO_FREE char *draft = file->draft_path;
        file->draft_path = outdir_fit(folder->root, draft, err);
        if (!file->draft_path)
            return false;
    }
    return true;
}

/* So that the reports have the names that the files have. */
static bool fit_paths(const struct recovery_folder *folder, struct error *err)
{
    struct recovery *recovery = folder->recovery;
    vec_each (path, &recovery->folders)
        if (!fit_path(folder, path, err))
            return false;
    vec_each (file, &recovery->files)
        if (!fit_path(folder, &file->path, err))
            return false;
    return findings_check(&recovery->checked.findings, err);
}

static bool make_folders(const struct recovery_folder *folder, struct error *err)
{
    vec_each (path, &folder->recovery->folders) {
        AUTO(close_descriptor) int made = outdir_descend(folder->root, *path, strlen(*path), err);
        if (made < 0)
            return fail_within(err, "%s", *path);
    }
    return true;
}

/* Copies the file's bytes FROM up to TO. BUFFER holds BATCH_BYTES. */
static bool copy_range(const struct recovered *file, uint64_t from, uint64_t to,
                       const struct store *target, uint8_t *buffer, struct error *err)
{
    for (uint64_t offset = from; offset < to; offset += BATCH_BYTES) {
        size_t size = MIN(BATCH_BYTES, to - offset);
        if (!not_interrupted(err) || !recovered_read(file, offset, size, buffer, NULL, err) ||
            !store_write(target, offset, buffer, size, err))
            return false;
    }
    return true;
}

static bool set_times(struct recovery_folder *folder, const struct recovered *file,
                      const struct store *target, struct error *err)
{
    const struct file_entry *entry = &file->entry;
    if (!file->has_entry && !entry->modified.is_known)
        return true;

    enum time_zone zone = folder->recovery->opened->card.options.volume.zone;
    struct timespec accessed = file_time_spec(file_time_or(entry->accessed, entry->modified), zone);
    struct timespec modified = file_time_spec(entry->modified, zone);
    return set_file_times(target->fd, accessed, modified, &folder->times_refused, err);
}

bool folder_publish(struct recovery_folder *folder, const struct recovered *file,
                    struct output *output, struct error *err)
{
    if (!set_times(folder, file, &output->store, err) || !output_publish(output, err))
        return false;

    folder->files_written++;
    return true;
}

/* A draft lies in the same folder as the final path. */
static bool rename_draft(const struct recovery_folder *folder, const struct recovered *file,
                         struct error *err)
{
    const char *name = base_name(file->path);
    AUTO(close_descriptor)
    int parent = outdir_descend(folder->root, file->path, (size_t)(name - file->path), err);
    if (parent < 0 || !output_is_allowed(parent, name, folder->rules, err))
        return fail_within(err, "%s", file->path);
    return renameat(parent, base_name(file->draft_path), parent, name) == 0 ||
           fail_errno(err, "cannot rename %s to %s", file->draft_path, name);
}

/* A file that was passed over as a repeat may be kept all the same, if it is the better one. */
static bool put_in_place(struct recovery_folder *folder, struct error *err)
{
    AUTO_FREE struct batch *batch = allocate(1, sizeof *batch, err);
    if (!batch)
        return false;

    vec_each (file, &folder->recovery->files) {
        if (!file->is_written && !folder_copy(folder, file, file->path, batch, err))
            return false;
        if (file->is_written && !equal(file->draft_path, file->path) &&
            !rename_draft(folder, file, err))
            return false;
    }
    return true;
}

bool folder_write_files(struct recovery_folder *folder, struct error *err)
{
    return draft_paths(folder, err) && folder_settle_files(folder, err) &&
           recovery_conclude(folder->recovery, err) && fit_paths(folder, err) &&
           put_in_place(folder, err) && make_folders(folder, err);
}

/* Cuts the written file back to what is known, because of the failure in ERR. WRITTEN is closed if
 * no tail can have been added. */
static bool take_tail_back(struct recovery_folder *folder, struct recovered *file,
                           struct store *written, struct error *err)
{
    struct error cause = *err;
    if (written->is_open &&
        (!store_resize(written, file->tail_start, err) || !set_times(folder, file, written, err)))
        return fail_within(err, "%s", file->path);

    *err = cause;
    return recovery_forgo_tail(folder->recovery, file, err);
}

static bool add_tail(struct recovery_folder *folder, struct recovered *file, struct error *err)
{
    AUTO(store_close) struct store written = {0};
    AUTO_FREE uint8_t *buffer = allocate(BATCH_BYTES, 1, err);
    bool done = buffer && outdir_reopen(&written, folder->root, file->path, err) &&
                copy_range(file, file->tail_start, recovered_size(file), &written, buffer, err) &&
                store_sync(&written, err) && set_times(folder, file, &written, err);
    return done || take_tail_back(folder, file, &written, err);
}

bool folder_add_tails(struct recovery_folder *folder, struct error *err)
{
    vec_each (file, &folder->recovery->files)
        if (file->tail_start && !add_tail(folder, file, err))
            return false;
    return true;
}

bool folder_remove_tails(struct recovery_folder *folder, const struct error *cause,
                         struct error *err)
{
    vec_each (file, &folder->recovery->files) {
        AUTO(store_close) struct store written = {0};
        if (!file->tail_start)
            continue;
        if (!outdir_reopen(&written, folder->root, file->path, err))
            return false;
        *err = *cause;
        if (!take_tail_back(folder, file, &written, err))
            return false;
    }
    return true;
}

static bool write_mended(const struct recovery_folder *folder, const struct mended *mended,
                         uint64_t room, struct error *err)
{
    if (mended->size > room)
        return fail(err, EFBIG, "it would exceed the limit, which --max-output raises");

    struct content content = mended_content(folder->recovery, mended);
    AUTO(output_close) struct output output = {0};
    AUTO_FREE uint8_t *buffer = allocate(BATCH_BYTES, 1, err);
    if (!buffer || !outdir_create(&output, folder->root, mended->path, folder->rules, err))
        return false;

    for (uint64_t offset = 0; offset < content.size; offset += BATCH_BYTES) {
        size_t size = MIN(BATCH_BYTES, content.size - offset);
        if (!not_interrupted(err) || !content_read(&content, offset, size, buffer, NULL, err) ||
            !store_write(&output.store, offset, buffer, size, err))
            return false;
    }
    return output_publish(&output, err);
}

bool folder_add_mended(struct recovery_folder *folder, struct error *err)
{
    struct recovery *recovery = folder->recovery;
    uint64_t room = recovery_room(recovery);
    if (!recovery_mend(recovery, err))
        return false;

    vec_each (file, &recovery->files) {
        if (!file->mended.path)
            continue;
        if (write_mended(folder, &file->mended, room, err))
            room -= file->mended.size;
        else if (!recovery_forgo_mended(recovery, file, err))
            return false;
    }
    return true;
}

bool folder_remove_mended(struct recovery_folder *folder, const struct error *cause,
                          struct error *err)
{
    struct recovery *recovery = folder->recovery;
    vec_each (file, &recovery->files) {
        if (!file->mended.path)
            continue;
        if (!outdir_remove(folder->root, file->mended.path, err))
            return false;
        *err = *cause;
        if (!recovery_forgo_mended(recovery, file, err))
            return false;
    }

    /* TMPDIR may be on the same disk. */
    spool_close(&recovery->spool);
    return true;
}
