/* A card's answers to ATA commands: IDENTIFY DEVICE, and the log pages of SMPTE RP 2006. Each is
 * one sector. */
#pragma once

#include "identity/identity.h"

void identify_encode(const struct identity *identity, uint8_t *block);
bool identify_decode(const uint8_t *block, struct identity *identity, struct error *err);

enum log_page { LOG_PAGE_SUPPORT = 0x00, LOG_PAGE_CARD_ID = 0x20, LOG_PAGE_CSD = 0x21 };

bool log_page_encode(const struct identity *identity, enum log_page code, uint8_t *page,
                     struct error *err);
bool is_log_page(const uint8_t *page);
bool log_page_decode(const uint8_t *page, struct identity *identity, struct error *err);

/* ATA strings are padded with blanks and have the first character in each word's high byte. */
void ata_string_put(uint8_t *field, size_t size, const char *text, bool right_justified);

/* TEXT has room for SIZE + 1. False if the field is not text. */
bool ata_string_get(const uint8_t *field, size_t size, char *text);
