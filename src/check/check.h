/* Reading all of a card and saying, layer by layer, what is wrong with it. */
#pragma once

#include "base/progress.h"
#include "card/open.h"

/* Sectors in a row that are neither good nor merely unmapped. */
struct sector_run {
    uint64_t sector;
    uint32_t count;
    enum health health;
};

/* A flaw, or the part of one, that lies in one file or one area. */
struct damage_place {
    struct sector_run where;
    const struct node *node; /* NULL outside files and folders */
    uint64_t offset, length; /* in the node's bytes */
    const char *area;        /* "FAT", "free space" and so on; NULL in a node's bytes */
};

struct check_result {
    struct findings findings;
    VEC(struct sector_run) flaws; /* in order */
    VEC(struct damage_place) places;
    uint64_t sectors[HEALTH_COUNT]; /* among those traced */
};

bool check_card(const struct opened *opened, struct check_result *checked,
                struct progress *progress, struct error *err);
void check_result_free(struct check_result *checked);

/* The worst health in a range of sectors. */
enum health checked_health(const struct check_result *checked, uint64_t first, uint64_t count);

/* departures.c: where the card differs from its standard format and from SSM names. */
bool list_departures(const struct opened *opened, struct findings *findings, struct error *err);
