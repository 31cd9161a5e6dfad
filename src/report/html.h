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

/* A relative URL for the output's file PATH, and the opening tag of a link to that. */
void html_url(const char *path, FILE *stream);
void html_link(const char *path, FILE *stream);

/* A section is laid out only when it is in view. So many items fill whole rows of up to six. */
enum { SECTION_ITEMS = 180 };

/* gallery.c: the pictures and the films. */
bool html_gallery(const struct recovery *recovery, FILE *stream, struct error *err);

/* gallery_films.c */
bool html_films(const struct recovery *recovery, FILE *stream, struct error *err);

/* gallery.c: a URL that holds BYTES, which are of the media type image/TYPE. */
void html_data_url(const char *type, const byte_list *bytes, FILE *stream);

/* The caption of a file's own tile, or of that of its mended copy. It closes the tile's link. */
void html_caption(const struct recovered *file, bool is_mended, FILE *stream);
