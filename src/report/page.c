/* report.html: the summary, the block map, a gallery and the lists, in one file. */
#include "base/parallel.h"
#include "recover/optional.h"
#include "report/html.h"

#include <nettle/base64.h>

enum {
    MOST_EMBEDDED = 120, /* about 2 MB; the browser loads the others as they come into view */
    SECTION_ITEMS = 180, /* laid out only when in view; it fills whole rows of up to six columns */
    MOST_FINDINGS = 200,
    FINDINGS_UNFOLDED = 6,
    MOST_ROWS = 20000
};

/* One picture in the gallery. */
struct tile {
    const struct recovered *file;
    const struct format *format;
    struct content content;
    bool is_mended;  /* it shows the copy, and follows the file's own tile */
    byte_list bytes; /* its thumbnail; empty if the page loads the file itself */
};

typedef VEC(struct tile) tile_list;

static void tiles_free(tile_list *tiles)
{
    vec_each (tile, tiles)
        free(tile->bytes.items);
    free(tiles->items);
}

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

/* The characters that a path in a URL may have as they are, whatever the locale. */
static bool is_plain_in_url(uint8_t c)
{
    bool is_letter = (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z');
    return is_letter || (c >= '0' && c <= '9') || strchr("/-._~", c);
}

static void write_url(const char *path, FILE *stream)
{
    for (const uint8_t *at = (const uint8_t *)path; *at; at++)
        fprintf(stream, is_plain_in_url(*at) ? "%c" : "%%%02X", *at);
}

static void write_link(const char *path, FILE *stream)
{
    fputs("<a href=\"", stream);
    write_url(path, stream);
    fputs("\">", stream);
}

static bool make_tile(void *context, size_t index, void *scratch, struct error *err)
{
    struct tile *tile = &((tile_list *)context)->items[index];
    (void)scratch;
    return tile->format->preview(&tile->content, &tile->bytes, err);
}

static const char *path_of(const struct tile *tile)
{
    return tile->is_mended ? tile->file->mended.path : tile->file->path;
}

static void write_picture(const struct tile *tile, FILE *stream)
{
    enum { STEP = 3 * 256 };
    fputs("<img alt=\"no preview\" loading=lazy src=\"", stream);
    if (tile->bytes.count)
        fprintf(stream, "data:image/%s;base64,", tile->format->preview_type);
    else
        write_url(path_of(tile), stream);
    for (size_t at = 0; at < tile->bytes.count; at += STEP) {
        char encoded[BASE64_ENCODE_RAW_LENGTH(STEP)];
        size_t size = MIN(STEP, tile->bytes.count - at);
        base64_encode_raw(encoded, size, tile->bytes.items + at);
        fwrite(encoded, 1, BASE64_ENCODE_RAW_LENGTH(size), stream);
    }
    fputs("\">", stream);
}

static void write_tile(const struct tile *tile, FILE *stream)
{
    const struct recovered *file = tile->file;
    fprintf(stream, "<figure class=%s>", tile->is_mended ? "mended" : state_name(file->state));
    write_link(path_of(tile), stream);
    write_picture(tile, stream);
    if (tile->is_mended) {
        fprintf(stream,
                "</a><figcaption title=\"%s\"><em>mended</em> %d%% original<br>a copy for viewing",
                file->mended.method, (int)(100 * file->mended.original));
    } else {
        fprintf(stream, "</a><figcaption><em>%s</em> %s; %s<br>", state_name(file->state),
                origin_name(file->origin), evidence_text(file->evidence));
        html_text(stream, base_name(file->path));
    }
    fputs("</figcaption></figure>\n", stream);
}

/* First each mended picture before and after, and then all others. */
static bool list_tiles(const struct recovery *recovery, tile_list *tiles, size_t *paired,
                       struct error *err)
{
    vec_each (file, &recovery->files) {
        const struct format *format = file->mended.format;
        if (!file->mended.path || !format->preview)
            continue;
        struct tile before = {.file = file, .format = format, .content = file->content};
        struct tile after = {.file = file,
                             .format = format,
                             .content = mended_content(recovery, &file->mended),
                             .is_mended = true};
        if (!vec_push(tiles, err, before) || !vec_push(tiles, err, after))
            return false;
    }
    *paired = tiles->count;

    vec_each (file, &recovery->files) {
        struct tile tile = {.file = file, .format = file->format, .content = file->content};
        if (!file->mended.path && file->format && file->format->preview &&
            !vec_push(tiles, err, tile))
            return false;
    }
    return true;
}

static void write_tiles(const char *title, const char *class, const struct tile *tiles,
                        size_t count, FILE *stream)
{
    if (count)
        fprintf(stream, "<h2>%s</h2>\n", title);
    for (size_t first = 0; first < count; first += SECTION_ITEMS) {
        fprintf(stream, "<section class=\"%s\">\n", class);
        for (size_t i = first; i < MIN(first + SECTION_ITEMS, count); i++)
            write_tile(&tiles[i], stream);
        fputs("</section>\n", stream);
    }
}

static bool write_gallery(const struct recovery *recovery, FILE *stream, struct error *err)
{
    AUTO(tiles_free) tile_list tiles = {0};
    size_t paired;
    if (!list_tiles(recovery, &tiles, &paired, err))
        return false;

    struct parallel_job thumbnails = {.tasks = MIN(tiles.count, MOST_EMBEDDED),
                                      .run = make_tile,
                                      .context = &tiles,
                                      .scratch_size = 1};
    if (!recovery->omits_thumbnails && !parallel_run(thumbnails, err))
        return false;

    if (!tiles.count)
        return true;
    write_tiles("Damaged pictures, before and after mending", "gallery pairs", tiles.items, paired,
                stream);
    write_tiles("Pictures", "gallery", tiles.items + paired, tiles.count - paired, stream);
    return true;
}

static bool has_pictures(const struct recovery *recovery)
{
    vec_each (file, &recovery->files) {
        const struct format *format = file->mended.path ? file->mended.format : file->format;
        if (format && format->preview)
            return true;
    }
    return false;
}

bool forgo_thumbnails(struct recovery *recovery, struct report_kind kind, struct error *err)
{
    if (kind.write != write_html_report || recovery->omits_thumbnails || !has_pictures(recovery))
        return false;

    recovery->omits_thumbnails = true;
    return recovery_excuse(recovery, kind.name, "its thumbnails were left out", err);
}

static void write_row(const struct recovery *recovery, const struct recovered *file, bool is_lost,
                      FILE *stream)
{
    enum time_zone zone = recovery->opened->card.options.volume.zone;
    const char *state = is_lost ? "lost" : state_name(file->state);
    fprintf(stream, "<tr><td><em class=%s>%s</em><td class=long>", state, state);
    if (!is_lost)
        write_link(file->path, stream);
    html_text(stream, file->path);
    if (file->mended.path) {
        fputs("</a>; ", stream);
        write_link(file->mended.path, stream);
        fputs("mended copy", stream);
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
    if (!html_block_map(stream, recovery, err) || !write_gallery(recovery, stream, err))
        return false;
    fputs("<h2>Files</h2>\n", stream);
    write_rows(recovery, stream);
    if (MAX(recovery->files.count, recovery->lost.count) > MOST_ROWS)
        fputs("<p>report.json has the rest.</p>\n", stream);
    html_end(stream);
    return true;
}
