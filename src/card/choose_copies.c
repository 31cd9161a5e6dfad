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
};

/* The search has a budget, which is counted in nodes read. */
enum {
    MOST_NODES_READ = 2000000, /* about two seconds */
    TRIAL_COST = 2000,         /* of opening a volume at all */
    CLUSTERS_PER_NODE = 64,    /* so many clusters cost as much as one node */
};

/* The budget for judging files by their content. */
#define MOST_BYTES_MEASURED (UINT64_C(1) << 30)

struct copy_choice {
    struct card *card;
    struct flash *flash;
    const struct volume_layout *fallback; /* for a choice that has no boot sector; may be NULL */
    uint64_t spent;                       /* of MOST_NODES_READ */
};

/* Logical blocks whose copies are tried in every combination. */
struct group {
    uint32_t logical[MOST_COMBINATIONS];
    size_t size;
    uint32_t combinations;
};

static uint32_t count_copies(const struct flash *flash, uint32_t logical)
{
    uint32_t count = 0;
    flash_each_copy (copy, flash, logical)
        if (flash->blocks[copy].contested)
            count++;
    return count;
}

/* Moves on to the next complete copy, wrapping round. */
static void choose_next(struct flash *flash, uint32_t logical)
{
    uint32_t copy = flash->map[logical];
    do {
        copy = flash->blocks[copy].next_copy;
        if (copy == NO_BLOCK)
            copy = flash->copies[logical];
    } while (!flash->blocks[copy].contested);
    flash_choose(flash, copy);
}

/* Whether a logical block has rival copies, and the user has not chosen one with --prefer. */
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
    uint32_t clusters = (*volume)->layout.grid.clusters;
    choice->spent += TRIAL_COST + volume_node_count(*volume) + clusters / CLUSTERS_PER_NODE;
    return true;
}

/* Measures the present choice of blocks. One that has no volume is worse than any that has. */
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
    if (a->slots_deleted != b->slots_deleted)
        return a->slots_deleted > b->slots_deleted;
    return a->confirmations > b->confirmations;
}

/* Moves from combination STEP - 1 to combination STEP, like an odometer: a block that has come back
 * to its first copy moves the next block on. A full turn comes back to the start. */
static void step_combination(struct flash *flash, const struct group *group, uint32_t step)
{
    for (size_t i = 0; i < group->size; i++) {
        choose_next(flash, group->logical[i]);
        uint32_t copies = count_copies(flash, group->logical[i]);
        if (step % copies)
            break;
        step /= copies;
    }
}

/* What trying a group's combinations has shown. */
struct trials {
    struct agreement agreements[MOST_COMBINATIONS]; /* by step */
    uint32_t count;                     /* fewer than the combinations, if the budget ran out */
    uint32_t best;                      /* the step with the best agreement */
    uint32_t chosen[MOST_COMBINATIONS]; /* the copy of each block at that step */
};

/* It makes a full turn even when the budget has run out, so as to end where it began. */
static bool try_combinations(struct copy_choice *choice, const struct group *group,
                             struct trials *trials, struct error *err)
{
    for (uint32_t step = 0; step < group->combinations; step++) {
        if (choice->spent > MOST_NODES_READ || step == MOST_COMBINATIONS) {
            choice->spent = MOST_NODES_READ + 1;
        } else {
            if (!judge(choice, &trials->agreements[step], err))
                return false;
            trials->count++;
            if (is_better(&trials->agreements[step], &trials->agreements[trials->best]))
                trials->best = step;
        }

        if (trials->best == step)
            for (size_t i = 0; i < group->size; i++)
                trials->chosen[i] = choice->flash->map[group->logical[i]];
        step_combination(choice->flash, group, step + 1);
    }
    return true;
}

