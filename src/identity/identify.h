/* A card with a controller describes itself in its answers to ATA commands.
 *
 * IDENTIFY DEVICE gives the IDENTIFY block: 256 little-endian words with the card's capacity,
 * model, serial number and features. An SSM card also has the log pages of SMPTE RP 2006, which
 * give its card ID and its write block. Every BLOCK and PAGE below is one sector. */
#pragma once

#include "identity/identity.h"

/* Starts from the captured block if the identity has one, and changes only what differs. */
void identify_encode(const struct identity *identity, uint8_t *block);

/* On failure IDENTITY may have been changed in part. */
bool identify_decode(const uint8_t *block, struct identity *identity, struct error *err);

enum log_page {
    LOG_PAGE_SUPPORT = 0x00, /* lists the pages that the card has */
    LOG_PAGE_CARD_ID = 0x20,
    LOG_PAGE_CSD = 0x21, /* the card-specific data, which is the write block */
};

/* Fails if the identity lacks what the page is to hold. */
bool log_page_encode(const struct identity *identity, enum log_page code, uint8_t *page,
                     struct error *err);
bool is_log_page(const uint8_t *page);
bool log_page_decode(const uint8_t *page, struct identity *identity, struct error *err);

enum justification { JUSTIFY_LEFT, JUSTIFY_RIGHT };

/* ATA strings are padded with blanks and have the first character in each word's high byte. */
void ata_string_put(uint8_t *field, size_t size, const char *text,
                    enum justification justification);

/* TEXT has room for SIZE + 1 bytes. Returns false, with TEXT empty, if the field is not text. */
bool ata_string_get(const uint8_t *field, size_t size, char *text);
