/* QuickTime and MP4. */
#include "formats/window.h"

static bool is_quicktime(const uint8_t *head)
{
    return tag_in(head + 4, "ftypmoovmdatwidepnot");
}

static enum verdict measure_quicktime(struct window *window, uint64_t *length)
{
    bool has_index = false, has_media = false;
    for (const uint8_t *atom; (atom = window_peek(window, *length, 8));) {
        bool is_index = tag_in(atom + 4, "moov"), is_media = tag_in(atom + 4, "mdat");
        bool next_file = (*length && tag_in(atom + 4, "ftyp")) || (is_index && has_index);
        uint64_t size = get_be32(atom);
        if (next_file ||
            !tag_in(atom + 4, "ftypmoovmdatwidefreeskippnotPICTuuidmetaudtamoofmfrasidxstypjunk"))
            break;
        if (size == 1 && (atom = window_peek(window, *length + 8, 8)))
            size = get_be64(atom);
        if (size < 8 || size > window->source->size - *length)
            break;
        *length += size;
        has_index |= is_index;
        has_media |= is_media;
    }
    return has_index && has_media ? VERDICT_PLAUSIBLE : VERDICT_INVALID;
}

const struct format quicktime_format = {
    "QuickTime", "mov", "MOVMP4", SCRUTINY_OUTLINE, is_quicktime, .measure = measure_quicktime};
