/* The rival accounts of a sweep. */
#include "recover/assemble/sweep.h"

/* The costs are on the scale of a decoder's scores. A turn, which is a change from one stream to
 * another, costs less than any oddity but a slight one. */
#define COST_OF_TURN 0.30
#define COST_OF_STRAY 3.00

/* For a file that does not reach the size that its entry gives. */
#define COST_OF_FALLING_SHORT 3.00

/* An account that costs so much more than the cheapest is dropped. */
#define HOPELESS_MARGIN 8.00

/* As a slot, this stands for none of the open streams. */
enum { NO_SLOT = MOST_OPEN_STREAMS };

/* One way in which an account can explain the present cell. */
struct option {
    double cost;
    size_t account, slot;
};

struct options {
    struct option items[MOST_ACCOUNTS * (MOST_OPEN_STREAMS + 1)];
    size_t count;
};

static struct decoder *decoder_of(const struct sweep *sweep, const struct account *account,
                                  size_t slot)
{
    return (struct decoder *)(void *)(account->decoders + slot * sweep->continuation.decoder_size);
}

static bool is_file(const struct open_stream *stream)
{
    return stream->owner < OWNER_STRAY;
}

bool accounts_allocate(struct sweep *sweep, struct error *err)
{
    size_t size = sweep->continuation.decoder_size;
    for (size_t i = 0; i < MOST_ACCOUNTS; i++) {
        sweep->accounts[i].decoders = allocate(MOST_OPEN_STREAMS, size, err);
        sweep->spares[i].decoders = allocate(MOST_OPEN_STREAMS, size, err);
        if (!sweep->accounts[i].decoders || !sweep->spares[i].decoders)
            return false;
    }
    return true;
}

void accounts_free(struct sweep *sweep)
{
    for (size_t i = 0; i < MOST_ACCOUNTS; i++) {
        free(sweep->accounts[i].decoders);
        free(sweep->spares[i].decoders);
    }
}

void accounts_reset(struct sweep *sweep)
{
    struct account *account = &sweep->accounts[0];
    *account = (struct account){.latest = {.earlier = NO_STRETCH, .owner = OWNER_NONE},
                                .decoders = account->decoders};
    for (size_t slot = 0; slot < MOST_OPEN_STREAMS; slot++)
        account->streams[slot].owner = OWNER_NONE;
    sweep->account_count = 1;
    sweep->stretches.count = 0;
}

static void give_up(const struct sweep *sweep, struct account *account, struct open_stream *stream)
{
    if (is_file(stream) && sweep->beginnings.items[stream->owner].size_hint)
        account->cost += COST_OF_FALLING_SHORT;
    stream->owner = OWNER_NONE;
}

/* An empty slot is used first, then a stray's, and of these the one that has waited longest. */
static bool is_more_dispensable(const struct open_stream *a, const struct open_stream *b)
{
    if (is_file(a) && is_file(b))
        return a->last_seen < b->last_seen;
    return a->owner != b->owner ? a->owner > b->owner : a->last_seen < b->last_seen;
}

static void open_stream(const struct sweep *sweep, struct account *account, uint32_t owner)
{
    size_t slot = 0;
    for (size_t other = 1; other < MOST_OPEN_STREAMS; other++)
        if (is_more_dispensable(&account->streams[other], &account->streams[slot]))
            slot = other;

    give_up(sweep, account, &account->streams[slot]);
    account->streams[slot] = (struct open_stream){.owner = owner, .last_seen = sweep->cells_seen};
    memcpy(decoder_of(sweep, account, slot), sweep->trial, sweep->continuation.decoder_size);
}

void accounts_open_stream(struct sweep *sweep, uint32_t owner)
{
    sweep->cells_seen++;
    for (size_t i = 0; i < sweep->account_count; i++)
        open_stream(sweep, &sweep->accounts[i], owner);
}

static float score_cell(struct sweep *sweep, const struct account *account, size_t slot)
{
    const struct continuation *continuation = &sweep->continuation;
    if (account->streams[slot].owner == OWNER_NONE)
        return SCORE_NONE;
    continuation->begin_trial(sweep->trial, decoder_of(sweep, account, slot), TRIAL_DECODE);
    continuation->feed_trial(sweep->trial, sweep->bytes, cell_bytes(sweep->search));
    return continuation->score(sweep->trial);
}

bool accounts_expect_cell(struct sweep *sweep)
{
    const struct account *account = accounts_cheapest(sweep);
    for (size_t slot = 0; slot < MOST_OPEN_STREAMS; slot++)
        if (is_file(&account->streams[slot]) && score_cell(sweep, account, slot) <= SCORE_SURE)
            return true;
    return false;
}

/* That the cell is none of the open streams' is considered only if it suits none of them well. */
static void list_options(struct sweep *sweep, size_t number, struct options *options)
{
    const struct account *account = &sweep->accounts[number];
    float best = SCORE_NONE;
    for (size_t slot = 0; slot < MOST_OPEN_STREAMS; slot++) {
        float score = score_cell(sweep, account, slot);
        if (score >= SCORE_NONE)
            continue;

        bool stays = account->streams[slot].last_seen == sweep->cells_seen;
        double cost = account->cost + score + (stays ? 0 : COST_OF_TURN);
        options->items[options->count++] =
            (struct option){.cost = cost, .account = number, .slot = slot};
        best = MIN(best, score);
    }

    if (best > SCORE_SURE)
        options->items[options->count++] = (struct option){
            .cost = account->cost + COST_OF_STRAY, .account = number, .slot = NO_SLOT};
}

