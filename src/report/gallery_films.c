/* The films of report.html, each with its first frame. A film that was mended is shown by its copy,
 * and those come first. Where there is no frame, the browser is left to play the film. */
#include "base/parallel.h"
#include "codec/tracks.h"
#include "report/html.h"

/* A frame takes far longer to decode than a photograph's thumbnail does. */
enum { MOST_FRAMES = 60, FILMS_PER_WORKER = 10 };

struct film_tile {
    const struct recovered *file;
    const char *demuxer;
    struct content content;
    byte_list frame; /* A JPEG. It may be empty. */
};

typedef VEC(struct film_tile) film_tile_list;

static void tiles_free(film_tile_list *tiles)
{
    vec_each (tile, tiles)
        free(tile->frame.items);
    free(tiles->items);
}

/* A name is the quickest way to tell a recording that has no pictures. */
static bool is_sound_alone(const struct recovered *file)
{
    const char *dot = strrchr(file->path, '.');
    return dot && (strcasecmp(dot, ".m4a") == 0 || strcasecmp(dot, ".wma") == 0);
}

static bool list_tiles(const struct recovery *recovery, bool are_mended, film_tile_list *tiles,
                       struct error *err)
{
    vec_each (file, &recovery->files) {
        const struct format *format = file->mended.path ? file->mended.format : file->format;
        if (!format || !format->demuxer || are_mended != (file->mended.path != NULL) ||
            is_sound_alone(file))
            continue;

        struct film_tile tile = {.file = file, .demuxer = format->demuxer};
        tile.content = are_mended ? mended_content(recovery, &file->mended) : file->content;
        if (!vec_push(tiles, err, tile))
            return false;
    }
    return true;
}

static bool read_film(const void *context, uint64_t offset, size_t size, uint8_t *data,
                      struct error *err)
{
    return content_read(context, offset, size, data, NULL, err);
}

/* A worker takes a while to start, so each task gives one several films. */
static bool show_frames(void *context, size_t task, void *scratch, struct error *err)
{
    film_tile_list *tiles = context;
    AUTO(codec_close) struct codec codec = {0};
    (void)scratch;

    size_t first = task * FILMS_PER_WORKER;
    for (size_t i = first; i < MIN(first + FILMS_PER_WORKER, tiles->count); i++) {
        struct film_tile *tile = &tiles->items[i];
        struct codec_input input = {
            .size = tile->content.size, .read = read_film, .context = &tile->content};
        if (!codec_show_frame(&codec, tile->demuxer, input, &tile->frame, err) &&
            !error_is_codecs(err))
            return false;
    }
    return true;
}

static void write_tile(const struct film_tile *tile, FILE *stream)
{
    const struct recovered *file = tile->file;
    bool is_mended = file->mended.path;
    const char *path = is_mended ? file->mended.path : file->path;
    fprintf(stream, "<figure class=%s>", is_mended ? "mended" : state_name(file->state));
    html_link(path, stream);
    if (tile->frame.count) {
        fputs("<img alt=\"a frame of the film\" src=\"", stream);
        html_data_url("jpeg", &tile->frame, stream);
        fputs("\">", stream);
    } else {
        fputs("<video controls preload=none src=\"", stream);
        html_url(path, stream);
        fputs("\"></video>", stream);
    }
    html_caption(file, is_mended, stream);
}

bool html_films(const struct recovery *recovery, FILE *stream, struct error *err)
{
    AUTO(tiles_free) film_tile_list tiles = {0};
    if (!list_tiles(recovery, true, &tiles, err) || !list_tiles(recovery, false, &tiles, err))
        return false;
    if (!tiles.count)
        return true;

    struct parallel_job frames = {.tasks =
                                      divide_up(MIN(tiles.count, MOST_FRAMES), FILMS_PER_WORKER),
                                  .run = show_frames,
                                  .context = &tiles};
    if (!recovery->omits_thumbnails && !parallel_run(frames, err))
        return false;

    fputs("<h2>Films</h2>\n", stream);
    for (size_t first = 0; first < tiles.count; first += SECTION_ITEMS) {
        fputs("<section class=gallery>\n", stream);
        for (size_t i = first; i < MIN(first + SECTION_ITEMS, tiles.count); i++)
            write_tile(&tiles.items[i], stream);
        fputs("</section>\n", stream);
    }
    return true;
}
