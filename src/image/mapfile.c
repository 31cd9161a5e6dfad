#include "image/mapfile.h"

#include "base/bounds.h"
#include "base/charset.h"
#include "image/image.h"

static bool take_number(const char **cursor, uint64_t *value)
{
    char *end;
    *cursor += strspn(*cursor, " \t");
    if (**cursor < '0' || **cursor > '9')
        return false;
    *value = strtoull(*cursor, &end, 0);
    *cursor = end;
    return *value <= INT64_MAX && (*end == ' ' || *end == '\t');
}

static bool take_status(const char **cursor, const char *allowed, char *status)
{
    *cursor += strspn(*cursor, " \t");
    *status = **cursor;
    return *status && strchr(allowed, *status) && strchr(" \t\r\n#", (*cursor)[1]);
}

/* The first line says where the run stands. Each of the others is a range, in order. */
bool mapfile_parse(const char *text, struct mapfile *map, struct error *err)
{
    size_t lines = 0, number = 1;
    for (const char *line = text; *line; line += strcspn(line, "\n"), line += !!*line, number++) {
        struct span range;
        char status;
        line += strspn(line, " \t\r");
        if (strchr("#\n", *line))
            continue;
        bool is_first = !lines++;
        bool is_sound = take_number(&line, &range.offset) &&
                        (is_first || take_number(&line, &range.length)) &&
                        take_status(&line, is_first ? "?*/-FG+" : "?*/-+", &status);
        if (!is_sound || (!is_first && range.offset < map->end))
            return fail(err, EINVAL, "line %zu is not as in a ddrescue mapfile", number);
        if (is_first)
            continue;
        uint64_t unread_to = range.offset + (status == '+' ? 0 : range.length);
        if (!spans_add(&map->unread, (struct span){map->end, unread_to - map->end}, err))
            return false;
        map->end = range.offset + range.length;
        if (status == '+')
            map->read_end = map->end;
    }
    return lines > 1 || fail(err, EINVAL, "it lists no ranges, so it is no ddrescue mapfile");
}

static void format_range(uint64_t start, uint64_t end, char status, struct text *out)
{
    if (start < end)
        text_printf(out, "0x%08" PRIX64 "  0x%08" PRIX64 "  %c\n", start, end - start, status);
}

void mapfile_format(const span_list *unread, uint64_t size, struct text *out)
{
    uint64_t done = 0;
    text_add_string(out, "# Mapfile. Created by ssmfs, in the format of GNU ddrescue\n"
                         "# current_pos  current_status  current_pass\n"
                         "0x00000000     +               1\n"
                         "#      pos        size  status\n");
    vec_each (span, unread) {
        format_range(done, MIN(span->offset, size), '+', out);
        done = span->offset + span->length;
        format_range(span->offset, MIN(done, size), '-', out);
    }
    format_range(done, size, '+', out);
}

static bool load(const char *path, struct mapfile *map, struct error *err)
{
    AUTO_FREE byte_list bytes = {0};
    AUTO_FREE char *text =
        read_small_file(path, &bytes, err) ? decode_text_file(bytes.items, bytes.count, err) : NULL;
    return text && mapfile_parse(text, map, err);
}

/* ddrescue does not write an unread tail, so its image may be the shorter. */
static bool fits(const struct mapfile *map, uint64_t size)
{
    return map->read_end <= size && map->end >= size;
}

struct mapped_image {
    struct image image;
    struct mapfile map;
    char *path;
    bool is_used;
};

/* The first that parses is kept, if only to say that it does not fit, until one fits. */
static bool try_name(struct mapped_image *mapped, const char *path, uint64_t size,
                     struct error *err)
{
    AUTO_FREE struct mapfile map = {0};
    struct stat status;
    if (stat(path, &status) != 0 || !S_ISREG(status.st_mode) || status.st_size > MAX_TEXT_BYTES)
        return true;
    if (!load(path, &map, err))
        return err->code != ENOMEM && err->code != EIO;
    mapped->is_used = fits(&map, size);
    if (mapped->path && !mapped->is_used)
        return true;
    SWAP(mapped->map, map);
    free(mapped->path);
    mapped->path = copy_string(path, err);
    return mapped->path;
}

