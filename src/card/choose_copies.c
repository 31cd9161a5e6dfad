/* Choosing between complete copies of a block, by which agrees with the rest of the volume.
 *
 * A stale FAT agrees perfectly with a stale folder, so blocks cannot be judged one at a time: all
 * combinations are tried within groups. Among readings without faults the latest wins, and where
 * nothing tells, the lower block stays, as in Linux. */
#include "base/interrupt.h"
#include "card/open.h"
#include "formats/format.h"
#include "volume/agreement.h"

enum {
    MOST_COMBINATIONS = 64, /* six blocks with two copies: the FATs, the root and a few folders */
    ROUNDS = 2,             /* so that an earlier group sees what a later one chose */
    MOST_NODES_READ = 2000000, /* about two seconds */
    TRIAL_COST = 2000,         /* of opening a volume, in nodes */
};

#define MOST_BYTES_MEASURED (UINT64_C(1) << 30)

struct copy_choice {
    struct card *card;
    struct flash *flash;
    const struct volume_layout *fallback;
    uint64_t spent;
};

static uint32_t count_copies(const struct flash *flash, uint32_t logical)
{
    uint32_t count = 0;
    flash_each_copy (copy, flash, logical)
        count += flash->blocks[copy].contested;
    return count;
}

/* Moves on to the next complete copy, wrapping round. */
static void choose_next(struct flash *flash, uint32_t logical)
{
    uint32_t copy = flash->map[logical];
    do
        copy = flash->blocks[copy].next_copy == NO_BLOCK ? flash->copies[logical]
                                                         : flash->blocks[copy].next_copy;
    while (!flash->blocks[copy].contested);
    flash_choose(flash, copy);
}

static bool is_undecided(const struct copy_choice *choice, uint32_t logical)
{
    const struct read_options *options = &choice->card->options;
    uint32_t chosen = choice->flash->map[logical];
    for (size_t i = 0; i < options->preferred_count; i++)
        if (options->preferred[i] == chosen)
            return false;
    return chosen != NO_BLOCK && choice->flash->blocks[chosen].contested;
}

/* Leaves *VOLUME NULL if this choice of blocks has none. */
static bool read_volume(struct copy_choice *choice, struct volume **volume, struct error *err)
{
    struct volume_layout layout;
    uint32_t partition;
    bool found = card_locate_volume(choice->card, &layout, &partition, err);
    if (!found && (!error_is_content(err) || !choice->fallback))
        return error_is_content(err);
    if (!not_interrupted(err) ||
        !volume_open(volume, choice->card->disk, found ? &layout : choice->fallback,
                     choice->card->options.volume, err))
        return false;
    choice->spent += TRIAL_COST + volume_node_count(*volume) + (*volume)->layout.grid.clusters / 64;
    return true;
}

static bool judge(struct copy_choice *choice, struct agreement *agreement, struct error *err)
{
    AUTO(volume_close) struct volume *volume = NULL;
    *agreement = (struct agreement){.faults = UINT64_MAX};
    return read_volume(choice, &volume, err) &&
           (!volume || measure_agreement(volume, agreement, err));
}

/* Slots are used up and deleted as time passes, which tells even where no clock was set. */
static bool is_better(const struct agreement *a, const struct agreement *b)
{
    if (a->faults != b->faults)
        return a->faults < b->faults;
    if (a->newest != b->newest)
        return a->newest > b->newest;
    if (a->slots_used != b->slots_used)
        return a->slots_used > b->slots_used;
    return a->slots_deleted != b->slots_deleted ? a->slots_deleted > b->slots_deleted
                                                : a->confirmations > b->confirmations;
}

/* Counts through the combinations like an odometer. A full turn comes back to the start. */
static void step_combination(struct flash *flash, const uint32_t *group, size_t size, uint32_t step)
{
    for (size_t i = 0; i < size; step /= count_copies(flash, group[i++])) {
        choose_next(flash, group[i]);
        if (step % count_copies(flash, group[i]))
            break;
    }
}

/* A block is decided if every combination with another copy of it is worse than the best. */
static bool settle_group(struct copy_choice *choice, const uint32_t *group, size_t size,
                         uint32_t combinations, struct error *err)
{
    struct flash *flash = choice->flash;
    struct agreement trials[MOST_COMBINATIONS];
    uint32_t best = 0, tried = 0, chosen[MOST_COMBINATIONS] = {0};
    for (uint32_t step = 0; step < combinations; step_combination(flash, group, size, ++step)) {
        if (choice->spent > MOST_NODES_READ || step == MOST_COMBINATIONS)
            choice->spent = MOST_NODES_READ + 1;
        else if (!judge(choice, &trials[tried++], err))
            return false;
        else if (is_better(&trials[step], &trials[best]))
            best = step;
        for (size_t i = 0; i < size && best == step; i++)
            chosen[i] = flash->map[group[i]];
    }
    for (size_t i = 0; i < size; i++)
        flash->blocks[chosen[i]].decided = tried == combinations;
    for (uint32_t step = 0; step < tried; step_combination(flash, group, size, ++step))
        for (size_t i = 0; i < size; i++)
            if (flash->map[group[i]] != chosen[i] && !is_better(&trials[best], &trials[step]))
                flash->blocks[chosen[i]].decided = false;
    for (size_t i = 0; i < size; i++)
        flash_choose(flash, chosen[i]);
    return true;
}

