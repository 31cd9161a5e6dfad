/* Putting pages back in their blocks where the reader dropped or doubled some.
 *
 * The pages of a block share an address, so a dump falls into runs, and a run of just a block's
 * length shows where the borders lie. Between two such runs that disagree, each run is made a block
 * again. A page has no number of its own, so that takes evidence of where the slip was. */
#include "flash/smartmedia/faults.h"

struct run_of_pages {
    size_t first, count;
};

struct aligner {
    const struct dump *dump;
    struct reader_faults *faults;
    page_list read; /* the pages as they lie in the image */
    VEC(struct run_of_pages) runs;
    size_t size;   /* of a block */
    size_t cursor; /* the pages before it are placed */
    struct error *err;
};

static void aligner_close(struct aligner *aligner)
{
    free(aligner->read.items);
    free(aligner->runs.items);
}

static size_t end_of(struct run_of_pages run)
{
    return run.first + run.count;
}

/* A run goes on over up to REACH pages of another address or none. A lone page is only noise. */
static bool list_runs(struct aligner *aligner, size_t reach)
{
    const struct page *pages = aligner->read.items;
    aligner->runs.count = 0;
    for (size_t first = 0, last = 0; first < aligner->read.count; first = ++last) {
        for (size_t next = first + 1;
             pages[first].address >= 0 && next < aligner->read.count && next <= last + 1 + reach;
             next++)
            if (pages[next].address == pages[first].address)
                last = next;
        if (last > first &&
            !vec_push(&aligner->runs, aligner->err,
                      (struct run_of_pages){.first = first, .count = last + 1 - first}))
            return false;
    }
    return true;
}

/* The size of block that most runs have, to within an eighth. It takes twice the votes to overrule
 * the size that the dump seemed to have. */
static size_t commonest_size(const struct aligner *aligner)
{
    size_t votes[MAX_BLOCK_SECTORS + 1] = {0};
    vec_each (run, &aligner->runs)
        for (size_t size = SMALLEST_BLOCK; size <= MAX_BLOCK_SECTORS; size *= 2)
            if (run->count >= size - size / 8 && run->count <= size + size / 8)
                votes[size]++;

    size_t best = aligner->dump->geometry->block_sectors;
    for (size_t size = SMALLEST_BLOCK; size <= MAX_BLOCK_SECTORS; size *= 2)
        if (votes[size] > 2 * votes[best])
            best = size;
    return best;
}

/* Appends pages that were read to the chip's, with at least that DOUBT. */
static bool place(struct aligner *aligner, size_t first, size_t count, enum page_doubt doubt)
{
    for (size_t i = first; i < first + count; i++) {
        struct page page = aligner->read.items[i];
        page.doubt = MAX(page.doubt, doubt);
        if (!vec_push(&aligner->faults->pages, aligner->err, page))
            return false;
    }
    return true;
}

/* Appends stand-ins for pages that the dump lacks. */
static bool fill(struct aligner *aligner, size_t count, enum page_doubt doubt)
{
    while (count--)
        if (!vec_push(&aligner->faults->pages, aligner->err, (struct page){.doubt = doubt}))
            return false;
    return true;
}

/* What lies between runs is erased, bad or the CIS, and is rounded to whole blocks. */
static bool place_space(struct aligner *aligner, size_t end)
{
    size_t first = aligner->cursor, count = end - first;
    size_t wanted = (count + aligner->size / 2) / aligner->size * aligner->size;
    aligner->cursor = end;
    if (count > wanted && aligner->read.items[first].address == PAGE_GARBLED)
        first += count - wanted;
    return place(aligner, first, MIN(count, wanted), PAGE_SURE) &&
           fill(aligner, wanted - MIN(count, wanted), PAGE_FILLER);
}

/* Where a run that is longer than a block repeats itself. Its surplus is the pages too many. */
struct repetition {
    size_t count;       /* places at which the surplus could have been doubled */
    size_t first, last; /* of those, as the index of the second copy */
    size_t singles;     /* pages that equal the one before */
    bool is_single[2 * MAX_BLOCK_SECTORS];
};

/* A read may differ from another of the same page by a wrong bit or two. */
static bool is_same_page(const struct record *a, const struct record *b)
{
    unsigned differing = 0;
    for (size_t i = 0; i < SECTOR_SIZE; i++)
        differing += count_ones(a->data[i] ^ b->data[i]);
    return differing <= 2 && records_share_codes(a, b);
}

