#include "repair/shared_gaps.h"

static bool is_trusted(const struct agreed_filler *filler, uint32_t distrusted)
{
    return filler->voters & ~distrusted;
}

static bool doubt(struct shared_gaps *gaps, const struct agreed_filler *filler, struct error *err)
{
    gaps->counts[filler->source] -= filler->bytes.length / SECTOR_SIZE;
    gaps->counts[SECTOR_UNREAD] += filler->bytes.length / SECTOR_SIZE;
    return vec_push(gaps->doubtful, err, filler->bytes);
}

static bool end_stretch(struct shared_gaps *gaps, uint32_t distrusted, struct error *err)
{
    vec_each (filler, &gaps->stretch) {
        if (!is_trusted(filler, distrusted)) {
            if (!doubt(gaps, filler, err))
                return false;
        } else if (filler->some_read_failed && !vec_push(&gaps->undecided, err, *filler)) {
            return false;
        }
    }
    gaps->stretch.count = 0;
    return true;
}

static bool add_data(struct shared_gaps *gaps, const struct sector_vote *vote,
                     bool some_read_failed, struct error *err)
{
    uint32_t with_filler = vote->voters & ~vote->with_data;
    uint32_t distrusted = gaps->filler_before | with_filler;
    if (gaps->matches_failure && !some_read_failed)
        distrusted |= gaps->without_mapfile;

    gaps->gap_fillers |= with_filler;
    gaps->filler_before = with_filler;
    gaps->matches_failure = !some_read_failed;
    return end_stretch(gaps, distrusted, err);
}

static bool continues(const struct agreed_filler *last, const struct agreed_filler *next)
{
    return last->bytes.offset + last->bytes.length == next->bytes.offset &&
           last->voters == next->voters && last->some_read_failed == next->some_read_failed;
}

bool shared_gaps_add(struct shared_gaps *gaps, uint64_t sector, const struct sector_vote *vote,
                     bool some_read_failed, struct error *err)
{
    if (vote->with_data)
        return add_data(gaps, vote, some_read_failed, err);

    gaps->matches_failure &= some_read_failed;
    if (sector_source_is_doubtful(vote->source))
        return true;

    struct agreed_filler filler = {.bytes = {.offset = sector * SECTOR_SIZE, .length = SECTOR_SIZE},
                                   .voters = vote->voters,
                                   .source = vote->source,
                                   .some_read_failed = some_read_failed};
    if (!gaps->stretch.count || !continues(vec_last(&gaps->stretch), &filler))
        return vec_push(&gaps->stretch, err, filler);
    vec_last(&gaps->stretch)->bytes.length += SECTOR_SIZE;
    return true;
}

bool shared_gaps_finish(struct shared_gaps *gaps, struct error *err)
{
    if (!end_stretch(gaps, gaps->filler_before, err))
        return false;
    vec_each (filler, &gaps->undecided)
        if (!is_trusted(filler, gaps->gap_fillers) && !doubt(gaps, filler, err))
            return false;
    return true;
}

void shared_gaps_close(struct shared_gaps *gaps)
{
    free(gaps->stretch.items);
    free(gaps->undecided.items);
}
