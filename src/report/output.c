/* The table of reports, the two that are plain lists, and saving one to a file. */
#include "report/report.h"

#include <fcntl.h>

/* As sha256sum has it, a line whose name has a backslash starts with one, and doubles the others.
 */
static bool write_sums(const struct recovery *recovery, FILE *stream, struct error *err)
{
    (void)err;
    vec_each (file, &recovery->files) {
        fprintf(stream, "%s%s  ", strchr(file->path, '\\') ? "\\" : "", file->digest.hex);
        for (const char *at = file->path; *at; at++) {
            if (*at == '\\')
                fputc('\\', stream);
            fputc(*at, stream);
        }
        fputc('\n', stream);
    }
    return true;
}

static int64_t time_or_zero(const struct recovery *recovery, struct file_time time)
{
    return time.is_known ? file_time_seconds(time, recovery->opened->card.options.volume.zone) : 0;
}

/* mactime decodes %XX in names. */
static void write_body_line(const struct recovery *recovery, const struct recovered *file,
                            FILE *stream)
{
    const struct file_entry *entry = &file->entry;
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
const struct report_kind report_kinds[REPORT_KINDS] = {
    {.name = "SHA256SUMS", .write = write_sums},
    {.name = "timeline.body", .write = write_body_file},
    {.name = "report.dfxml", .write = write_dfxml_report},
    {.name = "report.html", .write = write_html_report},
    {.name = "report.json", .write = write_json_report}};

bool save_report(const struct recovery *recovery, struct report_kind kind, int folder,
                 struct output_rules rules, struct error *err)
{
    AUTO(output_close) struct output output = {0};
    if (!output_open_at(&output, folder, kind.name, rules, err))
        return false;

    /* The stream gets a descriptor of its own, since the commit needs the output's. */
    int fd = fcntl(output.store.fd, F_DUPFD_CLOEXEC, 0);
    FILE *stream = fd < 0 ? NULL : fdopen(fd, "w");
    if (!stream) {
        error_set_errno(err, "cannot write %s", kind.name);
        close_descriptor(&fd);
        return false;
    }

    bool written = kind.write(recovery, stream, err);
    bool failed = ferror(stream);
    if ((fclose(stream) != 0 || failed) && written)
        return fail_errno(err, "cannot write %s", kind.name);
    return written && output_commit(&output, err);
}
