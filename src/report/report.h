/* Writing out what a recovery found.
 *
 * The output folder gets the recovered files, then the extras (recover/optional.h), and last five
 * reports. Each report is a function that writes to a stream, so that `recover` can save it in a
 * file and a forensic mount can hold it in memory. report.json is the last to appear, and so marks
 * a finished recovery. */
#pragma once

#include "host/output.h"
#include "recover/recovery.h"

/* How far recovery_write came, whether or not it failed. */
struct write_outcome {
    bool has_begun; /* from then on, the folder has no report of an earlier run */
    size_t files_written;
    bool times_refused; /* by the output's file system */
};

/* Writes the files below the folder ROOT, then the extras, and the reports last. It does the
 * judging and the mending, so the recovery must have been run with `defers_verdicts` and
 * `skips_mending`. */
bool recovery_write(struct recovery *recovery, int root, struct output_rules rules,
                    struct write_outcome *outcome, struct error *err);

/* A report, with the name of its file. Both members are required. */
struct report_kind {
    const char *name;
    bool (*write)(const struct recovery *recovery, FILE *stream, struct error *err);
};

enum { REPORT_KINDS = 5 };
/* In the order in which they are written. */
extern const struct report_kind report_kinds[REPORT_KINDS];

bool write_json_report(const struct recovery *recovery, FILE *stream, struct error *err);
bool write_dfxml_report(const struct recovery *recovery, FILE *stream, struct error *err);
bool write_html_report(const struct recovery *recovery, FILE *stream, struct error *err);

/* The block map alone, for `ssmfs map`. */
bool write_map_page(const struct recovery *recovery, FILE *stream, struct error *err);

/* For a report that has failed with ERR. If it had thumbnails, they are given up with a warning.
 * Returns whether they were, so that it is worth writing again. */
bool forgo_thumbnails(struct recovery *recovery, struct report_kind kind, struct error *err);

/* Writes a report to a new file that appears whole or not at all. */
bool save_report(const struct recovery *recovery, struct report_kind kind, int folder,
                 struct output_rules rules, struct error *err);
