/* PDF. A trailer gives the offset of a table of objects, and closes with an end mark. Each update
 * of a document appends another trailer, so the file ends with the last one that is its own. */
#include "base/bounds.h"
#include "formats/window.h"

#include <stdio.h>

#define END_MARK "%%EOF"
#define TABLE_KEYWORD "startxref"
#define LONGEST_DOCUMENT GIB

enum {
    MARK_SIZE = sizeof END_MARK - 1,
    KEYWORD_SIZE = sizeof TABLE_KEYWORD - 1,
    SIGNATURE_SIZE = sizeof "%PDF-1.0" - 1,
    TEXT_SIZE = 48, /* So many bytes are enough to find a keyword and its number in. */
};

static bool is_pdf(const uint8_t *head)
{
    return starts_with(head, "%PDF-1.", 7) || starts_with(head, "%PDF-2.", 7);
}

/* Whether an object, or a table of objects, starts at OFFSET or after some blanks. */
static bool starts_section(struct window *window, uint64_t offset)
{
    char text[TEXT_SIZE + 1] = "";
    size_t size;
    const uint8_t *bytes = window_until(window, offset, offset + TEXT_SIZE, &size);
    if (bytes)
        memcpy(text, bytes, size);

    char word[sizeof "xref"] = "";
    if (sscanf(text, " %*[0-9] %*[0-9] %3s", word) == 1 && strcmp(word, "obj") == 0)
        return true;
    return sscanf(text, " %4s", word) == 1 && strcmp(word, "xref") == 0;
}

/* The offset of the table, as the trailer before the end mark at MARK gives it, or -1. */
static int64_t table_offset(struct window *window, uint64_t mark)
{
    size_t size = MIN(mark, TEXT_SIZE);
    const uint8_t *bytes = window_peek(window, mark - size, size);
    const uint8_t *keyword = bytes ? memmem(bytes, size, TABLE_KEYWORD, KEYWORD_SIZE) : NULL;
    if (!keyword)
        return -1;

    char text[TEXT_SIZE + 1] = "";
    const uint8_t *number = keyword + KEYWORD_SIZE;
    memcpy(text, number, (size_t)(bytes + size - number));
    return strtoll(text, NULL, 10);
}

/* Whether a document starts a sector among these bytes, which lie at the offset AT. */
static bool holds_next_file(const uint8_t *bytes, size_t size, uint64_t at)
{
    for (size_t i = SECTOR_SIZE - at % SECTOR_SIZE; i + SIGNATURE_SIZE <= size; i += SECTOR_SIZE)
        if (is_pdf(bytes + i))
            return true;
    return false;
}

/* The offset of the next end mark from AT on, or 0 if there is none before the next file. */
static uint64_t find_mark(struct window *window, uint64_t at)
{
    const uint8_t *bytes;
    size_t size;
    while ((bytes = window_until(window, at, LONGEST_DOCUMENT, &size)) && size >= MARK_SIZE) {
        const uint8_t *mark = memmem(bytes, size, END_MARK, MARK_SIZE);
        size_t before_mark = mark ? (size_t)(mark - bytes) : size;
        if (holds_next_file(bytes, before_mark, at))
            return 0;
        if (mark)
            return at + before_mark;

        /* The reads overlap, since a mark may straddle two. */
        at += size - (MARK_SIZE - 1);
    }
    return 0;
}

static uint64_t skip_line_end(struct window *window, uint64_t at)
{
    if (window_has(window, at, "\r"))
        at++;
    if (window_has(window, at, "\n"))
        at++;
    return at;
}

/* Whether an update follows the trailer that ends at END, or that was an embedded document's. */
static bool goes_on_at(struct window *window, uint64_t end)
{
    return starts_section(window, end) || window_has(window, end, "endstream") ||
           window_has(window, end + 1, "endstream");
}

static enum verdict measure_pdf(struct window *window, struct measurement *found)
{
    uint64_t mark = 0;
    while ((mark = find_mark(window, mark + MARK_SIZE))) {
        int64_t table = table_offset(window, mark);
        if (table < 0)
            continue;
        uint64_t end = skip_line_end(window, mark + MARK_SIZE);

        /* A document that is embedded whole has trailers too, whose offsets do not fit this file.
         * Such a trailer gives the length only for as long as none of the file's own is known. */
        bool is_own =
            table > 0 && (uint64_t)table < mark && starts_section(window, (uint64_t)table);
        if (is_own || !found->end_is_marked)
            found->length = end;
        if (is_own)
            found->end_is_marked = true;

        /* A linearised document has an early trailer with the offset 0, which is never the last. */
        if (table != 0 && !goes_on_at(window, end))
            break;
    }
    return found->length ? VERDICT_PLAUSIBLE : VERDICT_INVALID;
}

const struct format pdf_format = {
    .name = "PDF",
    .extension = "pdf",
    .extensions = STRINGS("PDF"),
    .scrutiny = SCRUTINY_HEADER,
    .recognise = is_pdf,
    .measure = measure_pdf,
};
