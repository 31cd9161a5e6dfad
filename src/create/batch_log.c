#include "create/batch_log.h"

#include "base/bytes.h"
#include "base/charset.h"
#include "host/output.h"

#include <ctype.h>
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

enum column { ROW, IMAGE, SERIAL, SHA256, INPUTS, COLUMNS };

enum { HASH_DIGITS = 2 * SHA256_DIGEST_SIZE };

static const char header[] = "row,image,serial,sha256,inputs\n";

/* The folder is what gets locked, since sorting replaces the file. */
static int lock_folder(const struct batch_log *log, struct error *err)
{
    int fd = openat(log->folder, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd >= 0 && flock(fd, LOCK_EX) == 0)
        return fd;
    error_set_errno(err, "cannot lock the folder of %s", log->path);
    close_descriptor(&fd);
    return -1;
}

/* 0 for the header, and for a line that a crash cut short. */
static size_t row_number(const struct row *row)
{
    bool whole = row->cells.count == COLUMNS && strlen(row->cells.items[INPUTS]) == HASH_DIGITS;
    return whole ? strtoul(row->cells.items[ROW], NULL, 10) : 0;
}

static int compare_cells(const struct row *a, const struct row *b, enum column column)
{
    return strcmp(a->cells.items[column], b->cells.items[column]);
}

static int by_image_then_line(const void *left, const void *right)
{
    const struct row *a = left, *b = right;
    int order = compare_cells(a, b, IMAGE);
    return order ? order : COMPARE(a->line, b->line);
}

static int by_row_then_image(const void *a, const void *b)
{
    int order = COMPARE(row_number(a), row_number(b));
    return order ? order : by_image_then_line(a, b);
}

static void drop_rows_without_number(row_list *rows)
{
    size_t kept = 0;
    vec_each (row, rows)
        if (row_number(row))
            rows->items[kept++] = *row;
        else
            string_list_free(&row->cells);
    rows->count = kept;
}

/* Whether a line has its end, which is the hash of the inputs. */
static bool is_whole_line(const char *line, size_t length)
{
    size_t digits = 0;
    if (length && line[length - 1] == '\r')
        length--;
    while (digits < length && isxdigit((uint8_t)line[length - 1 - digits]))
        digits++;
    return digits == HASH_DIGITS && !memchr(line, '\0', length);
}

/* A crash can end a line within quotes or within a character, or leave zeros in its place. Such a
 * line would spoil the reading of all the others, so it is replaced by blanks. */
static void blank_torn_lines(char *text, size_t size)
{
    for (size_t start = strlen(header); start < size;) {
        const char *end = memchr(text + start, '\n', size - start);
        size_t length = end ? (size_t)(end - text) - start : size - start;
        if (!is_whole_line(text + start, length))
            memset(text + start, ' ', length);
        start += length + 1;
    }
}

static char *read_text(const char *path, struct error *err)
{
    AUTO_FREE byte_list bytes = {0};
    if (!read_small_file(path, &bytes, err))
        return NULL;
    if (bytes.count > strlen(header) && memcmp(bytes.items, header, strlen(header)) == 0)
        blank_torn_lines((char *)bytes.items, bytes.count);
    return decode_text_file(bytes.items, bytes.count, err);
}

/* The whole lines, in order of image. */
static bool read_rows(const struct batch_log *log, row_list *rows, struct error *err)
{
    if (access(log->path, F_OK) != 0)
        return true;
    AUTO_FREE char *text = read_text(log->path, err);
    if (!text || !rows_parse(text, ',', rows, err))
        return fail_within(err, "%s", log->path);
    if (*text && strncmp(text, header, MIN(strlen(text), strlen(header))) != 0)
        return fail(err, EEXIST, "%s exists and is not a batch's log", log->path);

    drop_rows_without_number(rows);
    vec_sort(rows, by_image_then_line);
    return true;
}

bool batch_log_open(struct batch_log *log, const char *folder_path, int folder, struct error *err)
{
    *log = (struct batch_log){.path = format_string(err, "%s/" BATCH_LOG_NAME, folder_path),
                              .folder = folder};
    AUTO(close_descriptor) int lock = log->path ? lock_folder(log, err) : -1;
    return lock >= 0 && read_rows(log, &log->earlier, err);
}

void batch_log_close(struct batch_log *log)
{
    free(log->path);
    rows_free(&log->earlier);
}

static struct log_entry entry_of(const struct row *row)
{
    char *const *cells = row->cells.items;
    return (struct log_entry){.row = row_number(row),
                              .image = cells[IMAGE],
                              .serial = cells[SERIAL],
                              .sha256 = cells[SHA256],
                              .inputs = cells[INPUTS]};
}

/* The rows from FIRST up to END. */
struct row_range {
    size_t first, end;
};

/* The lines for an image, whose name is compared as it reads back from its cell. */
static bool find_lines(const row_list *rows, const char *image, struct row_range *lines,
                       struct error *err)
{
    AUTO_FREE struct text cell = {0};
    AUTO(rows_free) row_list parsed = {0};
    units_add_cell(&cell, image);
    if (!text_check(&cell, err) || !rows_parse(text_string(&cell), ',', &parsed, err))
        return false;

