/* libssmfs: raw SmartMedia and xD dumps, and plain images of flash cards, as sectors and files.
 *
 * A function that fails returns -1, or NULL, and fills *ERROR unless that is NULL. Damage on the
 * card is reported as health, apart from errors. A card may be read from several threads at once;
 * ssmfs_write_sectors, ssmfs_sync and ssmfs_close must each run alone. See ssmfs(3). */
#ifndef SSMFS_H
#define SSMFS_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define SSMFS_SECTOR_SIZE 512

typedef struct ssmfs_card ssmfs_card;

struct ssmfs_error {
    int code;           /* an errno value */
    char message[1024]; /* the layer that failed, the cause, and what to try */
};

/* From best to worst. */
enum ssmfs_health {
    SSMFS_GOOD,
    SSMFS_CORRECTED,  /* ECC mended it */
    SSMFS_UNMAPPED,   /* never written; reads as FF */
    SSMFS_SUSPECT,    /* passed ECC, but in a block that is failing */
    SSMFS_CONTESTED,  /* a complete rival copy differs, or two files claim it */
    SSMFS_UNREADABLE, /* bad ECC or data status */
    SSMFS_MISSING     /* cut off, or its block is lost */
};

enum ssmfs_mode { SSMFS_READ_ONLY, SSMFS_READ_WRITE };

/* The library owns these two. Later releases may add members at their ends. */
struct ssmfs_info {
    const char *title;     /* "SmartMedia, 8 MB" */
    const char *container; /* "logical", "raw", "smc", "split", "mame" or "bare" */
    uint64_t sectors;
    int write_protected;
    int fat_bits;      /* 12, 16 or 32; 0 for exFAT, or if there is no volume */
    const char *label; /* UTF-8; may be empty */
    uint64_t total_bytes, free_bytes;
};

struct ssmfs_entry {
    const char *name; /* UTF-8, from the card: treat it as untrusted */
    uint64_t size;
    int64_t modified;    /* seconds since 1970, taking the card's clock for UTC */
    unsigned attributes; /* FAT's attribute byte */
    int is_folder;
};

/* "1.0.0" */
const char *ssmfs_version(void);

/* OPTIONS is NULL, or the reading options of ssmfs(1) but for tz, as "ecc=swapped,partition=2". A
 * card with no volume opens too, for its sectors. Fails with EROFS if the card is
 * write-protected or too damaged to write, with EBUSY if it is in use, or as open(2) does. */
ssmfs_card *ssmfs_open(const char *path, enum ssmfs_mode mode, const char *options,
                       struct ssmfs_error *error);

/* Syncs, and frees CARD whether or not that succeeds. CARD may be NULL. */
int ssmfs_close(ssmfs_card *card, struct ssmfs_error *error);

/* Valid until the next ssmfs_sync or ssmfs_close. Never fails. */
const struct ssmfs_info *ssmfs_describe(const ssmfs_card *card);

/* ENTRY is valid during the call. A result other than 0 ends the listing. */
typedef int ssmfs_visitor(const struct ssmfs_entry *entry, void *context);

/* Visits each entry of a folder, or just the file that PATH names. Returns 0, or 1 if the visitor
 * ended it. Fails with ENOENT, ENOTDIR, EBADMSG if there is no volume, or EIO after the readable
 * entries of a damaged folder. */
int ssmfs_list(ssmfs_card *card, const char *path, ssmfs_visitor *visit, void *context,
               struct ssmfs_error *error);

/* Returns the count of bytes read, which is short only at the file's end. With HEALTH, gives the
 * best bytes there are and the worst health among them. Without, fails with EIO on any that are
 * suspect or worse. Also fails as ssmfs_list does, or with EISDIR. */
int64_t ssmfs_read(ssmfs_card *card, const char *path, uint64_t offset, void *buffer, size_t size,
                   enum ssmfs_health *health, struct ssmfs_error *error);

/* Reads logical sectors. HEALTH has room for COUNT, or is NULL as above. Returns 0. Fails with
 * EINVAL beyond the end, and with EACCES in a hidden zone. */
int ssmfs_read_sectors(ssmfs_card *card, uint64_t first, size_t count, void *buffer,
                       enum ssmfs_health *health, struct ssmfs_error *error);

/* Returns 0. On NAND, blocks are updated by the SmartMedia procedure. Until the next ssmfs_sync,
 * the calls on files fail with ESTALE. Fails with EROFS, EINVAL beyond the end, ENOSPC if a zone
 * has no free block, or the host's error. */
int ssmfs_write_sectors(ssmfs_card *card, uint64_t first, size_t count, const void *buffer,
                        struct ssmfs_error *error);

/* Makes all writes durable, and reads the volume again. Returns 0, or fails with the host's error.
 */
int ssmfs_sync(ssmfs_card *card, struct ssmfs_error *error);

#ifdef __cplusplus
}
#endif

#endif
