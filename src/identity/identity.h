/* A card's identity is what it says about itself, apart from its sectors: its model, serial number,
 * geometry and protection.
 *
 * A SmartMedia card keeps some of this in its flash, in the CIS (cis.h). A card with a controller
 * tells it only in answers to commands (identify.h), so an image of its sectors lacks it, and
 * ssmfs keeps it beside the image in IMAGE.card. This header reads and writes that file, which
 * ssmfs-card(5) describes. */
#pragma once

#include "disk/guard.h"
#include "host/output.h"
#include "identity/profile.h"
#include "image/set.h"

/* In bytes, and without a string's terminator. */
enum { MODEL_SIZE = 40, SERIAL_SIZE = 20, FIRMWARE_SIZE = 8, CIS_STRING_SIZE = 40 };
enum { CARD_ID_SIZE = 7, MAX_CIS_SIZE = 512 };

/* The largest geometry that an identity can have. */
enum {
    IDENTITY_MOST_CYLINDERS = 65535,
    IDENTITY_MOST_HEADS = 255,
    IDENTITY_MOST_TRACK_SECTORS = 63
};

/* The bits of word 128 of the IDENTIFY block, which gives the state of ATA's password security. */
enum {
    SECURITY_SUPPORTED = 0x0001,
    SECURITY_ENABLED = 0x0002,
    SECURITY_LOCKED = 0x0004,
    SECURITY_FROZEN = 0x0008,
    SECURITY_ATTEMPTS_EXPIRED = 0x0010,
    SECURITY_ENHANCED_ERASE = 0x0020,
    SECURITY_LEVEL_MAXIMUM = 0x0100,
};

/* Every field is optional: empty strings and zeros stand for what is not known. It may be copied.
 */
struct identity {
    char profile[PROFILE_NAME_SIZE]; /* the name of one (profile.h) */

    /* The strings of the IDENTIFY block, and those of the CIS. */
    char model[MODEL_SIZE + 1], serial[SERIAL_SIZE + 1], firmware[FIRMWARE_SIZE + 1];
    char maker[CIS_STRING_SIZE + 1], product[CIS_STRING_SIZE + 1], version[CIS_STRING_SIZE + 1];

    struct chs chs;
    uint64_t sectors;

    /* What an SSM card's log pages give. */
    uint8_t card_id[CARD_ID_SIZE]; /* a vendor letter and six bytes */
    uint32_t write_block;          /* how many sectors the card prefers to write at once */

    uint16_t security;  /* SECURITY_ bits */
    bool write_protect; /* the card's switch */
    struct protection_zones zones;

    /* Imported captures, so that an export gives back the parts that have no field above. */
    uint8_t cis[MAX_CIS_SIZE], identify[SECTOR_SIZE];
    size_t cis_size, identify_size;
};

/* Whether the name of its profile begins with PREFIX, such as "tiger". */
static inline bool identity_is_of_family(const struct identity *identity, const char *prefix)
{
    return strncmp(identity->profile, prefix, strlen(prefix)) == 0;
}

/* Sets a field by its key in a .card file. An unknown key fails with ENOENT. */
bool identity_set(struct identity *identity, const char *key, const char *value, struct error *err);

/* Fills what is still unknown with the profile's values. */
void identity_complete(struct identity *identity, const struct profile *profile);

/* Replaces IDENTITY with that in a .card file. Errors name the file. */
bool identity_load(const struct set_file *file, struct identity *identity, struct error *err);

/* Sets the fields that the text of a .card file gives, and leaves the others. */
bool identity_parse(const char *text, struct identity *identity, struct error *err);

/* Adds the text of a .card file to OUT. */
void identity_format(const struct identity *identity, struct text *out);

/* Adds a text such as "A-0123456789AB" to OUT. */
void card_id_text(const struct identity *identity, struct text *out);

/* Adds a text such as "supported, enabled, locked" to OUT. */
void security_text(uint16_t security, struct text *out);
