/* A check reads all of a card and says, layer by layer, what is wrong with it.
 *
 * It begins with the findings that opening the card gave. Then it reads every sector, and notes
 * each run whose health is not good as a flaw. Each flaw is divided into places, by the file or the
 * area that its sectors lie in, and each place becomes a finding. Last come the departures from the
 * card's standard format. Recovery, `repair` and the reports use the flaws and places too. */
#pragma once

#include "base/progress.h"
#include "card/open.h"

/* Sectors in a row that have the same health. */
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

/* It starts as zeros, and needs check_result_free even after a failure. */
struct check_result {
    struct findings findings;
    VEC(struct sector_run) flaws;    /* in the order of their sectors */
    VEC(struct damage_place) places; /* on a very bad card, only the first of them */
    uint64_t sectors[HEALTH_COUNT];  /* how many of each health all the places have */
};

/* Damage goes into CHECKED, and is not a failure. */
bool check_card(const struct opened *opened, struct check_result *checked,
                struct progress *progress, struct error *err);
void check_result_free(struct check_result *checked);

/* The parts of check_card, for a caller that reads the card itself. Between the first and the last,
 * it passes on the health of all sectors that are not holes, from one thread at a time. FIRST must
 * start a block of the flash, or else a batch. Sectors beyond the card's disk are ignored. */
bool check_begin(const struct opened *opened, struct check_result *checked, struct error *err);
bool check_note_health(const struct opened *opened, struct check_result *checked, uint64_t first,
                       const enum health *health, size_t count, struct error *err);
bool check_conclude(const struct opened *opened, struct check_result *checked, struct error *err);

/* The worst health in a range of sectors. */
enum health checked_health(const struct check_result *checked, uint64_t first, uint64_t count);

/* departures.c: adds findings on the partition table, and on where the card differs from its
 * standard format and from SSM names. OPENED must have a volume. */
bool check_departures(const struct opened *opened, struct findings *findings, struct error *err);
