#include "image/mapfile.h"

#include "base/bytes.h"
#include "image/ddrescue_command.h"

#define BLANKS " \t\r"
#define OWN_HEADING "Mapfile. Created by ssmfs"

/* A range is untried (?), read (+), or in some stage of failing. A run may also be filling (F) or
 * generating a mapfile (G). */
#define DDRESCUE_RANGE_STATES "?*/-+"
#define DDRESCUE_RUN_STATES DDRESCUE_RANGE_STATES "FG"

/* A SuperClone status is a number. Its highest bit marks a weak head, which says nothing of whether
 * the range was read. */
enum { CLONE_STATUS_MASK = 0x7F, CLONE_FINISHED = 0x7F, CLONE_UNTRIED = 0 };

enum range_state { RANGE_READ, RANGE_UNTRIED, RANGE_FAILED };

/* One line of the list, on the medium that was read and in the dialect's own measure. */
struct range {
    uint64_t position, size;
    enum range_state state;
};

struct parser {
    struct mapfile *map;
    bool is_superclone;
    bool has_status_line;
    bool knows_positions; /* the file says how the tool was run */
    uint64_t scale;       /* bytes in one of the dialect's positions */

    /* The tool wrote what it read at the first of these positions to the second. */
    uint64_t input_position, output_position;

    uint64_t listed_to; /* the position after the last range */
    size_t ranges;      /* how many have been read */
};

/* Each take_ function returns whether the text at the cursor is what it looks for. */
static bool take_prefix(const char **cursor, const char *prefix)
{
    if (strncmp(*cursor, prefix, strlen(prefix)) != 0)
        return false;
    *cursor += strlen(prefix);
    return true;
}

static bool ends_word(char next)
{
    return !next || strchr(BLANKS "\n#", next);
}

static bool take_number(const char **cursor, uint64_t *value)
{
    const char *start = *cursor + strspn(*cursor, BLANKS);
    char *end;
    if (*start < '0' || *start > '9')
        return false;

    uint64_t number = strtoull(start, &end, 0);
    if (number > INT64_MAX || !ends_word(*end))
        return false;
    *cursor = end;
    *value = number;
    return true;
}

static bool take_status(const char **cursor, const char *allowed, char *status)
{
    *cursor += strspn(*cursor, BLANKS);
    *status = **cursor;
    return *status && strchr(allowed, *status) && ends_word((*cursor)[1]);
}

static void note_image_name(struct mapfile *map, const char *line)
{
    line += strspn(line, BLANKS);
    const char *end = line + strcspn(line, "\r\n");
    const char *slash = memrchr(line, '/', (size_t)(end - line));
    const char *name = slash ? slash + 1 : line;
    snprintf(map->image_name, sizeof map->image_name, "%.*s", (int)(end - name), name);
}

/* An output offset of -1, which is no number to take_number, means the same as the input's. */
static void read_superclone_setting(struct parser *parser, const char *line)
{
    if (take_prefix(&line, "sectorsize")) {
        take_number(&line, &parser->scale);
    } else if (take_prefix(&line, "inputoffset")) {
        parser->knows_positions = take_number(&line, &parser->input_position);
        parser->output_position = parser->input_position;
    } else if (take_prefix(&line, "outputoffset")) {
        take_number(&line, &parser->output_position);
    } else if (take_prefix(&line, "destination")) {
        note_image_name(parser->map, line);
    }
}

static bool read_command_line(struct parser *parser, const char *line, struct error *err)
{
    struct ddrescue_command command;
    if (!ddrescue_command_parse(line, strcspn(line, "\r\n"), &command, err))
        return false;
    parser->knows_positions = command.is_known;
    parser->input_position = command.input_position;
    parser->output_position = command.output_position;
    memcpy(parser->map->image_name, command.outfile, sizeof command.outfile);
    return true;
}

/* Only the comments above the list say anything that is needed. */
static bool read_comment(struct parser *parser, const char *line, struct error *err)
{
    struct mapfile *map = parser->map;
    line += strspn(line, "#" BLANKS);
    if (parser->has_status_line)
        return true;

    if (take_prefix(&line, OWN_HEADING)) {
        map->is_recognised = true;
        map->is_by_ssmfs = true;
        parser->knows_positions = true;
    } else if (take_prefix(&line, "Mapfile.") || take_prefix(&line, "Rescue Logfile.")) {
        map->is_recognised = true;
    } else if (take_prefix(&line, "Disk progress log file")) {
        map->is_recognised = true;
        parser->is_superclone = true;
        parser->scale = SECTOR_SIZE;
    } else if (parser->is_superclone) {
        read_superclone_setting(parser, line);
    } else if (take_prefix(&line, "Command line:")) {
        return read_command_line(parser, line, err);
    }
    return true;
}