static bool settle_group(struct copy_choice *choice, const struct group *group, struct error *err)
{
    struct flash *flash = choice->flash;
    struct trials trials = {0};
    if (!try_combinations(choice, group, &trials, err))
        return false;

    /* A block is decided if every combination with another copy of it is worse than the best. */
    for (size_t i = 0; i < group->size; i++)
        flash->blocks[trials.chosen[i]].decided = trials.count == group->combinations;
    for (uint32_t step = 0; step < trials.count; step++) {
        bool is_worse = is_better(&trials.agreements[trials.best], &trials.agreements[step]);
        for (size_t i = 0; i < group->size; i++)
            if (!is_worse && flash->map[group->logical[i]] != trials.chosen[i])
                flash->blocks[trials.chosen[i]].decided = false;
        step_combination(flash, group, step + 1);
    }

    for (size_t i = 0; i < group->size; i++)
        flash_choose(flash, trials.chosen[i]);
    return true;
}

/* The last file that owns part of a logical block. NULL if none does, or if a folder does too. */
static const struct node *file_in_block(const struct volume *volume, const struct flash *flash,
                                        uint32_t logical)
{
    const struct node *file = NULL;
    for (uint32_t page = 0; page < flash->block_sectors; page++) {
        const struct node *owner =
            volume_owner_of_sector(volume, (uint64_t)logical * flash->block_sectors + page);
        if (owner && owner->is_folder)
            return NULL;
        if (owner)
            file = owner;
    }
    return file;
}

/* Settles the blocks that may hold tables or folders, a group at a time. */
static bool settle_structure(struct copy_choice *choice, struct error *err)
{
    AUTO(volume_close) struct volume *volume = NULL;
    if (!read_volume(choice, &volume, err))
        return false;

    struct group group = {.combinations = 1};
    for (uint32_t logical = 0; logical < flash_logical_blocks(choice->flash); logical++) {
        if (!is_undecided(choice, logical) || file_in_block(volume, choice->flash, logical))
            continue;
        uint32_t copies = count_copies(choice->flash, logical);
        if (group.size && group.combinations * copies > MOST_COMBINATIONS) {
            if (!settle_group(choice, &group, err))
                return false;
            group = (struct group){.combinations = 1};
        }
        group.logical[group.size++] = logical;
        group.combinations *= copies;
    }
    return !group.size || settle_group(choice, &group, err);
}

/* Whether a file's structure holds better in A than in B or, if it breaks in both, further. */
static bool holds_better(const struct measurement *a, const struct measurement *b)
{
    if (a->verdict == VERDICT_INVALID && b->verdict == VERDICT_INVALID)
        return a->length > b->length;
    return a->verdict > b->verdict; /* Verdicts are ordered from worst to best. */
}

/* Keeps the copy with which the file's own structure holds best. */
static bool settle_in_file(struct copy_choice *choice, const struct node *file, uint32_t logical,
                           uint64_t *measured, struct error *err)
{
    struct flash *flash = choice->flash;
    struct measurement best = {0};
    uint32_t winner = flash->map[logical];
    uint32_t copies = count_copies(flash, logical);
    uint32_t proven = 0, invalid = 0;

    for (uint32_t i = 0; i < copies && *measured < MOST_BYTES_MEASURED; i++) {
        struct measurement trial;
        if (!format_measure(node_content(&(struct node_reader){0}, file), &trial, err))
            return false;
        *measured += trial.effort;
        if (trial.verdict == VERDICT_PROVEN)
            proven++;
        if (trial.verdict == VERDICT_INVALID)
            invalid++;
        if (holds_better(&trial, &best)) {
            best = trial;
            winner = flash->map[logical];
        }
        choose_next(flash, logical);
    }

    /* The block is decided only if one copy proves the file, and every other one breaks it. */
    flash_choose(flash, winner);
    flash->blocks[winner].decided = proven == 1 && invalid + 1 == copies;
    return true;
}

/* Settles the blocks that hold only files' bytes, each by itself. */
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

bool card_settle_rivals(struct card *card, const struct volume_layout *fallback, struct error *err)
{
    struct copy_choice choice = {.card = card, .flash = card->flash, .fallback = fallback};
    if (!apply_preferences(card, err))
        return false;
    for (int round = 0; round < ROUNDS; round++)
        if (!settle_structure(&choice, err))
            return false;
    return settle_contents(&choice, err);
}
