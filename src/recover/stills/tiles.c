/* Deciding by FFmpeg's decoder what the sweep could not.
 *
 * Within one large tile of HEVC there are no waypoints. If the file between its pieces has none
 * either, every way for the two to take turns there costs about the same. So the tile is decoded,
 * and if that fails, the other ways are tried, those with the fewest turns first. The decoder
 * says only yes or no, so this reaches only a few turns within one tile. */
#include "base/bounds.h"
#include "base/interrupt.h"
#include "codec/codec.h"
#include "recover/optional.h"
#include "recover/stills/entrant.h"

/* Each step of --effort allows so many bytes to be decoded, in all and for one tile. */
#define DECODING_PER_EFFORT (128 * MIB)
#define TILE_DECODING_PER_EFFORT (48 * MIB)

/* Considering a sharing counts as decoding so many bytes. */
enum { WORK_OF_A_SHARING = 16 };

enum { MOST_DISPUTED = 256, MOST_TURNS = 4 };

/* An entrant, with its layout as a list. */
struct party {
    struct entrant *entrant;
    number_list cells;
};

struct tile_check {
    struct untangling *untangling;
    struct codec codec;
    uint64_t decoding_left;
    bool is_over; /* FFmpeg is missing, or has failed. */

    struct party own, other; /* The file with the tile, and the one between its pieces. */
    byte_list bytes;
};

/* The cells of both files that lie between a tile's first and last. */
struct dispute {
    const struct region *tile;
    size_t own_index, other_index; /* Where they begin in each party's list. */
    uint32_t cells[MOST_DISPUTED];
    uint32_t count, own_count;
    uint64_t decoding_left;
};

/* Which of the disputed cells are the tile's. */
struct sharing {
    bool is_own[MOST_DISPUTED];
};

static void tile_check_close(struct tile_check *check)
{
    codec_close(&check->codec);
    free(check->own.cells.items);
    free(check->other.cells.items);
    free(check->bytes.items);
}

static bool party_read(const struct search *search, struct party *party, struct entrant *entrant,
                       struct error *err)
{
    party->entrant = entrant;
    party->cells.count = 0;
    vec_each (run, &entrant->layout.runs)
        for (uint64_t done = 0; done < run->count; done += search->cell_sectors)
            if (!vec_push(&party->cells, err, sector_cell(search, run->start + done)))
                return false;
    return true;
}

static bool party_write(const struct search *search, const struct party *party, struct error *err)
{
    run_list *runs = &party->entrant->layout.runs;
    runs->count = 0;
    vec_each (cell, &party->cells)
        if (!runs_append(runs, cell_sector(search, *cell), search->cell_sectors, err))
            return false;
    return true;
}

static struct content own_content(const struct tile_check *check)
{
    const struct layout *layout = &check->own.entrant->layout;
    return (struct content){
        .disk = untangling_disk(check->untangling), .runs = layout->runs, .size = layout->length};
}

/* False if there is no choice, or too much. The first and last cells of both files stay theirs.
 * PRESENT gets the sharing that the sweep has found. */
static bool find_dispute(const struct tile_check *check, struct dispute *dispute,
                         struct sharing *present)
{
    const number_list *own = &check->own.cells, *other = &check->other.cells;
    uint32_t size = cell_bytes(check->untangling->search);
    if (!own->count || !other->count)
        return false;

    uint32_t after = MAX(own->items[dispute->tile->start / size], other->items[0]);
    uint32_t before = MIN(own->items[(dispute->tile->end - 1) / size], *vec_last(other));
    size_t i = dispute->own_index = partition_point(k, own->count, own->items[k] <= after);
    size_t j = dispute->other_index = partition_point(k, other->count, other->items[k] <= after);
    if (after >= before)
        return false;

    while (MIN(own->items[i], other->items[j]) < before) {
        if (dispute->count == MOST_DISPUTED)
            return false;
        bool is_own = own->items[i] < other->items[j];
        present->is_own[dispute->count] = is_own;
        dispute->own_count += is_own;
        dispute->cells[dispute->count++] = is_own ? own->items[i++] : other->items[j++];
    }
    return dispute->own_count && dispute->own_count < dispute->count;
}

static bool share(struct tile_check *check, const struct dispute *dispute,
                  const struct sharing *sharing, struct error *err)
{
    const struct search *search = check->untangling->search;
    uint32_t *own = check->own.cells.items + dispute->own_index;
    uint32_t *other = check->other.cells.items + dispute->other_index;
    for (uint32_t i = 0; i < dispute->count; i++) {
        if (sharing->is_own[i])
            *own++ = dispute->cells[i];
        else
            *other++ = dispute->cells[i];
    }
    return party_write(search, &check->own, err) && party_write(search, &check->other, err);
}

/* Turns a failure of FFmpeg's into a warning, and the end of all checking. */
static bool go_on_without_codec(struct tile_check *check, struct error *err)
{
    check->is_over = true;
    return error_is_codecs(err) &&
           recovery_excuse(check->untangling->search->recovery, "HEIF pictures written in turns",
                           "their pieces were not checked by decoding", err);
}

static bool may_decode(const struct tile_check *check, const struct dispute *dispute)
{
    return !check->is_over && check->decoding_left && dispute->decoding_left;
}

static void spend(struct tile_check *check, struct dispute *dispute, uint64_t work)
{
    check->decoding_left -= MIN(check->decoding_left, work);
    dispute->decoding_left -= MIN(dispute->decoding_left, work);
}

