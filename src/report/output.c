/* Writing the recovered files and the reports on them. */
#include "base/interrupt.h"
#include "base/parallel.h"
#include "host/outdir.h"
#include "report/report.h"

#include <fcntl.h>

static bool write_sums(const struct recovery *recovery, FILE *stream, struct error *err)
{
    (void)err;
    vec_each (file, &recovery->files) {
        fprintf(stream, "%s%s  ", strchr(file->path, '\\') ? "\\" : "", file->digest.hex);
        for (const char *at = file->path; *at; at++)
            fputs(*at == '\\' ? "\\\\" : (char[]){*at, '\0'}, stream);
        fputc('\n', stream);
    }
    return true;
}

static int64_t time_or_zero(const struct recovery *recovery, fat_stamp stamp)
{
    return stamp ? stamp_to_time(recovery->opened->card.options.fat.zone, stamp) : 0;
}

/* mactime decodes %XX in names. */
static void write_body_line(const struct recovery *recovery, const struct recovered *file,
                            FILE *stream)
{
    const struct fat_entry *entry = &file->entry;
    fputs("0|/", stream);
    for (const char *at = file->path; *at; at++)
        fprintf(stream, *at == '|' || *at == '%' ? "%%%02X" : "%c", (uint8_t)*at);
    fprintf(stream, "%s|%u|r/r%s|0|0|%" PRIu64 "|%" PRId64 "|%" PRId64 "|0|%" PRId64 "\n",
            file->origin == ORIGIN_DELETED ? " (deleted)" : "", entry->cluster,
            entry->attributes & ATTRIBUTE_READ_ONLY ? "r-xr-xr-x" : "rwxrwxrwx",
            file->has_entry ? entry->size : recovered_size(file),
            time_or_zero(recovery, entry->accessed), time_or_zero(recovery, entry->modified),
            time_or_zero(recovery, entry->created));
}

static bool write_body_file(const struct recovery *recovery, FILE *stream, struct error *err)
{
    (void)err;
    vec_each (file, &recovery->files)
        write_body_line(recovery, file, stream);
    vec_each (file, &recovery->lost)
        write_body_line(recovery, file, stream);
    return true;
}

/* report.json comes last, so that it marks a finished recovery. */
const struct report_kind report_kinds[REPORT_KINDS] = {{"SHA256SUMS", write_sums},
                                                       {"timeline.body", write_body_file},
                                                       {"report.dfxml", write_dfxml_report},
                                                       {"report.html", write_html_report},
                                                       {"report.json", write_json_report}};

bool save_report(const struct recovery *recovery, struct report_kind kind, int folder,
                 struct output_rules rules, struct error *err)
{
    AUTO(output_close) struct output output = {0};
    if (!output_open_at(&output, folder, kind.name, rules, err))
        return false;
    int fd = fcntl(output.store.fd, F_DUPFD_CLOEXEC, 0);
    FILE *stream = fd < 0 ? NULL : fdopen(fd, "w");
    if (!stream) {
        error_set_errno(err, "cannot write %s", kind.name);
        close_descriptor(&fd);
        return false;
    }
    bool written = kind.write(recovery, stream, err), failed = ferror(stream);
    if ((fclose(stream) != 0 || failed) && written)
        return fail_errno(err, "cannot write %s", kind.name);
    return written && output_commit(&output, err);
}

struct job {
    const struct recovery *recovery;
    int folder;
    struct output_rules rules;
    _Atomic bool times_refused;
};

static bool write_mended(const struct job *job, const struct mended *mended, uint8_t *buffer,
                         struct error *err)
{
    struct content content = mended_content(job->recovery, mended);
    AUTO(output_close) struct output output = {0};
    bool done = outdir_create(&output, job->folder, mended->path, job->rules, err);
    for (uint64_t offset = 0; done && offset < content.size; offset += BATCH_BYTES) {
        size_t size = MIN(BATCH_BYTES, content.size - offset);
        done = content_read(&content, offset, size, buffer, NULL, err) &&
               store_write(&output.store, offset, buffer, size, err);
    }
    return (done && output_publish(&output, err)) || fail_within(err, "%s", mended->path);
}

static bool write_file(void *context, size_t index, void *buffer, struct error *err)
{
    struct job *job = context;
    const struct recovered *file = &job->recovery->files.items[index];
    AUTO(output_close) struct output output = {0};
    if (file->mended.path && !write_mended(job, &file->mended, buffer, err))
        return false;
    if (!outdir_create(&output, job->folder, file->path, job->rules, err))
        return fail_within(err, "%s", file->path);
    for (uint64_t offset = 0; offset < recovered_size(file); offset += BATCH_BYTES) {
        size_t size = MIN(BATCH_BYTES, recovered_size(file) - offset);
        if (!not_interrupted(err) || !recovered_read(file, offset, size, buffer, NULL, err) ||
            !store_write(&output.store, offset, buffer, size, err))
            return fail_within(err, "%s", file->path);
    }
    enum time_zone zone = job->recovery->opened->card.options.fat.zone;
    const struct fat_entry *entry = &file->entry;
    return ((!file->has_entry && !entry->modified) ||
            set_file_times(output.store.fd,
                           stamp_to_time(zone, stamp_or(entry->accessed, entry->modified)),
                           stamp_to_time(zone, entry->modified), &job->times_refused, err)) &&
           output_publish(&output, err);
}

static bool make_folders(const struct recovery *recovery, int root, struct error *err)
{
    vec_each (path, &recovery->folders) {
        AUTO(close_descriptor) int folder = outdir_descend(root, *path, strlen(*path), err);
        if (folder < 0)
            return fail_within(err, "%s", *path);
    }
    return true;
}

static bool fit_path(struct recovery *recovery, int folder, char **path, struct error *err)
{
    char *fitted = outdir_fit(folder, *path, err);
    if (!fitted)
        return false;
    if (!equal(fitted, *path))
        findings_add(&recovery->checked.findings, LAYER_FILES, SEVERITY_WARNING,
                     "%s: the output's file system refuses this name; written as %s", *path,
                     fitted);
    free(*path);
    *path = fitted;
    return true;
}

/* Before anything is written, so that the reports have the names that the files have. */
static bool fit_paths(struct recovery *recovery, int folder, struct error *err)
{
    vec_each (path, &recovery->folders)
        if (!fit_path(recovery, folder, path, err))
            return false;
    vec_each (file, &recovery->files)
        if (!fit_path(recovery, folder, &file->path, err) ||
            (file->mended.path && !fit_path(recovery, folder, &file->mended.path, err)))
            return false;
    return findings_check(&recovery->checked.findings, err);
}

bool recovery_write(struct recovery *recovery, int folder, struct output_rules rules,
                    bool *times_refused, struct error *err)
{
    struct job job = {.recovery = recovery, .folder = folder, .rules = rules};
    struct progress *progress = recovery->options.progress;
    progress_begin(progress, "Writing", recovery->files.count);
    bool done = fit_paths(recovery, folder, err) && make_folders(recovery, folder, err) &&
                parallel_run((struct parallel_job){recovery->files.count, write_file, &job,
                                                   BATCH_BYTES, 0, progress},
                             err) &&
                outdir_sync(folder, err);
    for (size_t i = 0; done && i < REPORT_KINDS; i++)
        done = save_report(recovery, report_kinds[i], folder, rules, err);
    progress_end(progress);
    *times_refused = job.times_refused;
    return done;
}
