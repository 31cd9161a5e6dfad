/* Telling streams apart in one pass over the free cells.
 *
 * The sweep goes through the cells in order, and keeps a decoder for each stream that is open. It
 * gives each cell to the stream that it continues. A cell that continues none opens a stray: a
 * stream whose start is gone, which is followed only so that no other takes its cells.
 *
 * Now and then a cell suits two streams, and only a later one shows whose it was. So the sweep
 * keeps several accounts of the cells so far. Each has a cost, which grows with every change from
 * one stream to another, every stray, and every oddity that a decoder finds. When no file is open
 * in any account, the cheapest is believed.
 *
 * accounts.c keeps the accounts, and sweep.c leads them over the card and records the result.
 * crossings.c decodes the few joins that no account can tell apart. */
#pragma once

#include "codec/codec.h"
#include "formats/continuation.h"
#include "recover/assemble/ordered.h"

/* An account has so many streams open at most, and so many accounts are kept. */
enum { MOST_OPEN_STREAMS = 8, MOST_ACCOUNTS = 16 };

/* An owner is the index of a beginning, or one of these. */
#define OWNER_STRAY (UINT32_MAX - 1)
#define OWNER_NONE UINT32_MAX

#define NO_STRETCH SIZE_MAX

/* Cells in a row that an account gives to one file. */
struct stretch {
    size_t earlier; /* The account's stretch before this one among the sweep's, or NO_STRETCH. */
    uint32_t owner;
    uint32_t first, count;
    bool ends_file;
};

struct open_stream {
    uint32_t owner;     /* OWNER_NONE if the slot is empty. */
    uint64_t last_seen; /* The sweep's count of cells when it got its last. */
};

struct account {
    double cost;
    bool had_equal; /* Another account that cost about the same has been dropped. */
    struct stretch latest;
    struct open_stream streams[MOST_OPEN_STREAMS];
    uint8_t *decoders; /* One for each of the streams. */
};

/* What the cheapest account gives to one beginning. */
struct share {
    number_list cells;
    bool is_complete;
};

struct sweep {
    struct search *search;
    struct continuation continuation;
    beginning_list beginnings;

    /* The spares are where the next ones are made. */
    struct account accounts[MOST_ACCOUNTS], spares[MOST_ACCOUNTS];
    size_t account_count;
    VEC(struct stretch) stretches;
    uint64_t cells_seen;
    uint32_t free_end; /* Where the latest run of free cells that was walked ends. */

    struct codec codec;
    uint64_t decoding_left; /* In bytes. */

    /* Scratch memory. */
    struct decoder *trial;
    uint8_t *bytes;      /* Those of the present cell. */
    enum health *health; /* That of its sectors. */
};

/* sweep.c: makes CELL the present one. */
bool sweep_read_cell(struct sweep *sweep, uint32_t cell, struct error *err);

/* crossings.c: gives back to each of two files the cells that the other has gone on with. */
bool sweep_uncross(struct sweep *sweep, const struct beginning *beginnings[2],
                   struct share *shares[2], struct error *err);

/* accounts.c */

/* Allocates the accounts' decoders, which accounts_free frees. */
bool accounts_allocate(struct sweep *sweep, struct error *err);
void accounts_free(struct sweep *sweep);

/* Leaves one account, with no streams and no stretches. */
void accounts_reset(struct sweep *sweep);

/* Opens a stream for OWNER in each account, with a copy of the sweep's trial as its decoder. */
void accounts_open_stream(struct sweep *sweep, uint32_t owner);

/* Whether the present cell surely continues a file in the cheapest account. */
bool accounts_expect_cell(struct sweep *sweep);

/* Lets each account explain the present CELL in each way that it can, and keeps the cheapest. */
bool accounts_take_cell(struct sweep *sweep, uint32_t cell, struct error *err);

/* Gives up the streams that have got none of the last IDLE cells. False if no file is left open. */
bool accounts_close_idle(struct sweep *sweep, uint64_t idle);

const struct account *accounts_cheapest(const struct sweep *sweep);
