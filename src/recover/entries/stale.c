/* What the blocks outside the map still yield: earlier versions of files, files that only an
 * earlier FAT and folder know, and the missing pieces of live ones. */
#include "base/interrupt.h"
#include "recover/entries.h"
#include "recover/files.h"

enum {
    MOST_SINGLE_VIEWS = 8,    /* each opens the volume once more */
    MOST_COMBINED_BLOCKS = 3, /* seven versions of one file are as many as anyone will look at */
    MOST_COPIES = 4,          /* of one block; a real card has two */
};

#define MOST_BYTES_MEASURED (UINT64_C(1) << 30)

/* The logical disk with some blocks replaced by stale ones. */
struct view {
    struct disk disk;
    struct search *search;
    const struct flash *flash;
    uint32_t *swapped; /* by logical block: 1 + the physical one, or 0 */
    uint64_t measured; /* bytes that fill_gap has read */
};

/* Where a sector of the view lies in the space. */
static uint64_t translate(const struct view *view, uint64_t sector)
{
    uint32_t size = view->flash->block_sectors;
    uint32_t block = sector < view->disk.sectors ? view->swapped[sector / size] : 0;
    return block ? space_stale_sector(&view->search->recovery->space, block - 1) + sector % size
                 : sector;
}

static size_t step_in_block(const struct view *view, uint64_t sector, uint64_t count)
{
    return MIN(count, view->flash->block_sectors - sector % view->flash->block_sectors);
}

static bool view_read(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                      enum health *health, struct error *err)
{
    const struct view *view = (struct view *)disk;
    for (size_t step; count;
         first += step, count -= step, data += step * SECTOR_SIZE, health += step) {
        step = step_in_block(view, first, count);
        if (!disk_read(&view->search->recovery->space.disk, translate(view, first), step, data,
                       health, err))
            return false;
    }
    return true;
}

static bool translate_runs(const struct view *view, const run_list *from, run_list *to,
                           struct error *err)
{
    vec_each (run, from)
        for (uint64_t done = 0, step; done < run->count; done += step) {
            step = run->start == NO_SECTOR
                       ? run->count
                       : step_in_block(view, run->start + done, run->count - done);
            if (!runs_append(
                    to, run->start == NO_SECTOR ? NO_SECTOR : translate(view, run->start + done),
                    step, err))
                return false;
        }
    return true;
}

/* The Nth complete copy, from 0, other than the chosen one; NO_BLOCK if there are fewer. */
static uint32_t other_copy(const struct flash *flash, uint32_t logical, uint32_t n)
{
    flash_each_copy (copy, flash, logical)
        if (copy != flash->map[logical] && block_is_complete(flash, &flash->blocks[copy]) &&
            n-- == 0)
            return copy;
    return NO_BLOCK;
}

/* Shows the Nth other copy of a block. If there is none, it shows the chosen one and returns false.
 */
static bool view_swap(struct view *view, uint32_t logical, uint32_t n)
{
    uint32_t copy = other_copy(view->flash, logical, n);
    view->swapped[logical] = copy == NO_BLOCK ? 0 : copy + 1;
    return copy != NO_BLOCK;
}

static void view_reset(struct view *view)
{
    memset(view->swapped, 0, flash_logical_blocks(view->flash) * sizeof *view->swapped);
}

/* The logical blocks of a file that have other copies, or that have none at all. */
static bool list_blocks(const struct view *view, const struct recovered *file, number_list *copied,
                        number_list *unmapped, struct error *err)
{
    uint32_t size = view->flash->block_sectors;
    vec_each (run, &file->content.runs)
        for (uint64_t logical = run->start / size;
             run->start < view->disk.sectors &&
             logical * size < MIN(run->start + run->count, view->disk.sectors);
             logical++) {
            number_list *list =
                other_copy(view->flash, (uint32_t)logical, 0) != NO_BLOCK ? copied : NULL;
            if (view->flash->map[logical] == NO_BLOCK)
                list = unmapped;
            if (list && !(list->count && *vec_last(list) == logical) &&
                !vec_push(list, err, (uint32_t)logical))
                return false;
        }
    return true;
}

