/* What a controller knows about its card but a sector image lacks, and the IMAGE.card file that
 * keeps it. ssmfs-card(5) describes the file. */
#pragma once

#include "disk/guard.h"
#include "host/output.h"
#include "identity/profile.h"
#include "image/set.h"

enum { MODEL_SIZE = 40, SERIAL_SIZE = 20, FIRMWARE_SIZE = 8, CIS_STRING_SIZE = 40 };
enum { CARD_ID_SIZE = 7, MAX_CIS_SIZE = 512 };

/* Empty strings and zeros stand for what is not known. */
struct identity {
    char profile[PROFILE_NAME_SIZE];
    char model[MODEL_SIZE + 1], serial[SERIAL_SIZE + 1], firmware[FIRMWARE_SIZE + 1];
    char maker[CIS_STRING_SIZE + 1], product[CIS_STRING_SIZE + 1], version[CIS_STRING_SIZE + 1];
    struct chs chs;
    uint64_t sectors;
    uint8_t card_id[CARD_ID_SIZE]; /* a vendor letter and six bytes */
    uint32_t write_block;          /* in sectors */
    uint16_t security;             /* IDENTIFY word 128 */
    bool write_protect;
    struct protection_zones zones;

    /* Imported captures, so that an export gives back the parts that have no field above. */
    uint8_t cis[MAX_CIS_SIZE], identify[SECTOR_SIZE];
    size_t cis_size, identify_size;
};

/* Sets a field by its key in a .card file. An unknown key fails with ENOENT. */
bool identity_set(struct identity *identity, const char *key, const char *value, struct error *err);

/* Fills what is still unknown with the profile's values. */
void identity_complete(struct identity *identity, const struct profile *profile);

/* Reads a .card file. Errors name it. */
bool identity_load(const struct set_file *file, struct identity *identity, struct error *err);
bool identity_parse(const char *text, struct identity *identity, struct error *err);
void identity_format(const struct identity *identity, struct text *out);

/* "A-0123456789AB" */
void card_id_text(const struct identity *identity, struct text *out);

/* "supported, enabled, locked" */
void security_text(uint16_t security, struct text *out);
