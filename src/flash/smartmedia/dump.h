/* A NAND chip's pages in a host file.
 *
 * Tools store the same chip in many ways: with or without a header, with padding after each page,
 * or with the spare areas in a second file. A `struct dump` describes one such file, and these
 * functions present it as a row of records, each a sector with its spare. Sector and block numbers
 * are physical here, and nothing is corrected by the ECC. */
#pragma once

#include "flash/smartmedia/record.h"
#include "flash/smartmedia/writer.h"

/* How one sector is stored. */
enum page_layout {
    PAGES_PLAIN,  /* 512 bytes of data, then 16 of spare */
    PAGES_PAIRED, /* two pages of 256 bytes, each with 8 of the spare */
    PAGES_PADDED, /* the same as plain, then 48 bytes of padding */
    PAGES_APART,  /* only the data; the spares are in another file, or nowhere */
};

enum { SMC_HEADER_SIZE = 1024 };

struct page;
struct reader_faults;

struct dump {
    const struct image *image;
    const struct image *spares; /* only for DUMP_SPLIT */
    enum dump_format format;
    enum page_layout pages;
    const struct geometry *geometry;    /* NULL only while the dump is being probed */
    uint64_t start;                     /* of the first page in `image` */
    uint64_t end;                       /* the size of `image` */
    const struct reader_faults *faults; /* that reading undoes; may be NULL */
};

/* The bytes from one sector to the next in `image`. */
size_t dump_stride(const struct dump *dump);

/* The whole sectors in the file, which may be fewer or more than the geometry has. */
uint64_t dump_sectors_held(const struct dump *dump);

/* How many sectors of BLOCK the file holds. */
uint32_t dump_block_held(const struct dump *dump, uint32_t block);

/* Reads physical sectors, at most MAX_BLOCK_SECTORS at once. What the file lacks reads as erased.
 * So do bytes that were never read, and their sectors come marked invalid. */
bool dump_read(const struct dump *dump, uint64_t first, size_t count, struct record *records,
               struct error *err);

/* Makes a record of a sector's bytes as they are STORED. */
void dump_gather(enum page_layout pages, const uint8_t *stored, struct record *record);

/* Reads a page from wherever a slip of the reader left it, and marks its doubt in its spare. */
bool dump_read_page(const struct dump *dump, struct page page, struct record *record,
                    struct error *err);

/* Reads the spare of sector FIRST - 1, and all of sector FIRST: one small read shows both the end
 * of a block and the start of the next. */
bool dump_read_seam(const struct dump *dump, uint64_t first, uint8_t *spare_before,
                    struct record *record, struct error *err);

/* Writes any number of sectors. Keeps the padding between the pages, if there is some. */
bool dump_write(const struct dump *dump, uint64_t first, size_t count, const struct record *records,
                struct error *err);
bool dump_write_spare_byte(const struct dump *dump, uint64_t sector, size_t index, uint8_t value,
                           struct error *err);
bool dump_erase(const struct dump *dump, uint32_t block, struct error *err);

/* Applies store_barrier or store_sync to each of the dump's files. */
static inline bool dump_flush(const struct dump *dump,
                              bool (*flush)(struct store *, struct error *), struct error *err)
{
    return flush(dump->image->store, err) && (!dump->spares || flush(dump->spares->store, err));
}

static inline bool dump_read_block(const struct dump *dump, uint32_t block, struct record *records,
                                   struct error *err)
{
    uint32_t sectors = dump->geometry->block_sectors;
    return dump_read(dump, (uint64_t)block * sectors, sectors, records, err);
}

static inline bool dump_write_block(const struct dump *dump, uint32_t block,
                                    const struct record *records, struct error *err)
{
    uint32_t sectors = dump->geometry->block_sectors;
    return dump_write(dump, (uint64_t)block * sectors, sectors, records, err);
}

/* An output that is being written as a dump. It points at itself, so it must not move. */
struct new_dump {
    struct dump dump;
    struct image pages, spares;
    struct dump_output output;
};

/* Starts a dump in the same dump format as SOURCE, with its header and padding, filled out to the
 * whole card. */
bool new_dump_like(struct new_dump *out, struct dump_output output, const struct dump *source,
                   struct error *err);

/* Writes every block as PLAN says, with the logical blocks from DISK. */
bool new_dump_fill(struct new_dump *out, const struct nand_plan *plan, struct disk *disk,
                   struct error *err);
