/* PDF, which ends with the last of its trailers. Each update of a document appends another. */
#include "base/bounds.h"
#include "formats/window.h"

#include <stdio.h>

enum { TRAILER_SIZE = 48, MARK_SIZE = 5 };
#define LONGEST_DOCUMENT GIB

static bool is_pdf(const uint8_t *head)
{
    return starts_with(head, "%PDF-", 5) && head[5] >= '1' && head[5] <= '2' && head[6] == '.';
}

/* Whether a table of objects, or an object, starts at OFFSET or after some blanks. */
static bool starts_section(struct window *window, uint64_t offset)
{
    char text[TRAILER_SIZE + 1] = "", kind[4] = "", word[5] = "";
    size_t size;
    const uint8_t *bytes = window_until(window, offset, offset + TRAILER_SIZE, &size);
    if (bytes)
        memcpy(text, bytes, size);
    return (sscanf(text, " %*[0-9] %*[0-9] %3s", kind) == 1 && !strcmp(kind, "obj")) ||
           (sscanf(text, " %4s", word) == 1 && !strcmp(word, "xref"));
}

/* What "startxref" says before the end mark at MARK, or -1 if it is not there. */
static int64_t table_offset(struct window *window, uint64_t mark)
{
    char text[TRAILER_SIZE + 1] = "";
    size_t size = MIN(mark, TRAILER_SIZE);
    const uint8_t *bytes = window_peek(window, mark - size, size);
    const uint8_t *word = bytes ? memmem(bytes, size, "startxref", 9) : NULL;
    if (!word)
        return -1;
    memcpy(text, word + 9, size - (size_t)(word + 9 - bytes));
    return strtoll(text, NULL, 10);
}

/* The next end mark from AT on, or 0. A document that starts a sector is the next file. */
static uint64_t find_mark(struct window *window, uint64_t at)
{
    size_t size;
    for (const uint8_t *bytes;
         (bytes = window_until(window, at, LONGEST_DOCUMENT, &size)) && size >= MARK_SIZE;
         at += size - (MARK_SIZE - 1)) {
        const uint8_t *mark = memmem(bytes, size, "%%EOF", MARK_SIZE);
        size_t before = mark ? (size_t)(mark - bytes) : size;
        for (size_t i = SECTOR_SIZE - at % SECTOR_SIZE; i + 8 <= before; i += SECTOR_SIZE)
            if (is_pdf(bytes + i))
                return 0;
        if (mark)
            return at + before;
    }
    return 0;
}

static enum verdict measure_pdf(struct window *window, struct measurement *found)
{
    for (uint64_t mark = 0; (mark = find_mark(window, mark + MARK_SIZE));) {
        int64_t table = table_offset(window, mark);
        uint64_t end = mark + MARK_SIZE;
        if (table < 0)
            continue;
        end += window_has(window, end, "\r");
        end += window_has(window, end, "\n");
        bool is_own =
            table > 0 && (uint64_t)table < mark && starts_section(window, (uint64_t)table);
        /* A document that is embedded whole has trailers too, whose offsets are not ours. */
        if (is_own || !found->end_is_marked)
            found->length = end;
        found->end_is_marked |= is_own;
        bool goes_on = !table || starts_section(window, end) ||
                       window_has(window, end, "endstream") ||
                       window_has(window, end + 1, "endstream");
        if (!goes_on)
            break;
    }
    return found->length ? VERDICT_PLAUSIBLE : VERDICT_INVALID;
}

const struct format pdf_format = {"PDF",           "pdf",  "PDF",
                                  SCRUTINY_HEADER, is_pdf, .measure = measure_pdf};
