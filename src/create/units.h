/* The table of a batch, in which each row is a unit and each column a variable.
 *
 * It is CSV as spreadsheets save it: the separator is not known beforehand, and a title may stand
 * above the header. Every value stays text, so that 007 keeps its zeros. The batch's log is CSV
 * too, and shares the functions for rows and cells. */
#pragma once

#include "base/text.h"

struct row {
    unsigned line;     /* in the file, counted from 1 */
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
void units_add_cell(struct text *out, const char *value);
