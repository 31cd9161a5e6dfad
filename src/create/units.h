/* The table of a batch's units, read as spreadsheets save it. Every value stays text. */
#pragma once

#include "base/text.h"

struct row {
    unsigned line;
    string_list cells; /* trimmed */
};

typedef VEC(struct row) row_list;

struct unit_table {
    struct row header;
    row_list rows; /* each has a cell for every column */
};

/* The header is the first row that has the WANTED columns, under whichever of comma, semicolon and
 * tab finds them. Anything above it is a title. */
bool units_parse(const char *text, const string_list *wanted, struct unit_table *table,
                 struct error *err);
void units_free(struct unit_table *table);

/* Splits CSV text, leaving out empty rows. */
bool rows_parse(const char *text, char delimiter, row_list *rows, struct error *err);
void rows_free(row_list *rows);

/* Appends one CSV cell, which no spreadsheet will take for a formula. */
void add_csv_cell(struct text *out, const char *value);
