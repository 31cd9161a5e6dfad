/* The parts that report.html and the page of `ssmfs map` have in common.
 *
 * A page is written straight to a stream, between html_begin and html_end. It has no script, and
 * fetches nothing from a network. Any text that comes from a card must go through html_text. */
#pragma once

#include "report/report.h"

/* Writes TEXT, escaped for an element's content or a quoted attribute. */
void html_text(FILE *stream, const char *text);

/* Writes all up to and including the page's heading, which names the card. */
bool html_begin(FILE *stream, const struct recovery *recovery, const char *title,
                struct error *err);
void html_end(FILE *stream);

/* block_map.c: draws the card's blocks, with a legend. */
bool html_block_map(FILE *stream, const struct recovery *recovery, struct error *err);
