#include "reader/reader.h"

#include "base/interrupt.h"
#include "reader/pages.h"

enum { SENT_PAGE_SIZE = 576 };
enum { MOST_RECOVERIES = 5, MOST_FAILURES_AT_START = 16 };
enum { MAKER_TOSHIBA = 0x98, MAKER_SAMSUNG = 0xEC };

bool reader_open(struct reader *reader, const struct attached_reader *attached, struct error *err)
{
    static const struct reader_ops *const families[] = {
        [READER_ALAUDA] = &alauda_ops, [READER_EUSB] = &eusb_ops, [READER_MTD] = &mtd_ops};
    reader->attached = attached;
    reader->ops = families[attached->kind];
    return disks_claim(attached, &reader->claims, err) && reader->ops->open(reader, err);
}

/* The claims go first, so that the driver can give its disks their old names. */
bool reader_close(struct reader *reader)
{
    disks_release(&reader->claims);
    store_close(&reader->node);
    bool is_back = usb_close(reader->usb);
    reader->usb = NULL;
    return is_back;
}

static const struct geometry *rom_of_device(uint8_t device_id)
{
    const struct geometry *rom = geometry_holding(ROM_BLOCK, 1, true);
    while (rom && rom->device_id != device_id)
        rom = geometry_holding(ROM_BLOCK, geometry_physical_sectors(rom) + 1, true);
    return rom;
}

bool reader_identify(struct reader *reader, struct error *err)
{
    const uint8_t *id = reader->id;
    if (is_blank(id, 2))
        return fail(err, ENOMEDIUM, "no card answers; put one in, or clean its contacts");

    /* One ID stands for both a mask ROM and the largest xD card. */
    const struct geometry *rom = reader->is_xd ? NULL : rom_of_device(id[1]);
    reader->geometry = rom ? rom : geometry_of_device(id[1]);
    if (!reader->geometry)
        return fail(err, ENOTSUP,
                    "the card's ID, %02X %02X, is not that of any known card; dirty contacts can "
                    "cause that",
                    id[0], id[1]);
    if (geometry_is_paired(reader->geometry))
        return fail(err, ENOTSUP,
                    "this card of %u MB has pages of 256 bytes, and it is not known how the reader "
                    "sends those; use an ordinary reader and ddrescue",
                    reader->geometry->megabytes);
    reader->block_stride = reader->geometry->block_sectors;
    return true;
}

struct card_title reader_card_title(const struct reader *reader)
{
    const struct geometry *geometry = reader->geometry;
    const uint8_t *id = reader->id;
    struct card_title title;
    if (!reader->usb) {
        snprintf(title.text, sizeof title.text, "%u MB card", geometry->megabytes);
        return title;
    }

    const char *maker = "";
    if (id[0] == MAKER_TOSHIBA)
        maker = " by Toshiba";
    else if (id[0] == MAKER_SAMSUNG)
        maker = " by Samsung";
    snprintf(title.text, sizeof title.text, "%u MB %s %s%s (ID %02X %02X %02X %02X)",
             geometry->megabytes, reader->is_xd ? "xD" : "SmartMedia",
             geometry->is_rom ? "mask ROM" : "card", maker, id[0], id[1], id[2], id[3]);
    return title;
}

bool reader_receive_pages(struct reader *reader, uint8_t endpoint, uint32_t count,
                          struct record *pages, struct error *err)
{
    uint8_t sent[MAX_BLOCK_SECTORS][SENT_PAGE_SIZE];
    if (!usb_bulk(reader->usb, endpoint, sent, count * sizeof *sent, err))
        return false;
    for (uint32_t page = 0; page < count; page++)
        memcpy(&pages[page], sent[page], sizeof *pages);
    return true;
}

void reader_set_witness(struct reader *reader, uint32_t address, const struct record *page)
{
    reader->has_witness = true;
    reader->witness_address = address;
    reader->witness = *page;
}

static bool ask_witness(struct reader *reader, struct error *err)
{
    struct record page;
    if (reader->ops->check_card && !reader->ops->check_card(reader, err))
        return false;
    if (!reader->has_witness)
        return true;
    if (!reader->ops->read(reader, reader->witness_address, 1, &page, err))
        return false;
    return pages_resemble(&page, &reader->witness) ||
           fail(err, EIO,
                "a page no longer reads as it did, so the card has lost contact or was changed");
}

static bool make_ready(struct reader *reader, struct error *err)
{
    return !reader->ops->recover || reader->ops->recover(reader, err);
}

/* ERR holds the failure to recover from. */
static bool recover(struct reader *reader, struct error *err)
{
    for (int round = 0; round < MOST_RECOVERIES; round++) {
        if (err->code != EIO || !not_interrupted(err))
            return false;

        /* What passes for the witness may be a late reply to an earlier question, and the reply to
         * this one is then still to come. */
        if (make_ready(reader, err) && ask_witness(reader, err) && make_ready(reader, err))
            return true;
    }
    return err->code == EIO ? fail_within(err, "the reader has stopped working") : false;
}

bool reader_confirm(struct reader *reader, bool *is_steady, struct error *err)
{
    *is_steady = ask_witness(reader, err);
    return *is_steady || recover(reader, err);
}

bool reader_try(struct reader *reader, uint32_t address, uint32_t count, struct record *pages,
                bool *was_read, struct error *err)
{
    if (!not_interrupted(err))
        return false;
    *was_read = reader->ops->read(reader, address, count, pages, err);
    reader->has_read |= *was_read;
    if (*was_read)
        return true;

    reader->failures++;
    if (!reader->has_read && reader->failures >= MOST_FAILURES_AT_START)
        return fail_within(err, "the reader gives no page of this card");
    return recover(reader, err);
}
