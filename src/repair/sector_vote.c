#include "repair/sector_vote.h"

/* Room for a marker such as "UNREADABLESECTOR". */
enum { LONGEST_MARKER = 32 };

/* In order, from the most likely to stand for a gap to the least, so that the larger one wins. */
enum substance { SUBSTANCE_ZEROS, SUBSTANCE_ERASED, SUBSTANCE_MARKER, SUBSTANCE_DATA };

static enum substance substance_of(const uint8_t *sector)
{
    if (is_filled(sector, SECTOR_SIZE, 0))
        return SUBSTANCE_ZEROS;
    if (is_filled(sector, SECTOR_SIZE, 0xFF))
        return SUBSTANCE_ERASED;
    for (size_t period = 1; period <= LONGEST_MARKER; period++)
        if (sector[0] == sector[period] && !memcmp(sector, sector + period, SECTOR_SIZE - period))
            return SUBSTANCE_MARKER;
    return SUBSTANCE_DATA;
}

struct candidate {
    size_t read;
    enum substance substance;
    size_t votes;
};

static struct candidate weigh(const uint8_t *const *copies, size_t count, size_t read)
{
    struct candidate candidate = {.read = read, .substance = substance_of(copies[read])};
    for (size_t other = 0; other < count; other++)
        if (other == read || (copies[other] && !memcmp(copies[read], copies[other], SECTOR_SIZE)))
            candidate.votes++;
    return candidate;
}

static bool is_better(struct candidate a, struct candidate b)
{
    return a.substance != b.substance ? a.substance > b.substance : a.votes > b.votes;
}

static enum sector_source judge(const struct sector_vote *vote, struct candidate best, size_t count)
{
    size_t voters = count_ones(vote->voters);
    if (!voters)
        return SECTOR_UNREAD;
    if (best.votes == voters)
        return voters == count ? SECTOR_AGREED : SECTOR_FROM_SOME;

    if (vote->data_differs)
        return 2 * best.votes > count_ones(vote->with_data) ? SECTOR_BY_MAJORITY : SECTOR_DISPUTED;
    bool is_borne_out = best.substance == SUBSTANCE_DATA && best.votes > 1;
    return is_borne_out ? SECTOR_BY_MAJORITY : SECTOR_OVER_FILLER;
}

static bool differ_in_one_bit(const uint8_t *a, const uint8_t *b)
{
    unsigned bits = 0;
    for (size_t i = 0; i < SECTOR_SIZE && bits <= 1; i++)
        bits += count_ones(a[i] ^ b[i]);
    return bits == 1;
}

/* Whether most reads have filler, from which the data of the winner of VOTE differs in only one
 * bit. That is more likely a wrong bit than a gap. WINNER then gets one of those reads. */
static bool is_filler_with_wrong_bit(const uint8_t *const *copies, size_t count,
                                     struct sector_vote vote, size_t *winner)
{
    for (size_t read = 0; read < count; read++)
        if (copies[read] && differ_in_one_bit(copies[read], copies[vote.winner]) &&
            2 * weigh(copies, count, read).votes > count_ones(vote.voters)) {
            *winner = read;
            return true;
        }
    return false;
}

struct sector_vote vote_on_sector(const uint8_t *const *copies, size_t count)
{
    struct sector_vote vote = {0};
    struct candidate best = {0};
    for (size_t read = 0; read < count; read++) {
        if (!copies[read])
            continue;
        struct candidate candidate = weigh(copies, count, read);
        vote.voters |= 1U << read;
        if (candidate.substance == SUBSTANCE_DATA)
            vote.with_data |= 1U << read;
        if (is_better(candidate, best))
            best = candidate;
    }

    vote.winner = best.read;
    vote.data_differs = best.votes < count_ones(vote.with_data);
    vote.source = judge(&vote, best, count);

    if (vote.source == SECTOR_OVER_FILLER &&
        is_filler_with_wrong_bit(copies, count, vote, &vote.winner)) {
        vote.source = SECTOR_DISPUTED;
        vote.with_data = 0;
    }
    return vote;
}
