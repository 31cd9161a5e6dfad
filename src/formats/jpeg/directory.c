/* Google's container directories in a JPEG's XMP, as Ultra HDR, Motion Photo and Dynamic Depth
 * define them. A directory is a list whose first item is the first picture. Each further item gives
 * its length, and follows the padding of the last. Properties are found by their names without the
 * prefix, which writers choose freely. */
#include "formats/jpeg/parts.h"

/* A longer number is no length of anything. */
enum { MOST_DIGITS = 12 };

/* What follows the first WORD in TEXT. Its `bytes` are NULL if there is no such word. */
static struct slice after(struct slice text, const char *word)
{
    const uint8_t *found = text.size ? memmem(text.bytes, text.size, word, strlen(word)) : NULL;
    if (!found)
        return (struct slice){0};
    found += strlen(word);
    return (struct slice){.bytes = found, .size = text.size - (size_t)(found - text.bytes)};
}

/* The value of a property, written as an attribute or as an element, or 0 if it is not there. */
static uint64_t property(struct slice text, const char *name)
{
    struct slice value = after(text, name);
    size_t at = 0;
    while (at < value.size && strchr("=\"'> \t\r\n", value.bytes[at]))
        at++;

    uint64_t number = 0;
    size_t end = MIN(value.size, at + MOST_DIGITS);
    for (; at < end && value.bytes[at] >= '0' && value.bytes[at] <= '9'; at++)
        number = 10 * number + (uint64_t)(value.bytes[at] - '0');
    return number;
}

/* Adds a directory's picture, unless it is one of those that were known EARLIER. A directory takes
 * no account of the pictures that only others list, so one whose place is taken comes after them.
 */
static void place_picture(struct declarations *declared, const struct declarations *earlier,
                          struct declared_part picture, bool is_gain_map)
{
    for (size_t i = 0; i < earlier->picture_count; i++)
        if (earlier->pictures[i].size == picture.size)
            return;

    bool is_taken = false;
    uint64_t last_end = 0;
    for (size_t i = 0; i < declared->picture_count; i++) {
        struct declared_part other = declared->pictures[i];
        if (other.start < picture.start + picture.size && picture.start < other.start + other.size)
            is_taken = true;
        last_end = MAX(last_end, other.start + other.size);
    }

    /* A gain map is in the index as well, and editors may update only that. */
    if (is_taken && is_gain_map)
        return;
    if (is_taken)
        picture.start = last_end;
    jpeg_declare_picture(declared, picture);
}

static void read_directory(struct slice directory, uint64_t first_end,
                           struct declarations *declared)
{
    static const char item_name[] = "<rdf:li";
    const struct declarations earlier = *declared;
    uint64_t start = first_end;
    bool is_first = true;
    for (struct slice item = after(directory, item_name); item.bytes; is_first = false) {
        struct slice next = after(item, item_name);
        item.size -= next.size;
        struct declared_part part = {.start = start,
                                     .size = is_first ? 0 : property(item, ":Length")};
        if (part.size && after(item, "video/").bytes)
            declared->video = part;
        else if (part.size)
            place_picture(declared, &earlier, part, after(item, "GainMap").bytes != NULL);
        start += part.size + property(item, ":Padding");
        item = next;
    }
}

void jpeg_read_directories(struct slice xmp, uint64_t first_end, struct declarations *declared)
{
    /* The name both opens and closes a directory. */
    static const char name[] = ":Directory>";
    for (struct slice directory = after(xmp, name); directory.bytes;) {
        struct slice rest = after(directory, name);
        directory.size -= rest.size;
        read_directory(directory, first_end, declared);
        directory = after(rest, name);
    }

    if (!declared->video.size)
        declared->video =
            (struct declared_part){.start = first_end, .size = property(xmp, ":MicroVideoOffset")};
}
