/* Which sectors of a card in a reader are written at which stage.
 *
 * A card cannot be replaced at one stroke, as a file can, so each stage must leave it in a state
 * that misleads nobody. Boot sectors make a volume look sound: the old ones go first, and the new
 * ones come last. FATs and folders let recovery call a file intact even without a boot sector: the
 * old ones go before any file's bytes change, and the new ones come after all have been read back.
 */
#pragma once

#include "create/compose.h"
#include "disk/content.h"

/* The stages, in order. The first two write zeros. */
struct device_plan {
    run_list old_boot;   /* the MBR, GPT headers and boot sectors, and the places of the new ones */
    run_list old_tables; /* the old volumes' FATs and roots, as far as the new volume reaches */
    run_list files;
    run_list tables; /* all else that is in use, apart from `boot` */
    run_list boot;   /* the boot sector's backup, the boot sector, a GPT's headers, and the MBR */
};

/* CARD is what the device holds now. Whatever cannot be read of that is passed over. */
bool device_plan_make(struct device_plan *plan, const struct composition *composition,
                      const struct design *design, struct disk *card, struct error *err);
void device_plan_free(struct device_plan *plan);
