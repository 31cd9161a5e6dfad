/* report.html: the summary, the block map, a gallery and the lists, in one file. */
#include "report/html.h"

enum { MOST_FINDINGS = 200, FINDINGS_UNFOLDED = 6, MOST_ROWS = 20000 };

static void write_inputs(const struct recovery *recovery, FILE *stream)
{
    const struct image *evidence = image_of_kind(recovery->opened->card.image, "E01");
    fputs("<p><small>", stream);
    vec_each (input, &recovery->inputs) {
        fprintf(stream, "SHA-256 %s ", input->digest.hex);
        html_text(stream, base_name(input->path));
        fputs("<br>", stream);
    }
    for (size_t i = 0; evidence && i < evidence->facts.count; i++) {
        fprintf(stream, "%s: ", evidence->facts.items[i].key);
        html_text(stream, evidence->facts.items[i].value);
        fputs("<br>", stream);
    }
    fputs("</small></p>\n", stream);
}

static void write_totals(const struct recovery *recovery, FILE *stream)
{
    static const char *const meanings[STATES] = {[STATE_INTACT] = "every byte is accounted for",
                                                 [STATE_UNVERIFIED] = "something had to be guessed",
                                                 [STATE_DAMAGED] = "bytes are wrong or absent"};
    write_inputs(recovery, stream);
    fputs("<div class=totals>", stream);
    for (enum state state = 0; state < STATES; state++)
        fprintf(stream, "<div class=%s><b>%zu</b> %s<small>%s</small></div>", state_name(state),
                recovery_count(recovery, ORIGINS, state), state_name(state), meanings[state]);
    fprintf(stream,
            "<div class=lost><b>%zu</b> lost<small>only the name is "
            "left</small></div></div>\n<p>By origin:",
            recovery->lost.count);
    for (enum origin origin = 0; origin < ORIGINS; origin++)
        fprintf(stream, " %zu %s%c", recovery_count(recovery, origin, STATES), origin_name(origin),
                origin + 1 < ORIGINS ? ',' : '.');
    fputs("</p>\n", stream);
}

static void write_findings(const struct findings *findings, FILE *stream)
{
    if (!findings->list.count)
        return;
    fprintf(stream,
            "<details%s><summary>The check of the card: %zu finding%s of damage, and %zu in "
            "all</summary>\n<table>\n",
            findings->list.count <= FINDINGS_UNFOLDED ? " open" : "", findings->damage,
            plural(findings->damage), findings->list.count);

    for (enum layer layer = 0; layer < LAYER_COUNT; layer++) {
        size_t shown = 0;
        vec_each (finding, &findings->list) {
            if (finding->layer != layer || ++shown > MOST_FINDINGS)
                continue;
            fprintf(stream, "<tr><td><em class=%s>%s</em><td>%s<td class=long>",
                    severity_name(finding->severity), severity_name(finding->severity),
                    layer_name(layer));
            html_text(stream, shown < MOST_FINDINGS ? finding->text : "(report.json has the rest)");
            fputc('\n', stream);
        }
    }
    fputs("</table></details>\n", stream);
}

static void write_row(const struct recovery *recovery, const struct recovered *file, bool is_lost,
                      FILE *stream)
{
    enum time_zone zone = recovery->opened->card.options.volume.zone;
    const char *state = is_lost ? "lost" : state_name(file->state);
    fprintf(stream, "<tr><td><em class=%s>%s</em><td class=long>", state, state);
    if (!is_lost)
        html_link(file->path, stream);
    html_text(stream, file->path);
    if (file->mended.path) {
        fputs("</a>; ", stream);
        html_link(file->mended.path, stream);
        fputs("mended copy", stream);
        if (file->mended.seconds > 0)
            fprintf(stream, ", which plays for %.1f seconds", file->mended.seconds);
    }

    const char *reason =
        is_lost ? "its first cluster is gone, or holds something else now" : recovered_reason(file);
    fprintf(stream, "%s<td>%s<td>%s<td class=long>%s<td class=long>%s\n", is_lost ? "" : "</a>",
            size_text(is_lost ? file->entry.size : recovered_size(file)).text,
            file->entry.modified.is_known
                ? time_wall(zone, file_time_seconds(file->entry.modified, zone)).text
                : "",
            is_lost ? "" : evidence_text(file->evidence), reason ? reason : "");
}

static void write_rows(const struct recovery *recovery, FILE *stream)
{
    size_t files = MIN(recovery->files.count, MOST_ROWS);
    size_t rows = files + MIN(recovery->lost.count, MOST_ROWS);
    for (size_t first = 0; first < rows; first += SECTION_ITEMS) {
        fputs("<section><table><col class=s><col><col class=s><col class=m><col class=m><col>\n"
              "<tr><th>State<th>Path<th>Size<th>Modified<th>Evidence<th>Why\n",
              stream);
        for (size_t i = first; i < MIN(first + SECTION_ITEMS, rows); i++)
            write_row(recovery,
                      i < files ? &recovery->files.items[i] : &recovery->lost.items[i - files],
                      i >= files, stream);
        fputs("</table></section>\n", stream);
    }
}

bool write_html_report(const struct recovery *recovery, FILE *stream, struct error *err)
{
    if (!html_begin(stream, recovery, "Recovery report", err))
        return false;
    write_totals(recovery, stream);
    write_findings(&recovery->checked.findings, stream);
    if (!html_block_map(stream, recovery, err) || !html_gallery(recovery, stream, err) ||
        !html_films(recovery, stream, err))
        return false;
    fputs("<h2>Files</h2>\n", stream);
    write_rows(recovery, stream);
    if (MAX(recovery->files.count, recovery->lost.count) > MOST_ROWS)
        fputs("<p>report.json has the rest.</p>\n", stream);
    html_end(stream);
    return true;
}