/* The first line says where the run stands, which does not matter here. */
static bool is_status_line(const struct parser *parser, const char *line)
{
    uint64_t number;
    char status;
    if (!take_number(&line, &number))
        return false;
    if (parser->is_superclone)
        return take_number(&line, &number);
    if (!take_status(&line, DDRESCUE_RUN_STATES, &status))
        return false;

    /* Only the number of the pass may follow. Else "1 - Read the card" would begin a mapfile. */
    line++;
    take_number(&line, &number);
    line += strspn(line, BLANKS);
    return parser->map->is_recognised || ends_word(*line);
}

/* More numbers follow the status. The first of them shows that the status is not cut short. */
static bool take_superclone_state(const char *line, enum range_state *state)
{
    uint64_t status;
    uint64_t following;
    if (!take_number(&line, &status) || !take_number(&line, &following))
        return false;

    status &= CLONE_STATUS_MASK;
    if (status == CLONE_FINISHED)
        *state = RANGE_READ;
    else if (status == CLONE_UNTRIED)
        *state = RANGE_UNTRIED;
    return true;
}

static bool take_state(const struct parser *parser, const char *line, enum range_state *state)
{
    char letter = 0;
    *state = RANGE_FAILED;
    if (parser->is_superclone)
        return take_superclone_state(line, state);
    if (!take_status(&line, DDRESCUE_RANGE_STATES, &letter))
        return false;

    if (letter == '+')
        *state = RANGE_READ;
    else if (letter == '?')
        *state = RANGE_UNTRIED;
    return true;
}

/* Positions before the image's first byte all become 0. False if the offset is beyond any image. */
static bool offset_in_image(const struct parser *parser, uint64_t position, uint64_t *offset)
{
    uint64_t moved;
    if (__builtin_add_overflow(position, parser->output_position, &moved))
        return false;
    moved -= MIN(moved, parser->input_position);
    return !__builtin_mul_overflow(moved, parser->scale, offset) && *offset <= INT64_MAX;
}

/* Sets *IS_SOUND, and fails only for lack of memory. */
static bool read_range(struct parser *parser, const char *line, bool *is_sound, struct error *err)
{
    struct mapfile *map = parser->map;
    struct range range;
    uint64_t start, end;
    *is_sound = take_number(&line, &range.position) && take_number(&line, &range.size) &&
                take_state(parser, line, &range.state) && range.position >= parser->listed_to &&
                offset_in_image(parser, range.position, &start) &&
                offset_in_image(parser, range.position + range.size, &end);
    if (!*is_sound)
        return true;

    if (!parser->ranges && !parser->knows_positions)
        map->untried_front = range.state == RANGE_UNTRIED ? end : start;
    parser->ranges++;
    parser->listed_to = range.position + range.size;

    /* A gap before the range was not read either. */
    uint64_t unread_to = range.state == RANGE_READ ? start : end;
    if (!spans_add(&map->unread, (struct span){.offset = map->end, .length = unread_to - map->end},
                   err))
        return false;
    map->end = end;
    if (range.state == RANGE_READ)
        map->read_end = end;
    return true;
}

static bool read_line(struct parser *parser, const char *line, bool *is_sound, struct error *err)
{
    *is_sound = true;
    line += strspn(line, BLANKS);
    if (*line == '#')
        return read_comment(parser, line, err);
    if (*line == '\n' || !*line)
        return true;
    if (parser->has_status_line)
        return read_range(parser, line, is_sound, err);

    *is_sound = is_status_line(parser, line);
    if (*is_sound) {
        parser->has_status_line = true;
        parser->map->is_recognised = true;
    }
    return true;
}

bool mapfile_parse(const char *text, struct mapfile *map, struct error *err)
{
    struct parser parser = {.map = map, .scale = 1};
    for (size_t number = 1; *text; number++) {
        const char *line = text;
        bool is_sound;
        text += strcspn(text, "\n");
        if (*text)
            text++;
        if (!read_line(&parser, line, &is_sound, err))
            return false;
        if (is_sound)
            continue;

        /* A crash or a full disk cuts a file off anywhere, and what came before still holds. */
        map->is_cut_off = parser.ranges && !text[strspn(text, BLANKS "\n")];
        if (!map->is_cut_off)
            return fail(err, EINVAL, "line %zu is not as in %s", number,
                        parser.is_superclone ? "a SuperClone log" : "a ddrescue mapfile");
    }
    return parser.ranges || fail(err, EINVAL, "it lists no ranges");
}

static void format_range(uint64_t start, uint64_t end, char status, struct text *out)
{
    if (start < end)
        text_printf(out, "0x%08" PRIX64 "  0x%08" PRIX64 "  %c\n", start, end - start, status);
}

void mapfile_format(const span_list *unread, uint64_t size, struct text *out)
{
    uint64_t done = 0;
    text_add_string(out, "# " OWN_HEADING ", in the format of GNU ddrescue\n"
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
