/* Judging one picture, which may be a file's first or lie anywhere within the file. */
#include "base/bounds.h"
#include "formats/jpeg/jpeg.h"
#include "formats/jpeg/strict.h"

enum verdict jpeg_walk(struct window *window, uint64_t start, uint64_t end, uint64_t *length)
{
    struct jpeg_walker walker;
    jpeg_start_unmeasured(&walker);
    walker.allows_strays = start == 0;
    while (walker.status == JPEG_MORE && start + walker.position < end) {
        uint64_t at = start + walker.position;
        size_t size;
        const uint8_t *bytes = window_next(window, at, &size);
        if (!bytes)
            break;
        jpeg_feed(&walker, bytes, MIN(size, end - at));
    }

    *length = walker.position;
    if (walker.status != JPEG_END)
        return VERDICT_INVALID;
    return walker.decoded && !walker.has_strays ? VERDICT_PROVEN : VERDICT_PLAUSIBLE;
}

/* Only our own decoders prove a picture, and libjpeg then gives a second opinion on the header.
 * Where they are unsure, libjpeg's complaint counts against the picture, but its silence does not
 * count for it. */
enum verdict jpeg_judge_picture(struct window *window, uint64_t start, uint64_t *length)
{
    enum verdict verdict = jpeg_walk(window, start, start + MAX_PICTURE_BYTES, length);
    if (verdict == VERDICT_INVALID)
        return verdict;

    enum strictness found =
        verdict == VERDICT_PROVEN ? STRICT_EXACT : jpeg_decode_strictly(window, start);
    if (found == STRICT_BROKEN)
        return VERDICT_INVALID;
    if (found == STRICT_EXACT && jpeg_header_is_accepted(window, start))
        return VERDICT_PROVEN;
    return jpeg_library_finds_damage(window, start) ? VERDICT_INVALID : VERDICT_PLAUSIBLE;
}
