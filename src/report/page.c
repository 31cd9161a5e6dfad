/* report.html: the summary, a gallery, the block map and the lists, in one file. */
#include "report/html.h"

enum { MOST_FINDINGS = 200, FINDINGS_UNFOLDED = 6, MOST_ROWS = 20000 };

static void write_inputs(const struct recovery *recovery, FILE *stream)
{
    const struct image *evidence = image_of_kind(recovery->opened->card.image, "E01");
    fputs("<p><small>", stream);
    vec_each (input, &recovery->inputs) {
        if (input->digest.hex[0])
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
    static const char *const meanings[STATES] = {
        [STATE_INTACT] = "found whole, with no sign of damage",
        [STATE_UNVERIFIED] = "may be perfect, but that is not proven",
        [STATE_DAMAGED] = "some bytes are wrong or missing"};
    write_inputs(recovery, stream);
    fputs("<div class=totals>", stream);
    for (enum state state = 0; state < STATES; state++)
        fprintf(stream, "<div class=%s><b>%zu</b> %s<small>%s</small></div>", state_name(state),
                recovery_count(recovery, ORIGINS, state), state_name(state), meanings[state]);
    fprintf(stream, "<div class=lost><b>%zu</b> lost<small>only the name is left</small></div>",
            recovery->lost.count);
    fputs("</div>\n", stream);
}

/* Says which of the output's folders have files, and what their names mean. */
static void write_origins(const struct recovery *recovery, FILE *stream)
{
    static const char *const meanings[ORIGINS] = {
        [ORIGIN_LIVE] = "still listed on the card",
        [ORIGIN_DELETED] = "deleted from the card",
        [ORIGIN_ORPHAN] = "no longer in any of the card's folders, as after a format",
        [ORIGIN_STALE] = "found in blocks of the chip that are no longer in use",
        [ORIGIN_CARVED] = "recognised by content alone, without a name",
    };
    for (enum origin origin = 0; origin < ORIGINS; origin++) {
        size_t count = recovery_count(recovery, origin, STATES);
        if (count)
            fprintf(stream, "<p>The folder <b>%s</b> has %zu file%s: %s.</p>\n",
                    origin_name(origin), count, plural(count), meanings[origin]);
    }
}

static void write_advice(const struct recovery *recovery, FILE *stream)
{
    if (recovery->effort_ran_out)
        fputs("<p><b>The search was cut short.</b> To search for longer, run the recovery again "
              "with a higher <code>--effort</code>, and name a new folder for it.</p>\n",
              stream);
}

static void write_findings_summary(const struct findings *findings, FILE *stream)
{
    size_t total = 0;
    for (enum layer layer = 0; layer < LAYER_COUNT; layer++)
        total += findings->in_layer[layer];
    size_t notes = total - findings->damage;

    fputs("<summary>Checking the card found ", stream);
    if (findings->damage)
        fprintf(stream, "%zu sign%s of damage", findings->damage, plural(findings->damage));
    else
        fputs("no damage", stream);
    if (notes)
        fprintf(stream, ", and %zu other thing%s to note", notes, plural(notes));
    fputs("</summary>\n", stream);
}

static void write_findings(const struct findings *findings, FILE *stream)
{
    if (!findings->list.count)
        return;
    fputs(findings->list.count <= FINDINGS_UNFOLDED ? "<details open>" : "<details>", stream);
    write_findings_summary(findings, stream);
    fputs("<table>\n", stream);

    for (enum layer layer = 0; layer < LAYER_COUNT; layer++) {
        size_t shown = 0;
        vec_each (finding, &findings->list) {
            if (finding->layer != layer || ++shown > MOST_FINDINGS)
                continue;
            fprintf(stream, "<tr><td><em class=%s>%s</em><td>%s<td class=long>",
                    severity_name(finding->severity), severity_name(finding->severity),
                    layer_name(layer));
            html_text(stream, shown < MOST_FINDINGS ? finding->text
                                                    : "(There are more, which report.json lists.)");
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

    const char *reason = is_lost ? "the place where it began is gone, or holds something else now"
                                 : recovered_reason(file);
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
              "<tr><th>State<th>Path<th>Size<th>Modified<th>Evidence<th>Why it is not intact\n",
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
    write_origins(recovery, stream);
    write_advice(recovery, stream);
    write_findings(&recovery->checked.findings, stream);
    if (!html_gallery(recovery, stream, err) || !html_films(recovery, stream, err) ||
        !html_block_map(stream, recovery, err))
        return false;

    fputs("<h2>Files</h2>\n<p>A file's evidence is the strongest check that its bytes passed. ECC "
          "is the error-correcting code in a raw dump of a flash chip.</p>\n",
          stream);
    write_rows(recovery, stream);
    if (MAX(recovery->files.count, recovery->lost.count) > MOST_ROWS)
        fputs("<p>There are too many files to list here. report.json lists them all.</p>\n",
              stream);
    html_end(stream);
    return true;
}
