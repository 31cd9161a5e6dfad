#include "create/units.h"

#include "base/bounds.h"
#include "create/manifest.h"

#include <csv.h>

enum { HEADER_SEARCH_ROWS = 50, MOST_CELLS = 16 * MAX_ENTRIES };

/* Collects the cells and rows that libcsv reports. Its callbacks cannot fail, so `failed` remembers
 * that. */
struct splitter {
    row_list *rows;
    struct row row;
    unsigned line;
    struct error *err;
    bool failed;
};

static void on_cell(void *bytes, size_t size, void *context)
{
    struct splitter *splitter = context;
    char *cell = splitter->failed
                     ? NULL
                     : format_string(splitter->err, "%.*s", (int)size, size ? (char *)bytes : "");
    if (cell)
        trim(cell);
    if (!splitter->row.cells.count)
        splitter->row.line = splitter->line;
    splitter->failed = !string_list_take(&splitter->row.cells, cell, splitter->err);
}

static size_t filled_cells(const struct row *row)
{
    size_t filled = 0;
    vec_each (cell, &row->cells)
        if (**cell)
            filled++;
    return filled;
}

/* As round a table that was copied from a chat or a wiki. */
static bool is_code_fence(const struct row *row)
{
    return row->cells.count == 1 && equal(row->cells.items[0], "```");
}

static void on_row(int terminator, void *context)
{
    struct splitter *splitter = context;
    (void)terminator;
    if (!splitter->failed && splitter->rows->count > MAX_ENTRIES)
        splitter->failed =
            !fail(splitter->err, EFBIG, "more than the limit of %d rows", MAX_ENTRIES);
    if (!splitter->failed && filled_cells(&splitter->row) && !is_code_fence(&splitter->row)) {
        splitter->failed = !vec_push(splitter->rows, splitter->err, splitter->row);
        if (!splitter->failed)
            splitter->row = (struct row){0};
    }
    string_list_free(&splitter->row.cells);
}

static int is_blank_but_not_tab(unsigned char c)
{
    return c == ' ';
}

bool rows_parse(const char *text, char delimiter, row_list *rows, struct error *err)
{
    struct splitter splitter = {.rows = rows, .err = err};
    struct csv_parser parser;
    csv_init(&parser, CSV_STRICT_FINI);
    csv_set_delim(&parser, (unsigned char)delimiter);
    csv_set_space_func(&parser, is_blank_but_not_tab);

    /* A line at a time, so that each row knows where it starts. */
    for (size_t size; *text && !splitter.failed; text += size) {
        size = strcspn(text, "\n");
        if (text[size] == '\n')
            size++;
        splitter.line++;
        if (csv_parse(&parser, text, size, on_cell, on_row, &splitter) != size)
            splitter.failed = !fail(err, ENOMEM, "out of memory");
    }

    /* Strictness applies only to the end, where an open quote has swallowed rows. */
    csv_set_opts(&parser, CSV_STRICT | CSV_STRICT_FINI);
    if (csv_fini(&parser, on_cell, on_row, &splitter) != 0 && !splitter.failed)
        splitter.failed = !fail(err, EINVAL, "a quote after line %u is never closed",
                                rows->count ? vec_last(rows)->line : 0);
    csv_free(&parser);
    string_list_free(&splitter.row.cells);
    return !splitter.failed;
}

void rows_free(row_list *rows)
{
    vec_each (row, rows)
        string_list_free(&row->cells);
    free(rows->items);
    *rows = (row_list){0};
}

static size_t count_column(const struct row *row, const char *name)
{
    size_t count = 0;
    vec_each (cell, &row->cells)
        if (manifest_same_column(*cell, name))
            count++;
    return count;
}

/* How likely a row is to be the header. One wanted column outweighs any number of other cells. */
static size_t header_merit(const struct row *row, const string_list *wanted)
{
    size_t merit = filled_cells(row);
    vec_each (name, wanted)
        merit += count_column(row, *name) ? MAX_LINE_BYTES : 0;
    return merit;
}

static size_t find_header(const row_list *rows, const string_list *wanted, size_t *merit)
{
    size_t best = 0;
    *merit = 0;
    for (size_t i = 0; i < MIN(rows->count, HEADER_SEARCH_ROWS); i++) {
        size_t of_row = header_merit(&rows->items[i], wanted);
        if (of_row > *merit) {
            *merit = of_row;
            best = i;
        }
    }
    return best;
}

static bool fit_to_header(struct row *row, const struct row *header, struct error *err)
{
    for (size_t i = header->cells.count; i < row->cells.count; i++)
        if (row->cells.items[i][0])
            return fail(err, EINVAL,
                        "line %u: '%s' lies beyond the header's %zu columns; put quotes round a "
                        "value that holds the separator",
                        row->line, row->cells.items[i], header->cells.count);
    while (row->cells.count < header->cells.count)
        if (!string_list_take(&row->cells, copy_string("", err), err))
            return false;
    return true;
}

static bool take_header(struct unit_table *table, size_t index, struct error *err)
{
    row_list *rows = &table->rows;
    table->header = rows->items[index];
    for (size_t i = 0; i < index; i++)
        string_list_free(&rows->items[i].cells);
    rows->count -= index + 1;
    memmove(rows->items, rows->items + index + 1, rows->count * sizeof *rows->items);

    if (table->header.cells.count * rows->count > MOST_CELLS)
        return fail(err, EFBIG, "more than the limit of %d cells", MOST_CELLS);
    vec_each (name, &table->header.cells)
        if (**name && count_column(&table->header, *name) > 1)
            return fail(err, EINVAL, "line %u: two columns are called '%s'", table->header.line,
                        *name);

    vec_each (row, rows)
        if (!fit_to_header(row, &table->header, err))
            return false;
    return rows->count ||
           fail(err, EINVAL, "no units follow the header on line %u", table->header.line);
}

bool units_parse(const char *text, const string_list *wanted, struct unit_table *table,
                 struct error *err)
{
    size_t best_merit = 0, header = 0;
    struct error malformed = {.code = EINVAL, .text = "the table is empty"};

    /* The separator that gives the best header wins. If the text is malformed under that one, it is
     * an error. */
    for (const char *delimiter = ",;\t|"; *delimiter; delimiter++) {
        AUTO(rows_free) row_list rows = {0};
        size_t merit;
        bool parsed = rows_parse(text, *delimiter, &rows, err);
        if (!parsed && err->code != EINVAL)
            return false;
        size_t index = find_header(&rows, wanted, &merit);
        if (merit <= best_merit && (parsed || best_merit))
            continue;

        best_merit = merit;
        header = index;
        rows_free(&table->rows);
        if (parsed)
            SWAP(table->rows, rows);
        else
            malformed = *err;
    }

    if (!table->rows.count)
        *err = malformed;
    return table->rows.count && take_header(table, header, err);
}

void units_free(struct unit_table *table)
{
    string_list_free(&table->header.cells);
    rows_free(&table->rows);
}

void units_add_cell(struct text *out, const char *value)
{
    AUTO_FREE struct text visible = {0};
    text_add_visible(&visible, value);
    const char *at = text_string(&visible);
    bool quoted = strpbrk(at, ",;\"");
    char first = at[strspn(at, " ")];
    bool looks_like_formula = first && strchr("=+-@", first);
    out->failed |= visible.failed;

    const char *quote = quoted ? "\"" : "";
    text_add_string(out, quote);
    if (looks_like_formula)
        text_add_string(out, "'");
    for (; *at; at++) {
        if (*at == '"')
            text_add_string(out, "\""); /* a quote is doubled */
        text_add(out, at, 1);
    }
    text_add_string(out, quote);
}