static bool try_sharing(struct tile_check *check, struct dispute *dispute,
                        const struct sharing *sharing, bool *decodes, struct error *err)
{
    size_t size = dispute->tile->end - dispute->tile->start;
    spend(check, dispute, size);
    if (!not_interrupted(err) || !share(check, dispute, sharing, err) ||
        !vec_reserve(&check->bytes, size, err))
        return false;

    struct content content = own_content(check);
    check->bytes.count = size;
    if (!content_read(&content, dispute->tile->start, size, check->bytes.items, NULL, err))
        return false;
    return still_tile_decodes(&check->codec, dispute->tile, &check->bytes, decodes, err) ||
           go_on_without_codec(check, err);
}

/* Moves on to the next ascending choice of COUNT places from 1 up to LIMIT. False after the last.
 */
static bool next_places(uint32_t *places, uint32_t count, uint32_t limit)
{
    uint32_t moved = count;
    while (moved > 0 && places[moved - 1] + (count - moved) + 1 >= limit)
        moved--;
    if (moved == 0)
        return false;

    places[moved - 1]++;
    for (uint32_t i = moved; i < count; i++)
        places[i] = places[i - 1] + 1;
    return true;
}

/* Fills SHARING with turns that end before each of the PLACES, the last of which is the dispute's
 * count. False if the files would not get as many cells as they need. */
static bool share_in_turns(const struct dispute *dispute, const uint32_t *places, uint32_t turns,
                           bool own_begins, struct sharing *sharing)
{
    uint32_t own_count = 0;
    for (uint32_t turn = !own_begins; turn <= turns; turn += 2)
        own_count += places[turn] - (turn ? places[turn - 1] : 0);
    if (own_count != dispute->own_count)
        return false;

    uint32_t turn = 0;
    for (uint32_t i = 0; i < dispute->count; i++) {
        turn += i == places[turn];
        sharing->is_own[i] = own_begins == (turn % 2 == 0);
    }
    return true;
}

/* Tries each sharing in which the owner changes so many times. */
static bool try_turns(struct tile_check *check, struct dispute *dispute, uint32_t turns,
                      bool *decodes, struct error *err)
{
    uint32_t places[MOST_TURNS + 1];
    for (uint32_t i = 0; i < turns; i++)
        places[i] = i + 1;
    places[turns] = dispute->count;

    do {
        struct sharing sharing;
        spend(check, dispute, WORK_OF_A_SHARING);
        for (int own_begins = 0; own_begins < 2 && !*decodes; own_begins++)
            if (share_in_turns(dispute, places, turns, own_begins, &sharing) &&
                !try_sharing(check, dispute, &sharing, decodes, err))
                return false;
    } while (!*decodes && may_decode(check, dispute) && next_places(places, turns, dispute->count));
    return true;
}

static bool check_tile(struct tile_check *check, const struct region *tile, struct error *err)
{
    uint32_t effort = check->untangling->search->recovery->options.effort;
    struct dispute dispute = {.tile = tile, .decoding_left = effort * TILE_DECODING_PER_EFFORT};
    struct content content = own_content(check);
    struct sharing present;
    if (tile->end > content.size || tile->end - tile->start > LARGEST_SAMPLE ||
        !may_decode(check, &dispute) || !find_dispute(check, &dispute, &present))
        return true;

    struct window window = {.source = &content, .err = err};
    struct codec_settings settings;
    bool is_open;
    if (!heif_tile_settings(&window, tile, &settings))
        return !window.failed;
    if (!codec_open_decoder(&check->codec, &settings, &is_open, err))
        return go_on_without_codec(check, err);
    if (!is_open)
        return true;

    bool decodes = false;
    if (!try_sharing(check, &dispute, &present, &decodes, err))
        return false;
    for (uint32_t turns = 1; turns <= MIN(MOST_TURNS, dispute.count - 1); turns++)
        if (!decodes && may_decode(check, &dispute) &&
            !try_turns(check, &dispute, turns, &decodes, err))
            return false;
    if (!decodes && (!check->decoding_left || !dispute.decoding_left))
        check->untangling->search->recovery->effort_ran_out = true;
    return decodes || share(check, &dispute, &present, err);
}

static bool is_in_doubt(const struct entrant *entrant)
{
    return entrant->layout.runs.count && entrant->layout.margin < MARGIN_OF_SURE_LAYOUT;
}

static bool check_entrant(struct tile_check *check, size_t index, struct error *err)
{
    struct untangling *untangling = check->untangling;
    struct entrant *entrants = untangling->entrants.items;
    AUTO(still_map_free) struct still_map map = {0};
    if (!entrant_read_map(untangling, &entrants[index], &map, err) ||
        !party_read(untangling->search, &check->own, &entrants[index], err))
        return false;

    size_t end = MIN(index + MOST_NEIGHBOURS + 1, untangling->entrants.count);
    for (size_t i = index - MIN(index, MOST_NEIGHBOURS); i < end; i++) {
        if (i == index || !is_in_doubt(&entrants[i]))
            continue;
        if (!party_read(untangling->search, &check->other, &entrants[i], err))
            return false;
        vec_each (region, &map.regions)
            if (region->coding == CODING_HEVC && !check_tile(check, region, err))
                return false;
    }
    return true;
}

bool untangling_check_tiles(struct untangling *untangling, struct error *err)
{
    uint32_t effort = untangling->search->recovery->options.effort;
    AUTO(tile_check_close)
    struct tile_check check = {.untangling = untangling,
                               .decoding_left = effort * DECODING_PER_EFFORT};
    for (size_t i = 0; i < untangling->entrants.count && check.decoding_left && !check.is_over; i++)
        if (is_in_doubt(&untangling->entrants.items[i]) && !check_entrant(&check, i, err))
            return false;
    return true;
}
