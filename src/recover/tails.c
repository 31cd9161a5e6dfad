/* The guessed tails of unfinished recordings. Where the free space holds old data, nothing shows
 * where such a recording ends, so each of several may run through all of that space. */
#include "host/outdir.h"
#include "recover/files.h"
#include "recover/optional.h"
#include "recover/search.h"
#include "recover/verdict.h"

struct tail {
    struct recovered *file;
    uint64_t place; /* the first sector of the run in which the file's known part ends */
};

typedef VEC(struct tail) tail_list;

static uint64_t tail_bytes(const struct recovered *file)
{
    return recovered_size(file) - recovered_known_size(file);
}

void mark_tail(struct recovered *file, uint64_t known)
{
    /* The cluster that a recording starts in is its own, whatever the FAT says. */
    known = MAX(known, file->cell_bytes);
    file->tail_start = known < file->content.size ? known : 0;
}

static void cut_tail(struct recovered *file, uint64_t kept)
{
    if (kept >= tail_bytes(file))
        return;

    file->content.size = file->tail_start + kept;
    runs_cut(&file->content.runs, divide_up(file->content.size, SECTOR_SIZE));
    mark_tail(file, file->tail_start);
    file->is_unfinished = true;
    file->tail_was_cut = true;
}

/* The bytes at the start of a file's tail that lie before SECTOR on the card. */
static uint64_t tail_bytes_before(const struct recovered *file, uint64_t sector)
{
    uint64_t first = file->tail_start / SECTOR_SIZE;
    vec_each (run, &file->content.runs) {
        if (run->index + run->count <= first || run->start + run->count <= sector)
            continue;
        uint64_t index = run->index + (sector > run->start ? sector - run->start : 0);
        return (MAX(index, first) - first) * SECTOR_SIZE;
    }
    return tail_bytes(file);
}

static struct tail tail_of(struct recovered *file)
{
    const run_list *runs = &file->content.runs;
    size_t known_runs =
        partition_point(i, runs->count, runs->items[i].index * SECTOR_SIZE < file->tail_start);
    return (struct tail){.file = file, .place = runs->items[known_runs - 1].start};
}

static int by_place(const void *left, const void *right)
{
    const struct tail *a = left, *b = right;
    return a->place != b->place ? COMPARE(a->place, b->place) : COMPARE(a->file, b->file);
}

static int by_length(const void *left, const void *right)
{
    const struct tail *a = left, *b = right;
    int order = COMPARE(tail_bytes(a->file), tail_bytes(b->file));
    return order ? order : by_place(a, b);
}

/* A recorder takes the next free cluster, so each goes to the recording that stops nearest
 * before it. */
static void end_overlaps(tail_list *tails)
{
    vec_sort(tails, by_place);
    for (size_t i = 0; i + 1 < tails->count; i++) {
        struct recovered *file = tails->items[i].file;
        cut_tail(file, tail_bytes_before(file, tails->items[i + 1].place));
    }
}

/* In equal shares. What a short tail does not use goes to the longer ones. */
static void share_room(tail_list *tails, uint64_t room)
{
    vec_sort(tails, by_length);
    for (size_t i = 0; i < tails->count; i++) {
        struct recovered *file = tails->items[i].file;
        uint64_t share = room / (tails->count - i);
        if (tail_bytes(file) > share)
            cut_tail(file, share - share % SECTOR_SIZE);
        room -= tail_bytes(file);
    }
}

/* A carved recording that was cut off can have a header that promises far more than was written.
 * Several of those overlap, and must not cost all the other files their room. */
static void mark_overlong_carvings(struct recovery *recovery, uint64_t limit)
{
    uint64_t known = 0;
    vec_each (file, &recovery->files)
        known += recovered_known_size(file);
    if (known <= limit)
        return;

    vec_each (file, &recovery->files)
        if (file->origin == ORIGIN_CARVED && file->cut_short)
            mark_tail(file, 0);
}

bool fit_tails(struct recovery *recovery, struct error *err)
{
    AUTO_FREE tail_list tails = {0};
    uint64_t room = output_limit(recovery->options.max_output, recovery_card_bytes(recovery));
    mark_overlong_carvings(recovery, room);

    uint64_t wanted = 0;
    vec_each (file, &recovery->files) {
        room -= MIN(room, recovered_known_size(file));
        wanted += tail_bytes(file);
        if (file->tail_start && !vec_push(&tails, err, tail_of(file)))
            return false;
    }

    if (wanted > room) {
        end_overlaps(&tails);
        share_room(&tails, room);
    }
    return true;
}

bool excuse_shortened_tails(struct recovery *recovery, struct error *err)
{
    vec_each (file, &recovery->files) {
        if (!file->tail_was_cut)
            continue;
        error_set(err, EFBIG,
                  "the guesses add up to more than the limit, which --max-output raises");
        if (!recovery_excuse(recovery, file->path, "its guessed tail was shortened", err))
            return false;
    }
    return true;
}

bool recovery_forgo_tail(struct recovery *recovery, struct recovered *file, struct error *err)
{
    if (!recovery_excuse(recovery, file->path, "its guessed tail was left out", err))
        return false;

    cut_tail(file, 0);
    return recovery_judge_again(recovery, file, err);
}