/* The file that owns part of a logical block, if files own all of it that is in use. */
static const struct node *file_in_block(const struct volume *volume, const struct flash *flash,
                                        uint32_t logical)
{
    const struct node *file = NULL;
    for (uint32_t page = 0; page < flash->block_sectors; page++) {
        const struct node *owner =
            volume_owner_of_sector(volume, (uint64_t)logical * flash->block_sectors + page);
        if (owner && owner->is_folder)
            return NULL;
        file = owner ? owner : file;
    }
    return file;
}

static bool settle_structure(struct copy_choice *choice, struct error *err)
{
    AUTO(volume_close) struct volume *volume = NULL;
    uint32_t group[MOST_COMBINATIONS], combinations = 1;
    size_t size = 0;
    if (!read_volume(choice, &volume, err))
        return false;
    for (uint32_t logical = 0; logical < flash_logical_blocks(choice->flash); logical++) {
        if (!is_undecided(choice, logical) || file_in_block(volume, choice->flash, logical))
            continue;
        uint32_t copies = count_copies(choice->flash, logical);
        if (size && combinations * copies > MOST_COMBINATIONS) {
            if (!settle_group(choice, group, size, combinations, err))
                return false;
            size = 0;
            combinations = 1;
        }
        group[size++] = logical;
        combinations *= copies;
    }
    return !size || settle_group(choice, group, size, combinations, err);
}

/* Keeps the copy with which the file's own structure holds best, or else furthest. */
static bool settle_in_file(struct copy_choice *choice, const struct node *file, uint32_t logical,
                           uint64_t *measured, struct error *err)
{
    struct measurement best = {0}, trial;
    uint32_t winner = choice->flash->map[logical], proven = 0, invalid = 0;
    for (uint32_t left = count_copies(choice->flash, logical);
         left && *measured < MOST_BYTES_MEASURED; left--) {
        if (!format_measure(node_content(&(struct node_reader){0}, file), &trial, err))
            return false;
        *measured += trial.effort;
        proven += trial.verdict == VERDICT_PROVEN;
        invalid += trial.verdict == VERDICT_INVALID;
        bool both_invalid = trial.verdict == VERDICT_INVALID && best.verdict == VERDICT_INVALID;
        if (trial.verdict > best.verdict || (both_invalid && trial.length > best.length)) {
            best = trial;
            winner = choice->flash->map[logical];
        }
        choose_next(choice->flash, logical);
    }
    flash_choose(choice->flash, winner);
    choice->flash->blocks[winner].decided =
        proven == 1 && invalid + 1 == count_copies(choice->flash, logical);
    return true;
}

static bool settle_contents(struct copy_choice *choice, struct error *err)
{
    AUTO(volume_close) struct volume *volume = NULL;
    uint64_t measured = 0;
    if (!read_volume(choice, &volume, err))
        return false;
    for (uint32_t logical = 0; logical < flash_logical_blocks(choice->flash); logical++) {
        const struct node *file =
            is_undecided(choice, logical) ? file_in_block(volume, choice->flash, logical) : NULL;
        if (file && !settle_in_file(choice, file, logical, &measured, err))
            return false;
    }
    return true;
}

static bool apply_preferences(struct card *card, struct error *err)
{
    struct flash *flash = card->flash;
    for (size_t i = 0; i < card->options.preferred_count; i++) {
        uint32_t number = card->options.preferred[i];
        const struct block *block = number < flash->block_count ? &flash->blocks[number] : NULL;
        if (!block || (block->role != BLOCK_USED && block->role != BLOCK_RIVAL))
            return fail(err, EINVAL,
                        "prefer: block %u is not a complete copy of any logical block; `ssmfs "
                        "check` lists the rivals",
                        number);
        flash_choose(flash, number);
        flash->blocks[number].decided = true;
    }
    return true;
}

bool settle_rivals(struct card *card, const struct volume_layout *fallback, struct error *err)
{
    struct copy_choice choice = {card, card->flash, fallback, 0};
    if (!apply_preferences(card, err))
        return false;
    for (int round = 0; round < ROUNDS; round++)
        if (!settle_structure(&choice, err))
            return false;
    return settle_contents(&choice, err);
}
