/* The JPEG file format, which is the only one with nearly every hook.
 *
 * jpeg.c holds its descriptor. A file is a picture, which our own decoders judge (walker.h and
 * strict.h), and then any parts that it declares (parts.h). The continuation is built on the
 * walker, and salvage.h describes the steps of mending. */
#pragma once

#include "formats/continuation.h"
#include "formats/jpeg/walker.h"
#include "formats/window.h"

/* jpeg.c */

/* Whether a picture could start here. It reads one byte more than the signature has. */
bool jpeg_recognise(const uint8_t *head);

/* picture.c */

/* Has the walker follow the picture at START, but not beyond END. *LENGTH gets how far it held. */
enum verdict jpeg_walk(struct window *window, uint64_t start, uint64_t end, uint64_t *length);

/* The same with every check that we have, which gives the picture's final verdict. */
enum verdict jpeg_judge_picture(struct window *window, uint64_t start, uint64_t *length);

/* outline.c */

struct jpeg_segment {
    uint8_t code;
    uint64_t body, end; /* Offsets in the file. */
};

/* Moves on to the segment that follows SEGMENT. False if none does. */
bool jpeg_next_segment(struct window *window, struct jpeg_segment *segment);

/* The offset of the marker that ends the scan whose data begin at OFFSET. */
uint64_t jpeg_skip_scan(struct window *window, uint64_t offset);

/* Moves *OFFSET on to the next place where TAG lies. False if there is none before END. */
bool jpeg_find_tag(struct window *window, const char *tag, uint64_t *offset, uint64_t end);

/* unchecked.c */
bool jpeg_has_unchecked_cell(struct window *window, uint32_t cell_bytes);

/* library.c */

/* Has libjpeg decode every scan of the picture at START. False for a kind that it does not take. */
bool jpeg_library_finds_damage(struct window *window, uint64_t start);

/* Whether libjpeg would start to decode the picture at START, with nothing to complain of. */
bool jpeg_header_is_accepted(struct window *window, uint64_t start);

/* Makes a small JPEG of as much of the picture as decodes, or leaves PREVIEW empty. */
bool jpeg_preview(const struct content *source, byte_list *preview, struct error *err);

/* continuation.c */
extern const struct continuation jpeg_continuation;

/* mend.c */
bool jpeg_mend(struct mending *mending, struct error *err);
