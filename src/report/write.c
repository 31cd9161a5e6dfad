/* The order in which a recovery is written: the files, then the extras, and the reports last.
 * The reports mark a finished recovery, so those of an earlier one are removed first. Until they
 * are all written, a file in the folder says by its name that the recovery is incomplete. */
#include "host/outdir.h"
#include "recover/optional.h"
#include "report/folder.h"

/* It is empty, so that it takes no room from the files. */
#define INCOMPLETE_MARK "THIS-RECOVERY-IS-INCOMPLETE"

/* The mark is for people, so a file system that refuses it stops nothing. */
static void mark_as_incomplete(const struct recovery_folder *folder)
{
    struct error ignored;
    AUTO(output_close) struct output mark = {0};
    if (output_open_at(&mark, folder->root, INCOMPLETE_MARK, folder->rules, &ignored))
        output_publish(&mark, &ignored);
}

static bool remove_mark(const struct recovery_folder *folder, struct error *err)
{
    struct error not_ours;
    return !output_is_allowed(folder->root, INCOMPLETE_MARK,
                              (struct output_rules){.force = true, .inputs = folder->rules.inputs},
                              &not_ours) ||
           outdir_remove(folder->root, INCOMPLETE_MARK, err);
}

/* Backwards, so that report.json is never there without the others. */
static bool remove_reports(const struct recovery_folder *folder, struct error *err)
{
    for (size_t i = REPORT_KINDS; i-- > 0;)
        if (!outdir_remove(folder->root, report_kinds[i].name, err))
            return false;
    return true;
}

static bool may_replace_reports(const struct recovery_folder *folder, struct error *err)
{
    for (size_t i = 0; i < REPORT_KINDS; i++)
        if (!output_is_allowed(folder->root, report_kinds[i].name, folder->rules, err))
            return false;
    return true;
}

static bool save_reports(const struct recovery_folder *folder, struct error *err)
{
    struct recovery *recovery = folder->recovery;
    if (!outdir_sync(folder->root, err))
        return false;

    for (size_t i = 0; i < REPORT_KINDS; i++)
        while (!save_report(recovery, report_kinds[i], folder->root, folder->rules, err))
            if (!forgo_thumbnails(recovery, report_kinds[i], err))
                return false;
    return true;
}

static bool has_tails(const struct recovery *recovery)
{
    vec_each (file, &recovery->files)
        if (file->tail_start)
            return true;
    return false;
}

/* If ERR says that the disk is full, removes the least valuable kind of extra that is left.
 * Returns whether it did. */
static bool make_room_for_reports(struct recovery_folder *folder, struct error *err)
{
    bool has_mended = folder->recovery->spool.store.is_open;
    bool is_full = err->code == ENOSPC || err->code == EDQUOT;
    if (!is_full || (!has_mended && !has_tails(folder->recovery)))
        return false;

    struct error cause = *err;
    if (!remove_reports(folder, err))
        return false;
    return has_mended ? folder_remove_mended(folder, &cause, err)
                      : folder_remove_tails(folder, &cause, err);
}

static bool fill(struct recovery_folder *folder, struct error *err)
{
    mark_as_incomplete(folder);
    if (!remove_reports(folder, err) || !folder_write_files(folder, err))
        return false;
    if (!folder_add_tails(folder, err) || !folder_add_mended(folder, err))
        return false;

    while (!save_reports(folder, err))
        if (!make_room_for_reports(folder, err))
            return false;
    return remove_mark(folder, err);
}

/* Only an output folder that holds the image can have such names, but then a refusal must come
 * before anything is replaced. */
static bool spares_the_inputs(const struct recovery_folder *folder, struct error *err)
{
    vec_each (file, &folder->recovery->files)
        if (!output_spares_inputs(folder->root, file->path, folder->rules, err))
            return false;
    return true;
}

bool recovery_write(struct recovery *recovery, int root, struct output_rules rules,
                    struct write_outcome *outcome, struct error *err)
{
    struct recovery_folder folder = {.recovery = recovery, .root = root, .rules = rules};
    *outcome = (struct write_outcome){0};
    if (!may_replace_reports(&folder, err) || !spares_the_inputs(&folder, err))
        return false;

    bool done = fill(&folder, err);
    progress_end(recovery->options.progress);
    *outcome = (struct write_outcome){.has_begun = true,
                                      .files_written = folder.files_written,
                                      .times_refused = folder.times_refused};
    return done;
}