static bool find_repetition(const struct aligner *aligner, struct run_of_pages run,
                            struct repetition *found)
{
    struct record records[2 * MAX_BLOCK_SECTORS];
    size_t surplus = run.count - aligner->size, matched = 0;
    *found = (struct repetition){0};
    for (size_t i = 0; i < run.count && surplus < aligner->size; i++) {
        if (!dump_read_page(aligner->dump, aligner->read.items[run.first + i], &records[i],
                            aligner->err))
            return false;
        found->is_single[i] = i && is_same_page(&records[i], &records[i - 1]);
        if (found->is_single[i])
            found->singles++;

        matched =
            i >= surplus && is_same_page(&records[i], &records[i - surplus]) ? matched + 1 : 0;
        if (matched < surplus)
            continue;
        found->last = i + 1 - surplus;
        if (!found->count)
            found->first = found->last;
        found->count++;
    }
    return true;
}

/* The one place in RUN, or up to BEYOND pages after it, where bytes slipped. It is SIZE_MAX if
 * there is none, or more than one. */
static size_t only_slip(const struct aligner *aligner, struct run_of_pages run, size_t beyond)
{
    size_t count = 0, place = SIZE_MAX;
    for (size_t i = run.first; i < MIN(end_of(run) + beyond, aligner->read.count); i++)
        if (aligner->read.items[i].after_slip) {
            place = MIN(i - run.first, run.count);
            count++;
        }
    return count == 1 ? place : SIZE_MAX;
}

/* If the surplus could have come from two places, the pages between them are in doubt. */
static bool place_long_run(struct aligner *aligner, struct run_of_pages run)
{
    size_t size = aligner->size, surplus = run.count - size, slip = only_slip(aligner, run, 0);
    struct repetition twice;
    if (!find_repetition(aligner, run, &twice))
        return false;

    /* A slip of bytes shows the place, and the surplus lies just before it. */
    if (slip != SIZE_MAX && slip > surplus)
        return place(aligner, run.first, slip - surplus, PAGE_SURE) &&
               place(aligner, run.first + slip, 1, PAGE_IN_SLIP) &&
               place(aligner, run.first + slip + 1, run.count - slip - 1, PAGE_SURE);

    /* Otherwise the surplus may be one stretch that was read twice. */
    if (twice.count) {
        size_t unsure = twice.last - twice.first < twice.count ? 0 : twice.last - twice.first;
        return place(aligner, run.first, twice.first, PAGE_SURE) &&
               place(aligner, run.first + twice.first + surplus, unsure, PAGE_IN_SLIP) &&
               place(aligner, run.first + twice.first + surplus + unsure,
                     size - twice.first - unsure, PAGE_SURE);
    }

    /* Or single pages were doubled here and there. If not, no page has a sure place. */
    if (twice.singles != surplus)
        return place(aligner, run.first, size, PAGE_IN_SLIP);
    for (size_t i = 0; i < run.count; i++)
        if (!twice.is_single[i] && !place(aligner, run.first + i, 1, PAGE_SURE))
            return false;
    return true;
}

static size_t count_garbled(const struct aligner *aligner, size_t from, size_t limit, bool forwards)
{
    size_t count = 0;
    while (count < limit &&
           aligner->read.items[forwards ? from + count : from - 1 - count].address == PAGE_GARBLED)
        count++;
    return count;
}

/* Gives a short run its garbled or unwritten ends, if the runs around it leave no doubt of them.
 * NEXT is where the following run starts. */
static struct run_of_pages widen(const struct aligner *aligner, struct run_of_pages run,
                                 size_t next)
{
    size_t size = aligner->size, lacking = size - run.count;
    size_t head = (run.first - aligner->cursor) % size;
    if ((next - aligner->cursor) % size == 0 && head <= lacking)
        return (struct run_of_pages){.first = run.first - head, .count = size};

    size_t before =
        count_garbled(aligner, run.first, MIN(lacking, run.first - aligner->cursor), false);
    size_t after = count_garbled(aligner, end_of(run), MIN(lacking, next - end_of(run)), true);
    size_t slip = only_slip(aligner, run, 0);
    if (before + after != lacking || (slip && slip != SIZE_MAX))
        return run;
    return (struct run_of_pages){.first = run.first - before, .count = size};
}

static bool place_short_run(struct aligner *aligner, struct run_of_pages run)
{
    size_t lacking = aligner->size - run.count, slip = only_slip(aligner, run, 2);
    if (end_of(run) == aligner->read.count)
        return place(aligner, run.first, run.count, PAGE_SURE);
    if (slip == SIZE_MAX)
        return place(aligner, run.first, run.count, PAGE_IN_SLIP) &&
               fill(aligner, lacking, PAGE_DROPPED);
    /* The page that the slip ends in has its spare, and perhaps the start of an earlier one. */
    return place(aligner, run.first, slip, PAGE_SURE) && fill(aligner, lacking, PAGE_DROPPED) &&
           place(aligner, run.first + slip, run.count - slip, PAGE_SURE);
}

