/* An image with the two bytes of each word swapped, as a 16-bit bus gives it to a big-endian host.
 */
#include "base/bytes.h"
#include "image/image.h"

enum {
    STEP = 4096,       /* so many bytes are swapped at a time */
    HEAD_SIZE = 40000, /* is searched for a dump's CIS, which may follow a bad block or two */
};

/* What is looked at in an MBR or boot sector. */
enum {
    TABLE_AT = 446,
    ENTRY_SIZE = 16,
    ACTIVE_FLAG = 0x80, /* the only bit that the first byte of an entry may have */
    SIGNATURE_AT = 510,
    SIGNATURE = 0xAA55,
    SHORT_JUMP = 0xEB,
    NEAR_JUMP = 0xE9,
};

static void swap_words(uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i + 1 < size; i += 2)
        SWAP(bytes[i], bytes[i + 1]);
}

/* A word with one unread byte is wholly unread, since its bytes change places. */
static void widen_to_words(span_list *spans)
{
    vec_each (span, spans) {
        span->length = 2 * divide_up(span->offset % 2 + span->length, 2);
        span->offset -= span->offset % 2;
    }
    spans_sort(spans);
}

static bool swapped_read(const struct image *image, uint64_t offset, void *data, size_t size,
                         span_list *unread, struct error *err)
{
    for (size_t done = 0, step; done < size; done += step) {
        AUTO_FREE span_list spans = {0};
        uint8_t words[STEP];

        /* Whole words are read, even if the range starts or ends in the middle of one. */
        size_t odd = (offset + done) % 2;
        step = MIN(size - done, STEP - odd);
        size_t whole = 2 * divide_up(odd + step, 2);
        if (!image_read(image->below, offset + done - odd, words, whole, &spans, err))
            return false;
        swap_words(words, whole);
        memcpy((uint8_t *)data + done, words + odd, step);

        struct span range = {.offset = offset + done, .length = step};
        widen_to_words(&spans);
        if (!spans_within(&spans, range, unread, err))
            return false;
    }
    return true;
}

static bool swapped_is_hole(const struct image *image, uint64_t offset, uint64_t size)
{
    return offset % 2 == 0 && size % 2 == 0 && image_is_hole(image->below, offset, size);
}

static void swapped_diagnose(const struct image *image, struct findings *findings)
{
    (void)image;
    add_warning(findings, LAYER_CONTAINER,
                "the bytes of each word are swapped, and are read the right way round");
}

static bool has_signature(const uint8_t *sector)
{
    return get_le16(sector + SIGNATURE_AT) == SIGNATURE;
}

static bool has_partition_table(const uint8_t *sector)
{
    for (size_t at = TABLE_AT; at < SIGNATURE_AT; at += ENTRY_SIZE)
        if (sector[at] != 0 && sector[at] != ACTIVE_FLAG)
            return false;
    return !is_filled(sector + TABLE_AT, SIGNATURE_AT - TABLE_AT, 0);
}

/* A card begins with an MBR, or with a boot sector, which starts with a jump to its code. */
static bool is_first_sector(const uint8_t *sector)
{
    bool has_jump = sector[0] == SHORT_JUMP || sector[0] == NEAR_JUMP;
    return has_signature(sector) && (has_jump || has_partition_table(sector));
}

static bool is_swapped(const struct image *image, bool *swapped, struct error *err)
{
    static const uint8_t cis[] = {0x01, 0x03, 0xD9, 0x01, 0xFF, 0x18, 0x02, 0xDF, 0x01, 0x20};
    uint8_t head[HEAD_SIZE];
    size_t size = MIN(sizeof head, image->size);
    *swapped = false;
    if (size < SECTOR_SIZE)
        return true;
    if (!image_read(image, 0, head, size, NULL, err))
        return false;

    /* An image that makes sense as it is stays as it is. */
    if (has_signature(head) || memmem(head, size, cis, sizeof cis))
        return true;
    swap_words(head, size);
    *swapped = is_first_sector(head) || memmem(head, size, cis, sizeof cis);
    return true;
}

bool swapped_open(struct image **image, const struct image_request *request, struct error *err)
{
    static const struct image_ops ops = {
        .read = swapped_read, .is_hole = swapped_is_hole, .diagnose = swapped_diagnose};
    bool swapped;
    (void)request;
    if (!is_swapped(*image, &swapped, err))
        return false;
    if (!swapped)
        return true;

    if (!image_push(image, sizeof **image, &ops, "byte-swapped", err))
        return false;
    (*image)->size = (*image)->below->size / 2 * 2;
    return true;
}
