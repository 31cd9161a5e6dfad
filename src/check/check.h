/* Reading all of a card and saying, layer by layer, what is wrong with it. */
#ifndef SSMFS_CHECK_CHECK_H
#define SSMFS_CHECK_CHECK_H

#include "base/progress.h"
#include "card/open.h"

/* Sectors in a row that are neither good nor merely unmapped. */
struct blemish {
    uint64_t sector;
    uint32_t count;
    enum health health;
};

/* A blemish, or the part of one, that lies in one file or one area. */
struct trace {
    struct blemish where;
    const struct fat_node *node; /* NULL outside files and folders */
    uint64_t offset, length;     /* in the node's bytes */
    const char *area;            /* "FAT", "free space" and so on; NULL in a node's bytes */
};

struct checkup {
    struct findings findings;
    VEC(struct blemish) blemishes; /* in order */
    VEC(struct trace) traces;
    uint64_t sectors[HEALTH_COUNT]; /* among those traced */
};

bool check_card(const struct opened *opened, struct checkup *checkup, struct progress *progress,
                struct error *err);
void checkup_free(struct checkup *checkup);

/* The worst health in a range of sectors. */
enum health checkup_health(const struct checkup *checkup, uint64_t first, uint64_t count);

/* departures.c: where the card differs from its standard format and from SSM names. */
bool list_departures(const struct opened *opened, struct findings *findings, struct error *err);

#endif