static bool place_run(struct aligner *aligner, struct run_of_pages run)
{
    if (run.count % aligner->size == 0)
        return place(aligner, run.first, run.count, PAGE_SURE);
    return run.count < aligner->size ? place_short_run(aligner, run) : place_long_run(aligner, run);
}

static bool has_byte_slip(const struct aligner *aligner, size_t first, size_t end)
{
    for (size_t i = first; i < MIN(end + 2, aligner->read.count); i++)
        if (aligner->read.items[i].after_slip)
            return true;
    return false;
}

/* Notes a slip of whole pages, unless a slip of bytes there has been counted already. */
static void count_slip(struct aligner *aligner, size_t first, size_t end)
{
    if ((end - first) % aligner->size && end < aligner->read.count &&
        !has_byte_slip(aligner, first, end))
        faults_note_slip(aligner->faults, aligner->read.items[first].offset);
}

/* Lays out runs FIRST up to STOP, and all else before page END. */
static bool rebuild(struct aligner *aligner, size_t first, size_t stop, size_t end)
{
    for (size_t i = first; i < stop; i++) {
        struct run_of_pages run = aligner->runs.items[i];
        if (run.count < aligner->size)
            run = widen(aligner, run, i + 1 < stop ? aligner->runs.items[i + 1].first : end);
        count_slip(aligner, aligner->cursor, run.first);
        count_slip(aligner, run.first, end_of(run));
        if (!place_space(aligner, run.first))
            return false;
        if (!place_run(aligner, run))
            return false;
        aligner->cursor = end_of(run);
    }

    count_slip(aligner, aligner->cursor, end);
    return place_space(aligner, end);
}

/* Whether the reader slipped among runs FIRST up to STOP, which end before page END. It did if the
 * borders of blocks are shifted after them. Where the borders agree, or the dump ends, odd lengths
 * prove nothing, since half-written blocks and cut dumps have those too. Then it takes a page that
 * is there twice, or a run that lacks just as many pages as the whole stretch does. */
static bool shows_slip(const struct aligner *aligner, size_t first, size_t stop, size_t end,
                       bool *slipped)
{
    size_t size = aligner->size, shift = (end - aligner->cursor) % size;
    bool has_doubled = false, has_short = false;
    *slipped = shift && end < aligner->read.count;
    for (size_t i = first; i < stop && !*slipped; i++) {
        struct run_of_pages run = aligner->runs.items[i];
        struct repetition twice = {0};
        if (run.count > size && 2 * run.count < 3 * size && !find_repetition(aligner, run, &twice))
            return false;

        bool is_short =
            run.count < size && 2 * run.count > size && end_of(run) < aligner->read.count;
        bool touches_next = i + 1 < stop && aligner->runs.items[i + 1].first == end_of(run) &&
                            (end_of(run) - aligner->cursor) % size;
        has_doubled |= twice.count || (twice.singles && twice.singles == run.count - size);
        has_short |= is_short;
        *slipped = (has_doubled && (has_short || shift)) ||
                   (is_short && (run.count == shift || touches_next));
    }
    return true;
}

/* Goes from one run of whole blocks to the next, and rebuilds what lies between if it slipped. */
static bool align(struct aligner *aligner)
{
    for (size_t first = 0, stop = 0; first <= aligner->runs.count; first = ++stop) {
        while (stop < aligner->runs.count && aligner->runs.items[stop].count % aligner->size)
            stop++;
        struct run_of_pages whole =
            stop < aligner->runs.count
                ? aligner->runs.items[stop]
                : (struct run_of_pages){.first = aligner->read.count, .count = 0};
        bool slipped;
        if (!shows_slip(aligner, first, stop, whole.first, &slipped) ||
            (slipped && !rebuild(aligner, first, stop, whole.first)) ||
            !place(aligner, aligner->cursor, end_of(whole) - aligner->cursor, PAGE_SURE))
            return false;
        aligner->cursor = end_of(whole);
    }
    return true;
}

bool faults_find_slips(const struct dump *dump, uint32_t block_sectors,
                       struct reader_faults *faults, struct error *err)
{
    AUTO(aligner_close) struct aligner aligner = {.dump = dump, .faults = faults, .err = err};
    if (!faults_trace_pages(dump, faults, &aligner.read, err) || !list_runs(&aligner, 1))
        return false;
    aligner.size = block_sectors ? block_sectors : commonest_size(&aligner);

    bool is_torn = false;
    if (!faults->slips && !faults_are_only_tears(dump, &aligner.read, aligner.size, &is_torn, err))
        return false;
    if (!is_torn && (!list_runs(&aligner, aligner.size / 2) || !align(&aligner)))
        return false;

    if (!faults->slips) {
        free(faults->pages.items);
        faults->pages = (page_list){0};
    }
    return true;
}
