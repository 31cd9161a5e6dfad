#include "formats/bmff/file.h"

#include "base/bounds.h"

enum { MOST_BRANDS = 64, MOST_UNKNOWN_IN_A_ROW = 256 };

/* Text never gives a size below this, and noise does once in 256 times. */
#define LARGEST_ORDERLY_BOX (16 * MIB)

/* A size within so many bytes of a limit may stand for "as much as will come". */
#define NEARNESS (64 * KIB)

/* The last two are where phones keep a motion photo's film, and Samsung its trailer. */
static bool is_known(const uint8_t *tag)
{
    return tag_in(tag,
                  STRINGS("ftyp", "moov", "mdat", "wide", "free", "skip", "pnot", "PICT", "uuid",
                          "meta", "udta", "moof", "mfra", "sidx", "styp", "junk", "mpvd", "sefd"));
}

static bool is_letter_or_digit(uint8_t byte)
{
    return (byte >= 'a' && byte <= 'z') || (byte >= 'A' && byte <= 'Z') ||
           (byte >= '0' && byte <= '9');
}

/* Whether an unknown box can be believed with no known one after it. */
static bool is_orderly(const struct window *window, struct box box)
{
    if (box.end == window->source->size)
        return true;
    for (size_t i = 0; i < TAG_SIZE; i++)
        if (!is_letter_or_digit(box.tag[i]) && box.tag[i] != ' ')
            return false;
    return box.end - box.start < LARGEST_ORDERLY_BOX;
}

static bool starts_next_file(struct window *window, struct box box, const struct outline *outline)
{
    if (tag_is(box.tag, "ftyp"))
        return box.start != 0;
    if (tag_is(box.tag, "moov"))
        return outline->index.end != 0;
    if (is_known(box.tag) || box.start % SECTOR_SIZE != 0)
        return false;

    const uint8_t *head = window_peek(window, box.start, FORMAT_HEAD_SIZE);
    return head && format_recognise(head);
}

static void take_known(struct outline *outline, struct box box)
{
    outline->length = box.end;
    if (tag_is(box.tag, "moov"))
        outline->index = box;
    else if (tag_is(box.tag, "meta") && !outline->items.end)
        outline->items = box;
    else if (tag_is(box.tag, "mdat") && !outline->media.end)
        outline->media = box;
}

/* Whether SIZE is about the most that a field of 31 or of 32 bits can hold. */
static bool is_near_limit(uint64_t size)
{
    return (size >= 2 * GIB - NEARNESS && size <= 2 * GIB) ||
           (size >= 4 * GIB - NEARNESS && size <= 4 * GIB);
}

/* Until it has finished, a recorder leaves the size 0, that of an empty box, one near the greatest,
 * or question marks as Android does. */
static bool has_provisional_size(struct window *window, struct box box)
{
    bool has_long_size = box.body - box.start > BOX_HEAD_SIZE;
    bool is_marked = has_long_size ? window_has(window, box.start + BOX_HEAD_SIZE, "????????")
                                   : window_has(window, box.start, "????");
    return box.end == box.body || is_marked || is_near_limit(box.end - box.start);
}

/* Media that really have such a size are followed by another box, or end just with their source. */
static bool is_open_media(struct window *window, struct box box)
{
    if (!tag_is(box.tag, "mdat") || !has_provisional_size(window, box))
        return false;
    if (box.end > box.body && box.end == window->source->size)
        return false;
    struct box next = box_at(window, box.end);
    return !next.end || !is_known(next.tag);
}

struct outline outline_read(struct window *window)
{
    struct outline outline = {0};
    int unknown_in_a_row = 0;

    struct box box = box_at(window, 0);
    for (; box.end && !starts_next_file(window, box, &outline); box = box_at(window, box.end)) {
        if (is_open_media(window, box)) {
            outline.open_media = box.body;
            break;
        }
        if (box.end > window->source->size) {
            outline.is_cut = is_known(box.tag);
            break;
        }

        if (is_known(box.tag)) {
            take_known(&outline, box);
            unknown_in_a_row = 0;
        } else if (box.is_open || ++unknown_in_a_row > MOST_UNKNOWN_IN_A_ROW) {
            break;
        } else if (box.start == outline.length && is_orderly(window, box)) {
            outline.length = box.end;
        }
    }
    return outline;
}

bool file_has_brand(struct window *window, const char *const *brands)
{
    uint64_t end = MIN(box_at(window, 0).end, FURTHER_BRANDS + MOST_BRANDS * TAG_SIZE);
    for (uint64_t at = MAIN_BRAND; at + TAG_SIZE <= end; at += TAG_SIZE) {
        const uint8_t *brand = window_peek(window, at, TAG_SIZE);
        bool is_version = at == MAIN_BRAND + TAG_SIZE;
        if (brand && !is_version && tag_in(brand, brands))
            return true;
    }
    return false;
}