    const char *name = parsed.count ? parsed.items[0].cells.items[0] : "";
    lines->first =
        partition_point(i, rows->count, strcmp(entry_of(&rows->items[i]).image, name) < 0);
    lines->end = lines->first;
    while (lines->end < rows->count && equal(entry_of(&rows->items[lines->end]).image, name))
        lines->end++;
    return true;
}

bool batch_log_recall(const struct batch_log *log, const struct log_entry *entry,
                      struct log_record *record, struct error *err)
{
    struct row_range lines;
    if (!find_lines(&log->earlier, entry->image, &lines, err))
        return false;

    *record = (struct log_record){.has_name = lines.first < lines.end};
    for (size_t i = lines.first; i < lines.end; i++) {
        struct log_entry logged = entry_of(&log->earlier.items[i]);
        bool has_inputs = equal(logged.inputs, entry->inputs);
        bool has_bytes = equal(logged.sha256, entry->sha256);
        record->has_inputs |= has_inputs;
        record->has_bytes |= has_bytes;
        record->has_both |= has_inputs && has_bytes;
    }
    return true;
}

static void add_line(struct text *out, const struct log_entry *entry)
{
    const char *const cells[] = {entry->image, entry->serial, entry->sha256, entry->inputs};
    text_printf(out, "%zu", entry->row);
    for (size_t i = 0; i < COUNT_OF(cells); i++) {
        text_add(out, ",", 1);
        units_add_cell(out, cells[i]);
    }
    text_add(out, "\n", 1);
}

bool batch_log_append(const struct batch_log *log, const struct log_entry *entry, struct error *err)
{
    AUTO_FREE struct text line = {0};
    AUTO(store_close) struct store file = {0};
    AUTO(close_descriptor) int lock = lock_folder(log, err);
    char last = '\n';
    if (lock < 0)
        return false;

    file.fd = openat(log->folder, BATCH_LOG_NAME, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0666);
    file.is_open = file.fd >= 0;
    off_t size = file.is_open ? lseek(file.fd, 0, SEEK_END) : -1;
    if (size < 0)
        return fail_errno(err, "cannot write %s", log->path);

    /* A header that a crash cut short is written again. */
    if ((size_t)size < strlen(header))
        size = 0;
    if (size && !store_read(&file, (uint64_t)size - 1, &last, 1, err))
        return false;

    if (!size)
        text_add_string(&line, header);
    else if (last != '\n')
        text_add_string(&line, "\n");
    add_line(&line, entry);
    return text_check(&line, err) &&
           store_write(&file, (uint64_t)size, line.items, line.count, err) &&
           store_sync(&file, err);
}

/* Of a finished image's lines, marks all but the latest true one as SUPERSEDED. */
static bool mark_superseded(const row_list *rows, const struct log_entry *finished,
                            uint64_t *superseded, struct error *err)
{
    struct row_range lines;
    if (!find_lines(rows, finished->image, &lines, err))
        return false;

    bool has_true_line = false;
    for (size_t i = lines.end; i-- > lines.first;) {
        struct log_entry logged = entry_of(&rows->items[i]);
        bool is_true =
            equal(logged.inputs, finished->inputs) && equal(logged.sha256, finished->sha256);
        bitmap_put(superseded, i, has_true_line || !is_true);
        has_true_line |= is_true;
    }
    return true;
}

/* KEPT borrows the cells of ROWS. */
static bool choose_lines(const row_list *rows, const struct log_entry *finished, size_t count,
                         row_list *kept, struct error *err)
{
    AUTO_FREE uint64_t *superseded = allocate(bitmap_words(rows->count), sizeof *superseded, err);
    if (!superseded)
        return false;

    for (size_t i = 0; i < count; i++)
        if (!mark_superseded(rows, &finished[i], superseded, err))
            return false;
    for (size_t i = 0; i < rows->count; i++)
        if (!bitmap_get(superseded, i) && !vec_push(kept, err, rows->items[i]))
            return false;

    vec_sort(kept, by_row_then_image);
    return true;
}

bool batch_log_tidy(const struct batch_log *log, const struct log_entry *finished, size_t count,
                    struct error *err)
{
    AUTO(rows_free) row_list rows = {0};
    AUTO_FREE row_list kept = {0};
    AUTO(close_descriptor) int lock = lock_folder(log, err);
    if (lock < 0 || !read_rows(log, &rows, err) ||
        !choose_lines(&rows, finished, count, &kept, err))
        return false;

    AUTO_FREE struct text text = {0};
    text_add_string(&text, header);
    vec_each (row, &kept) {
        struct log_entry entry = entry_of(row);
        add_line(&text, &entry);
    }
    return text_check(&text, err) &&
           output_save(log->folder, BATCH_LOG_NAME, (struct output_rules){.force = true},
                       text.items, text.count, err);
}
