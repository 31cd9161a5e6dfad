/* What the report and the map page share. The pages have no script and fetch nothing. */
#pragma once

#include "report/report.h"

/* Escaped for an element's content or a quoted attribute. */
void html_text(FILE *stream, const char *text);

/* Up to the page's heading, which names the card. */
bool html_begin(FILE *stream, const struct recovery *recovery, const char *title,
                struct error *err);
void html_end(FILE *stream);

/* block_map.c */
bool html_block_map(FILE *stream, const struct recovery *recovery, struct error *err);
