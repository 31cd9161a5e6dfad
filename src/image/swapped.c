/* An image with the two bytes of each word swapped, as a 16-bit bus gives it to a big-endian host.
 */
#include "base/bytes.h"
#include "image/image.h"

enum { STEP = 4096, HEAD_SIZE = 40000 /* a dump's CIS may follow a bad block or two */ };

static void swap_words(uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i + 1 < size; i += 2)
        SWAP(bytes[i], bytes[i + 1]);
}

static bool swapped_read(const struct image *image, uint64_t offset, void *data, size_t size,
                         span_list *unread, struct error *err)
{
    for (size_t done = 0, step; done < size; done += step) {
        AUTO_FREE span_list spans = {0};
        uint8_t words[STEP];
        size_t odd = (offset + done) % 2;
        step = MIN(size - done, STEP - odd);
        size_t whole = 2 * divide_up(odd + step, 2);
        if (!image_read(image->below, offset + done - odd, words, whole, &spans, err))
            return false;
        swap_words(words, whole);
        memcpy((uint8_t *)data + done, words + odd, step);
        vec_each (span, &spans) {
            span->length = 2 * divide_up(span->offset % 2 + span->length, 2);
            span->offset -= span->offset % 2;
        }
        spans_sort(&spans);
        if (!spans_within(&spans, (struct span){offset + done, step}, unread, err))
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

/* A jump to boot code, or four partition entries that are each active or not. */
static bool is_first_sector(const uint8_t *sector)
{
    bool has_table = !is_filled(sector + 446, 64, 0);
    for (size_t at = 446; at < 510; at += 16)
        has_table &= !(sector[at] & 0x7F);
    return get_le16(sector + 510) == 0xAA55 &&
           (has_table || sector[0] == 0xEB || sector[0] == 0xE9);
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
    if (get_le16(head + 510) == 0xAA55 || memmem(head, size, cis, sizeof cis))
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
    if (swapped && !image_push(image, sizeof **image, &ops, "byte-swapped", err))
        return false;
    if (swapped)
        (*image)->size = (*image)->below->size / 2 * 2;
    return true;
}
