#include "create/batch_log.h"

#include "host/ini.h"
#include "host/output.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

enum column { ROW, IMAGE, SERIAL, SHA256, INPUTS, COLUMNS };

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
    bool whole = row->cells.count == COLUMNS &&
                 strlen(row->cells.items[INPUTS]) == 2 * (size_t)SHA256_DIGEST_SIZE;
    return whole ? strtoul(row->cells.items[ROW], NULL, 10) : 0;
}

static int by_row_then_line(const void *a, const void *b)
{
    int order = COMPARE(row_number(a), row_number(b));
    return order ? order : COMPARE(((const struct row *)a)->line, ((const struct row *)b)->line);
}

static bool read_rows(const struct batch_log *log, row_list *rows, struct error *err)
{
    if (access(log->path, F_OK) != 0)
        return true;
    AUTO_FREE char *text = read_text_file(log->path, err);
    if (!text || !rows_parse(text, ',', rows, err))
        return fail_within(err, "%s", log->path);
    if (*text && strncmp(text, header, MIN(strlen(text), strlen(header))) != 0)
        return fail(err, EEXIST, "%s exists and is not a batch's log", log->path);
    vec_sort(rows, by_row_then_line);
    size_t kept = 0;
    vec_each (row, rows)
        if (row_number(row) && (row == vec_last(rows) || row_number(row) != row_number(row + 1)))
            rows->items[kept++] = *row;
        else
            string_list_free(&row->cells);
    rows->count = kept;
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
    return (struct log_entry){row_number(row), cells[IMAGE], cells[SERIAL], cells[SHA256],
                              cells[INPUTS]};
}

static int row_against(const void *number, const void *row)
{
    return COMPARE(*(const size_t *)number, row_number(row));
}

bool batch_log_find(const struct batch_log *log, size_t row, struct log_entry *entry)
{
    const struct row *found =
        log->earlier.count
            ? bsearch(&row, log->earlier.items, log->earlier.count, sizeof *found, row_against)
            : NULL;
    if (found)
        *entry = entry_of(found);
    return found;
}

static void add_line(struct text *out, const struct log_entry *entry)
{
    const char *const cells[] = {entry->image, entry->serial, entry->sha256, entry->inputs};
    text_printf(out, "%zu", entry->row);
    for (size_t i = 0; i < COUNT_OF(cells); i++) {
        text_add(out, ",", 1);
        add_csv_cell(out, cells[i]);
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
    if (size && !store_read(&file, (uint64_t)size - 1, &last, 1, err))
        return false;
    text_add_string(&line, !size ? header : last == '\n' ? "" : "\n");
    add_line(&line, entry);
    return text_check(&line, err) &&
           store_write(&file, (uint64_t)size, line.items, line.count, err) &&
           store_sync(&file, err);
}

bool batch_log_sort(const struct batch_log *log, struct error *err)
{
    AUTO(rows_free) row_list rows = {0};
    AUTO_FREE struct text text = {0};
    AUTO(close_descriptor) int lock = lock_folder(log, err);
    if (lock < 0 || !read_rows(log, &rows, err))
        return false;
    text_add_string(&text, header);
    vec_each (row, &rows) {
        struct log_entry entry = entry_of(row);
        add_line(&text, &entry);
    }
    return text_check(&text, err) &&
           output_save(log->folder, BATCH_LOG_NAME, (struct output_rules){.force = true},
                       text.items, text.count, err);
}