static bool add_version(struct view *view, size_t index, struct error *err)
{
    struct recovered live = view->search->recovery->files.items[index];
    const char *path = search_path_of(view->search, &live);
    struct recovered *file =
        search_add_file(view->search, ORIGIN_STALE, copy_string(path, err), &live.entry, err);
    if (file)
        file->basis = EXTENT_GUESSED;
    return file && translate_runs(view, &live.content.runs, &file->content.runs, err);
}

/* Adds a file's earlier versions. If few of its blocks have copies, their first copies are tried in
 * every combination. Otherwise, and for later copies, all the blocks are swapped at once. */
static bool add_versions(struct view *view, size_t index, const number_list *blocks,
                         struct error *err)
{
    bool combine = blocks->count <= MOST_COMBINED_BLOCKS;
    uint32_t all = combine ? (1U << blocks->count) - 1 : 1;
    for (uint32_t copy = 0; copy < MOST_COPIES; copy++)
        for (uint32_t mask = copy ? all : 1; mask <= all; mask++) {
            bool any = false;
            for (size_t i = 0; i < blocks->count; i++) {
                bool is_in_mask = !combine || mask >> i & 1;
                view->swapped[blocks->items[i]] = 0;
                if (is_in_mask && view_swap(view, blocks->items[i], copy))
                    any = true;
            }
            if (any && !add_version(view, index, err))
                return false;
        }
    vec_each (logical, blocks)
        view->swapped[*logical] = 0;
    return true;
}

/* A block without an address is taken for a file's one gap if the content then proves whole. */
static bool fill_gap(struct view *view, struct recovered *file, uint32_t logical, struct error *err)
{
    vec_each (block, &view->search->recovery->space.stale_blocks) {
        AUTO(content_free)
        struct content trial = {.disk = file->content.disk, .size = file->content.size};
        struct measurement measurement;
        if (view->flash->blocks[*block].role != BLOCK_LOST || view->measured > MOST_BYTES_MEASURED)
            continue;

        view->swapped[logical] = *block + 1;
        bool done = translate_runs(view, &file->content.runs, &trial.runs, err) &&
                    format_measure(&trial, &measurement, err);
        view->swapped[logical] = 0;
        if (!done)
            return false;
        view->measured += measurement.effort;
        if (measurement.verdict != VERDICT_PROVEN)
            continue;

        SWAP(file->content.runs, trial.runs);
        file->basis = EXTENT_REASSEMBLED;
        file->in_doubt = true;
        search_claim_runs(view->search, &file->content.runs, true);
        break;
    }
    return true;
}

static bool search_file_blocks(struct view *view, struct error *err)
{
    struct recovery *recovery = view->search->recovery;
    for (size_t index = view->search->first_file, end = recovery->files.count; index < end;
         index++) {
        AUTO_FREE number_list copied = {0}, unmapped = {0};
        struct recovered *file = &recovery->files.items[index];
        if (!extent_is_placed(file->basis))
            continue;
        if (!not_interrupted(err) || !list_blocks(view, file, &copied, &unmapped, err))
            return false;
        if (unmapped.count == 1 && !fill_gap(view, file, unmapped.items[0], err))
            return false;
        if (copied.count && !add_versions(view, index, &copied, err))
            return false;
    }
    return true;
}

/* A long name may have changed while the short one stayed. */
static void add_lasting_name(const struct node *node, struct text *name)
{
    if (!node_add_short_name(node, name))
        text_add_string(name, node->name);
}

/* Whether NOW is the file that OLD was, with another size. */
static bool is_resized_since(const struct node *old, const struct node *now, bool *is,
                             struct error *err)
{
    AUTO_FREE struct text old_name = {0}, new_name = {0};
    add_lasting_name(old, &old_name);
    add_lasting_name(now, &new_name);
    *is = equal(text_string(&old_name), text_string(&new_name)) &&
          node_entry(old).cluster == node_entry(now).cluster && node_size(old) != node_size(now);
    return text_check(&old_name, err) && text_check(&new_name, err);
}

