/* Samsung's SEF trailer. Its numbers are little-endian.
 *
 * A field is a type, the length of its name, the name, and data whose length it does not give. The
 * directory is "SEFH", a version, a count, an entry for each field, its own size, and "SEFT". An
 * entry is the field's type, how far before the directory the field starts, and its size. */
#include "formats/jpeg/jpeg.h"
#include "formats/jpeg/parts.h"

enum { TYPE_SIZE = 4, FIELD_HEAD_SIZE = 8, SHORTEST_NAME = 4, LONGEST_NAME = 64 };
enum { DIRECTORY_COUNT = 8, DIRECTORY_HEAD_SIZE = 12, DIRECTORY_TAIL_SIZE = 8 };
enum { ENTRY_DISTANCE = 4, ENTRY_FIELD_SIZE = 8, ENTRY_SIZE = 12 };

/* These bound the search for the directory. A picture within a field may have one of its own. */
enum { MOST_FIELDS = 256, MOST_DIRECTORIES_TRIED = 16, LONGEST_TRAILER = 64 << 20 };

bool sef_begins_at(struct window *window, uint64_t start)
{
    const uint8_t *head = window_peek(window, start, FIELD_HEAD_SIZE);
    uint32_t length = head ? get_le32(head + TYPE_SIZE) : 0;
    if (length < SHORTEST_NAME || length > LONGEST_NAME || get_le16(head) != 0)
        return false;

    const uint8_t *name = window_peek(window, start + FIELD_HEAD_SIZE, length);
    return name && is_tag(name) && is_tag(name + length - TAG_SIZE);
}

/* The end of the directory at DIRECTORY, or 0 unless its fields lie between START and itself, and
 * one of them begins at START. */
static uint64_t end_of_directory(struct window *window, uint64_t start, uint64_t directory)
{
    const uint8_t *head = window_peek(window, directory, DIRECTORY_HEAD_SIZE);
    uint64_t count = head ? get_le32(head + DIRECTORY_COUNT) : 0;
    uint64_t size = DIRECTORY_HEAD_SIZE + count * ENTRY_SIZE;
    const uint8_t *tail = window_peek(window, directory + size, DIRECTORY_TAIL_SIZE);
    if (count > MOST_FIELDS || !tail || get_le32(tail) != size ||
        !tag_is(tail + DIRECTORY_TAIL_SIZE - TAG_SIZE, "SEFT"))
        return 0;

    bool reaches_start = false;
    for (uint64_t at = DIRECTORY_HEAD_SIZE; at < size; at += ENTRY_SIZE) {
        const uint8_t *entry = window_peek(window, directory + at, ENTRY_SIZE);
        if (!entry)
            return 0;
        uint32_t type = get_le32(entry);
        uint32_t distance = get_le32(entry + ENTRY_DISTANCE);
        if (distance > directory - start || get_le32(entry + ENTRY_FIELD_SIZE) > distance)
            return 0;

        const uint8_t *field = window_peek(window, directory - distance, TYPE_SIZE);
        if (!field || get_le32(field) != type)
            return 0;
        reaches_start = reaches_start || distance == directory - start;
    }
    return reaches_start ? directory + size + DIRECTORY_TAIL_SIZE : 0;
}

/* A picture with sound has one more block after the directory, which locates that sound. */
static uint64_t skip_sound_block(struct window *window, uint64_t at)
{
    static const char closing[] = "QDIOBS";
    enum { BEFORE_CLOSING = 24 };
    bool is_there =
        window_has(window, at, "QDIO") && window_has(window, at + BEFORE_CLOSING, closing);
    return is_there ? at + BEFORE_CLOSING + strlen(closing) : at;
}

uint64_t sef_find_end(struct window *window, uint64_t start)
{
    uint64_t at = start;
    for (int tried = 0; tried < MOST_DIRECTORIES_TRIED; tried++) {
        if (!jpeg_find_tag(window, "SEFH", &at, start + LONGEST_TRAILER))
            break;
        uint64_t end = end_of_directory(window, start, at);
        if (end)
            return skip_sound_block(window, end);
        at += TAG_SIZE;
    }
    return 0;
}
