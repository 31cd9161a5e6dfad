/* A card in a reader that gives raw pages, each with its spare.
 *
 * Each family of readers has a `struct reader_ops`. Those can only read: no operation erases or
 * programs, and no family's file knows the commands that would.
 *
 * A reader does not say when it is wrong. A card that loses contact reads as erased, and a reply
 * that comes late is taken for the next one, with a perfect ECC. So one page of the card serves as
 * a witness. As long as that still reads as it did, the same card is there, and the replies belong
 * to the commands. */
#pragma once

#include "flash/smartmedia/geometry.h"
#include "flash/smartmedia/record.h"
#include "reader/in_use.h"
#include "reader/usb.h"

enum { CHIP_ID_SIZE = 4 };

struct reader;

/* Each fails with EIO if it is worth trying again, and with another code if the dump must stop. */
struct reader_ops {
    /* Finds the card, and fills in what `struct reader` says of it. */
    bool (*open)(struct reader *reader, struct error *err);

    /* Reads at most a block's pages. ADDRESS counts pages, as the reader does. */
    bool (*read)(struct reader *reader, uint32_t address, uint32_t count, struct record *pages,
                 struct error *err);

    /* Optional. Fails if the reader reports that the card has gone or changed. */
    bool (*check_card)(struct reader *reader, struct error *err);

    /* Optional. Makes the reader ready for a command after one has failed. */
    bool (*recover)(struct reader *reader, struct error *err);
};

extern const struct reader_ops alauda_ops, eusb_ops, mtd_ops;

struct reader {
    const struct reader_ops *ops;
    const struct attached_reader *attached;
    disk_claims claims;
    struct usb_link *usb; /* for the USB families */
    struct store node;    /* for MTD */

    /* The card. */
    const struct geometry *geometry;
    bool is_xd;               /* it is in a slot for xD cards */
    uint8_t id[CHIP_ID_SIZE]; /* its maker, its device and two more; zeros if the reader hides it */

    /* How its pages are addressed. addressing.h settles what is open. */
    uint32_t block_stride;    /* from one block's address to the next; 0 while that is unknown */
    uint32_t known_megabytes; /* of the largest card that such a reader is known to address */

    bool has_witness;
    uint32_t witness_address;
    struct record witness;

    bool has_read;     /* some read has succeeded */
    uint32_t failures; /* how many have not */
};

/* Refuses a card that is in use. READER must come zeroed, and needs closing even on failure.
 * ATTACHED must outlast it. */
bool reader_open(struct reader *reader, const struct attached_reader *attached, struct error *err);

/* Hands the reader back to the kernel's driver, and returns false if that did not take it. */
bool reader_close(struct reader *reader);

/* For people: "32 MB SmartMedia card by Toshiba (ID 98 75 A5 BA)". */
struct card_title {
    char text[80];
};
struct card_title reader_card_title(const struct reader *reader);

static inline uint32_t reader_address(const struct reader *reader, uint32_t block, uint32_t page)
{
    return block * reader->block_stride + page;
}

/* Tries once to read COUNT pages, and says in *WAS_READ whether they came. Fails only if the dump
 * cannot go on: the reader or the card is gone or no longer answers, or the user has interrupted.
 */
bool reader_try(struct reader *reader, uint32_t address, uint32_t count, struct record *pages,
                bool *was_read, struct error *err);

/* PAGE is what ADDRESS is known to hold. It must be distinctive (pages.h). */
void reader_set_witness(struct reader *reader, uint32_t address, const struct record *page);

/* Asks the witness. *IS_STEADY is false if what was read since it was last asked cannot be trusted,
 * though the reader is now in order again. Fails as reader_try does. */
bool reader_confirm(struct reader *reader, bool *is_steady, struct error *err);

/* For the USB families: sets the geometry from the chip's ID, or says why the card is refused. */
bool reader_identify(struct reader *reader, struct error *err);

/* For the USB families, which both send each page with 48 bytes of filler after its spare. */
bool reader_receive_pages(struct reader *reader, uint8_t endpoint, uint32_t count,
                          struct record *pages, struct error *err);