/* Clusters that other files hold now have been written over. */
static bool add_old_file(struct view *view, const struct volume *old, const struct node *node,
                         struct error *err)
{
    const struct volume *volume = view->search->volume;
    struct file_entry entry = node_entry(node);
    const struct node *now = volume_owner(volume, entry.cluster);
    AUTO_FREE run_list runs = {0};
    struct text path = {0};
    bool is_worth_keeping = true;
    if (node->is_folder || node->unlisted || node->damage.fault || node->damage.crossed ||
        !entry.size)
        return true;

    if (now && !is_resized_since(node, now, &is_worth_keeping, err))
        return false;
    if (!is_worth_keeping)
        return true;

    for (uint32_t index = 0; index < chain_length(&node->chain); index++) {
        uint32_t cluster = chain_at(&node->chain, index);
        bool overwritten = volume_owner(volume, cluster) && volume_owner(volume, cluster) != now;
        if (!runs_append(&runs, overwritten ? NO_SECTOR : grid_sector(old->layout.grid, cluster),
                         old->layout.grid.cluster_sectors, err))
            return false;
    }

    node_add_host_path(node, &path);
    struct recovered *file =
        search_add_file(view->search, ORIGIN_STALE, text_take(&path, err), &entry, err);
    if (file)
        file->basis = EXTENT_GUESSED;
    return file && translate_runs(view, &runs, &file->content.runs, err);
}

/* Opens the volume as the view shows it, and adds the files that the present one lacks. */
static bool search_view(struct view *view, struct error *err)
{
    const struct volume *volume = view->search->volume;
    AUTO(volume_close) struct volume *old = NULL;
    if (!not_interrupted(err) ||
        !volume_open(&old, &view->disk, &volume->layout, volume->options, err))
        return false;
    volume_each_node (node, old)
        if (!add_old_file(view, old, node, err))
            return false;
    view_reset(view);
    return true;
}

static bool holds_structure(const struct view *view, uint32_t logical)
{
    const struct volume *volume = view->search->volume;
    uint32_t cluster =
        grid_cluster(volume->layout.grid, (uint64_t)logical * view->flash->block_sectors);
    const struct node *owner = volume_owner(volume, cluster);
    return !owner || owner->is_folder;
}

/* All the other copies together, which is most likely one earlier moment, and then each alone. */
static bool search_structure_blocks(struct view *view, struct error *err)
{
    AUTO_FREE number_list blocks = {0};
    for (uint32_t logical = 0; logical < flash_logical_blocks(view->flash); logical++) {
        if (view_swap(view, logical, 0) && holds_structure(view, logical) &&
            !vec_push(&blocks, err, logical))
            return false;
    }
    if (blocks.count && !search_view(view, err))
        return false;
    for (size_t i = 0; i < MIN(blocks.count, MOST_SINGLE_VIEWS); i++)
        for (uint32_t copy = 0; copy < MOST_COPIES && view_swap(view, blocks.items[i], copy);
             copy++)
            if (!search_view(view, err))
                return false;
    return true;
}

bool entries_collect_stale(struct search *search, struct error *err)
{
    static const struct disk_ops ops = {.read = view_read};
    const struct card *card = &search->recovery->opened->card;
    if (!search->recovery->space.stale_blocks.count)
        return true;
    AUTO_FREE uint32_t *swapped = allocate(flash_logical_blocks(card->flash), sizeof *swapped, err);
    struct view view = {.disk = {.ops = &ops, .sectors = card->disk->sectors},
                        .search = search,
                        .flash = card->flash,
                        .swapped = swapped};
    return swapped && search_file_blocks(&view, err) && search_structure_blocks(&view, err);
}