/* For card.img.xz: card.img.xz.map, then card.img.map, then card.map. */
static bool find_beside(struct mapped_image *mapped, const char *image, uint64_t size,
                        struct error *err)
{
    static const char *const endings[] = {"map", "mapfile", "log"};
    const char *name = base_name(image), *end = name + strlen(name);
    for (int stems = 0; stems < 3 && end > name; stems++) {
        for (size_t i = 0; i < COUNT_OF(endings) && !mapped->is_used; i++) {
            AUTO_FREE char *path =
                format_string(err, "%.*s.%s", (int)(end - image), image, endings[i]);
            if (!path || !try_name(mapped, path, size, err))
                return false;
        }
        while (end > name && *--end != '.')
            continue;
    }
    return true;
}

static void mapped_close(struct image *image)
{
    free(((struct mapped_image *)image)->map.unread.items);
    free(((struct mapped_image *)image)->path);
}

bool mapfile_is_beside(const char *image, uint64_t size, bool *is_beside, struct error *err)
{
    struct mapped_image mapped = {0};
    bool done = find_beside(&mapped, image, size, err);
    *is_beside = mapped.is_used;
    mapped_close(&mapped.image);
    return done;
}

static bool mapped_read(const struct image *image, uint64_t offset, void *data, size_t size,
                        span_list *unread, struct error *err)
{
    const struct mapfile *map = &((const struct mapped_image *)image)->map;
    return image_read(image->below, offset, data, size, unread, err) &&
           spans_within(&map->unread, (struct span){offset, size}, unread, err);
}

static bool mapped_is_hole(const struct image *image, uint64_t offset, uint64_t size)
{
    const struct mapfile *map = &((const struct mapped_image *)image)->map;
    return !spans_touch(&map->unread, (struct span){offset, size}) &&
           image_is_hole(image->below, offset, size);
}

static void mapped_diagnose(const struct image *image, struct findings *findings)
{
    const struct mapped_image *mapped = (const struct mapped_image *)image;
    uint64_t unread = spans_length(&mapped->map.unread);
    if (!mapped->is_used)
        add_note(findings, LAYER_CONTAINER,
                 "the mapfile %s is of an image of another size, and is not used", mapped->path);
    else if (unread)
        add_damage(findings, LAYER_CONTAINER, "the mapfile %s says that %s could not be read",
                   mapped->path, size_text(unread).text);
    else
        add_warning(findings, LAYER_CONTAINER, "the mapfile %s says that all of it was read",
                    mapped->path);
}

static bool load_named(struct mapped_image *mapped, const char *path, struct error *err)
{
    mapped->is_used = true;
    mapped->path = copy_string(path, err);
    return mapped->path && (load(path, &mapped->map, err) || fail_within(err, "%s", path));
}

/* What the map does not list was not read either. */
static bool trim_to_image(struct mapped_image *mapped, struct error *err)
{
    AUTO_FREE span_list listed = mapped->map.unread;
    uint64_t size = mapped->image.size, end = MIN(mapped->map.end, size);
    mapped->map.unread = (span_list){0};
    return !mapped->is_used ||
           (spans_within(&listed, (struct span){0, end}, &mapped->map.unread, err) &&
            spans_add(&mapped->map.unread, (struct span){end, size - end}, err));
}

container_open mapfile_open;

bool mapfile_open(struct image **image, const struct image_request *request, struct error *err)
{
    static const struct image_ops ops = {.read = mapped_read,
                                         .is_hole = mapped_is_hole,
                                         .close = mapped_close,
                                         .diagnose = mapped_diagnose};
    struct image *below = *image;
    if (request->mapfile && equal(request->mapfile, "none"))
        return true;
    struct mapped_image *mapped = image_push(image, sizeof *mapped, &ops, NULL, err);
    if (!mapped || !(request->mapfile ? load_named(mapped, request->mapfile, err)
                                      : find_beside(mapped, request->path, below->size, err)))
        return false;
    if (!mapped->path) {
        image_pop(image);
        return true;
    }
    mapped->image.size = below->size;
    mapped->image.spares = below->spares;
    if (!trim_to_image(mapped, err))
        return false;
    /* Writing would leave the map's holes where there are good bytes. */
    mapped->image.store = mapped->map.unread.count ? NULL : below->store;
    if (!mapped->is_used)
        return true;
    mapped->image.kind = "with a mapfile";
    return string_list_take(&mapped->image.files, copy_string(mapped->path, err), err);
}