static int by_cost(const void *left, const void *right)
{
    const struct option *a = left, *b = right;
    int order = COMPARE(a->cost, b->cost);
    if (!order)
        order = COMPARE(a->account, b->account);
    return order ? order : COMPARE(a->slot, b->slot);
}

static bool note_cell(struct sweep *sweep, struct account *account, uint32_t owner, uint32_t cell,
                      struct error *err)
{
    struct stretch *latest = &account->latest;
    if (latest->owner != owner || latest->first + latest->count != cell) {
        if (!vec_push(&sweep->stretches, err, *latest))
            return false;
        *latest =
            (struct stretch){.earlier = sweep->stretches.count - 1, .owner = owner, .first = cell};
    }
    latest->count++;
    return true;
}

/* Makes NEXT the account that follows from the option. */
static bool apply(struct sweep *sweep, struct option option, uint32_t cell, struct account *next,
                  struct error *err)
{
    const struct continuation *continuation = &sweep->continuation;
    const struct account *account = &sweep->accounts[option.account];
    uint8_t *decoders = next->decoders;
    *next = *account;
    next->decoders = decoders;
    next->cost = option.cost;
    for (size_t slot = 0; slot < MOST_OPEN_STREAMS; slot++)
        if (account->streams[slot].owner != OWNER_NONE)
            memcpy(decoder_of(sweep, next, slot), decoder_of(sweep, account, slot),
                   continuation->decoder_size);

    if (option.slot == NO_SLOT) {
        memset(sweep->trial, 0, continuation->decoder_size);
        if (continuation->pick_up(sweep->trial, sweep->bytes, cell_bytes(sweep->search)))
            open_stream(sweep, next, OWNER_STRAY);
        return true;
    }

    struct open_stream *stream = &next->streams[option.slot];
    struct decoder *decoder = decoder_of(sweep, next, option.slot);
    stream->last_seen = sweep->cells_seen;
    if (!continuation->feed(decoder, sweep->bytes, cell_bytes(sweep->search), err) ||
        (is_file(stream) && !note_cell(sweep, next, stream->owner, cell, err)))
        return false;

    if (decoder->status == DECODING_END) {
        next->latest.ends_file |= is_file(stream);
        stream->owner = OWNER_NONE;
    }
    return true;
}

/* Whether each stream of A has got as far in B, and with the same last cell. */
static bool is_covered_by(const struct sweep *sweep, const struct account *a,
                          const struct account *b)
{
    for (size_t i = 0; i < MOST_OPEN_STREAMS; i++) {
        const struct open_stream *stream = &a->streams[i];
        bool is_there = stream->owner == OWNER_NONE;
        for (size_t k = 0; k < MOST_OPEN_STREAMS && !is_there; k++)
            is_there = b->streams[k].owner == stream->owner &&
                       b->streams[k].last_seen == stream->last_seen &&
                       (!is_file(stream) ||
                        decoder_of(sweep, a, i)->position == decoder_of(sweep, b, k)->position);
        if (!is_there)
            return false;
    }
    return true;
}

/* Two accounts whose streams are alike will fare alike from now on, so the dearer is of no use. */
static bool repeats_cheaper(struct sweep *sweep, size_t number)
{
    const struct account *account = &sweep->spares[number];
    for (struct account *other = sweep->spares; other < account; other++)
        if (is_covered_by(sweep, account, other) && is_covered_by(sweep, other, account)) {
            other->had_equal |= account->cost < other->cost + COST_OF_TURN / 2;
            return true;
        }
    return false;
}

bool accounts_take_cell(struct sweep *sweep, uint32_t cell, struct error *err)
{
    struct options options;
    options.count = 0;
    for (size_t number = 0; number < sweep->account_count; number++)
        list_options(sweep, number, &options);
    qsort(options.items, options.count, sizeof *options.items, by_cost);

    size_t count = 0;
    sweep->cells_seen++;
    for (size_t i = 0; i < options.count && count < MOST_ACCOUNTS; i++) {
        if (options.items[i].cost > options.items[0].cost + HOPELESS_MARGIN)
            break;
        if (!apply(sweep, options.items[i], cell, &sweep->spares[count], err))
            return false;
        if (!repeats_cheaper(sweep, count))
            count++;
    }

    for (size_t i = 0; i < count; i++)
        SWAP(sweep->accounts[i], sweep->spares[i]);
    sweep->account_count = count;
    return true;
}

bool accounts_close_idle(struct sweep *sweep, uint64_t idle)
{
    bool has_file = false;
    for (size_t number = 0; number < sweep->account_count; number++)
        for (size_t slot = 0; slot < MOST_OPEN_STREAMS; slot++) {
            struct account *account = &sweep->accounts[number];
            struct open_stream *stream = &account->streams[slot];
            if (sweep->cells_seen - stream->last_seen >= idle)
                give_up(sweep, account, stream);
            has_file |= is_file(stream);
        }
    return has_file;
}

const struct account *accounts_cheapest(const struct sweep *sweep)
{
    const struct account *cheapest = sweep->accounts;
    for (size_t number = 1; number < sweep->account_count; number++)
        if (sweep->accounts[number].cost < cheapest->cost)
            cheapest = &sweep->accounts[number];
    return cheapest;
}
