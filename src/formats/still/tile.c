/* Telling whether a tile of HEVC has its own bytes.
 *
 * FFmpeg often decodes wrong bytes to the picture's end without a complaint. But it then has read
 * more or fewer bytes than the slice has, which it does not notice. That is found out by decoding
 * twice more: bytes added after the slice must change nothing, and spoiling its end must. */
#include "codec/codec.h"
#include "formats/still_map.h"

/* The spoilt bytes must reach back beyond the colours of the last block, which are not hashed. */
enum { ADDED_BYTES = 64, SPOILT_BYTES = 512, FILLING = 0xA5 };

enum { LAST_SLICE_TYPE = 31 };

struct nal_unit {
    size_t start, body, end; /* The start is that of its length. */
};

/* All its members are 0 if there is none. */
static struct nal_unit find_last_slice(const byte_list *bytes, size_t length_size)
{
    struct nal_unit slice = {0};
    for (size_t at = 0; at + length_size < bytes->count;) {
        size_t length = 0;
        for (size_t i = 0; i < length_size; i++)
            length = length << 8 | bytes->items[at + i];
        struct nal_unit unit = {
            .start = at, .body = at + length_size, .end = at + length_size + length};
        if (!length || unit.end > bytes->count)
            break;

        if (bytes->items[unit.body] >> 1 <= LAST_SLICE_TYPE)
            slice = unit;
        at = unit.end;
    }
    return slice;
}

/* Drops what follows the slice, and adds bytes to it. */
static bool lengthen_slice(byte_list *bytes, struct nal_unit slice, struct error *err)
{
    if (!vec_reserve(bytes, slice.end + ADDED_BYTES, err))
        return false;
    memset(bytes->items + slice.end, FILLING, ADDED_BYTES);
    bytes->count = slice.end + ADDED_BYTES;

    size_t length = bytes->count - slice.body;
    for (size_t at = slice.body; at > slice.start; length >>= 8)
        bytes->items[--at] = (uint8_t)length;
    return true;
}

bool still_tile_decodes(struct codec *codec, const struct region *tile, byte_list *bytes, bool *yes,
                        struct error *err)
{
    struct nal_unit slice = find_last_slice(bytes, tile->length_size);
    struct decoded plain, changed;
    *yes = false;
    if (!slice.end)
        return true;
    if (!codec_decode_picture(codec, bytes->items, bytes->count, &plain, err))
        return false;
    if (!plain.is_clean)
        return true;

    if (!lengthen_slice(bytes, slice, err) ||
        !codec_decode_picture(codec, bytes->items, bytes->count, &changed, err))
        return false;
    if (changed.end_hash != plain.end_hash)
        return true;

    size_t spoilt = MIN(SPOILT_BYTES, (slice.end - slice.body) / 2);
    memset(bytes->items + slice.end - spoilt, FILLING, spoilt);
    if (!codec_decode_picture(codec, bytes->items, bytes->count, &changed, err))
        return false;
    *yes = changed.end_hash != plain.end_hash;
    return true;
}
