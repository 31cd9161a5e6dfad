/* Writing out what a recovery found: the files, and the reports on them. */
#pragma once

#include "host/output.h"
#include "recover/recovery.h"

/* Writes the files, and the reports last. */
bool recovery_write(struct recovery *recovery, int folder, struct output_rules rules,
                    bool *times_refused, struct error *err);

/* The reports, by their file names. */
struct report_kind {
    const char *name;
    bool (*write)(const struct recovery *recovery, FILE *stream, struct error *err);
};

enum { REPORT_KINDS = 5 };
extern const struct report_kind report_kinds[REPORT_KINDS];

bool write_json_report(const struct recovery *recovery, FILE *stream, struct error *err);
bool write_dfxml_report(const struct recovery *recovery, FILE *stream, struct error *err);
bool write_html_report(const struct recovery *recovery, FILE *stream, struct error *err);
bool write_map_page(const struct recovery *recovery, FILE *stream, struct error *err);

/* Writes a report to a new file that appears whole or not at all. */
bool save_report(const struct recovery *recovery, struct report_kind kind, int folder,
                 struct output_rules rules, struct error *err);
