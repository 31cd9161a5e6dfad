/* The gallery of report.html: a thumbnail of each picture, and the damaged ones beside their
 * mended copies. */
#include "base/parallel.h"
#include "recover/optional.h"
#include "report/html.h"

#include <nettle/base64.h>

/* They make about 2 MB. The browser loads the others as they come into view. */
enum { MOST_EMBEDDED = 120 };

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

void html_data_url(const char *type, const byte_list *bytes, FILE *stream)
{
    enum { STEP = 3 * 256 };
    fprintf(stream, "data:image/%s;base64,", type);
    for (size_t at = 0; at < bytes->count; at += STEP) {
        char encoded[BASE64_ENCODE_RAW_LENGTH(STEP)];
        size_t size = MIN(STEP, bytes->count - at);
        base64_encode_raw(encoded, size, bytes->items + at);
        fwrite(encoded, 1, BASE64_ENCODE_RAW_LENGTH(size), stream);
    }
}

/* What its owner most needs to know of a file: why it is in doubt, or else how it was checked. */
static void write_assurance(const struct recovered *file, FILE *stream)
{
    const char *reason = recovered_reason(file);
    if (reason)
        fprintf(stream, "Reason: %s.", reason);
    else
        fprintf(stream, "Evidence: %s.", evidence_text(file->evidence));
}

void html_caption(const struct recovered *file, bool is_mended, FILE *stream)
{
    const struct mended *mended = &file->mended;
    if (!is_mended) {
        fprintf(stream, "</a><figcaption><em>%s</em> ", state_name(file->state));
        html_text(stream, base_name(file->path));
        fprintf(stream, "<br>In the folder %s.<br>", origin_name(file->origin));
        write_assurance(file, stream);
    } else if (mended->seconds > 0) {
        fprintf(stream, "</a><figcaption><em>mended</em> plays for %.1f seconds<br>",
                mended->seconds);
        html_text(stream, base_name(file->path));
        fputs(": ", stream);
        html_text(stream, mended->method);
    } else {
        fputs("</a><figcaption title=\"", stream);
        html_text(stream, mended->method);
        fprintf(stream,
                "\"><em>mended</em> a copy for viewing<br>%d%% of it is original, and the rest is "
                "filled in.",
                (int)(100 * mended->original));
    }
    fputs("</figcaption></figure>\n", stream);
}

static void write_tile(const struct tile *tile, FILE *stream)
{
    const struct recovered *file = tile->file;
    fprintf(stream, "<figure class=%s>", tile->is_mended ? "mended" : state_name(file->state));
    html_link(path_of(tile), stream);
    fputs("<img alt=\"no preview\" loading=lazy src=\"", stream);
    if (tile->bytes.count)
        html_data_url(tile->format->preview_type, &tile->bytes, stream);
    else
        html_url(path_of(tile), stream);
    fputs("\">", stream);
    html_caption(file, tile->is_mended, stream);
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

bool html_gallery(const struct recovery *recovery, FILE *stream, struct error *err)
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
        if (format && (format->preview || format->demuxer))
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
