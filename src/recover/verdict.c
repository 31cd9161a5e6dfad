/* Each recovered file's state. The rule leans one way: when in doubt, it is not intact. */
#include "base/interrupt.h"
#include "base/parallel.h"
#include "recover/search.h"

/* Even numbers of wrong bits show as unreadable, and about as many odd ones pass for corrected. A
 * card with more than one of the first for so many of the second has too many false corrections. */
enum { CORRECTIONS_PER_FAILURE = 50 };

struct bench {
    struct recovery *recovery;
    bool corrections_are_credible;
    bool has_ecc;
};

static bool read_whole(struct find *find, struct batch *batch, struct error *err)
{
    struct sha256_ctx context;
    sha256_init(&context);
    for (uint64_t offset = 0; offset < find->content.size; offset += BATCH_BYTES) {
        size_t size = MIN(BATCH_BYTES, find->content.size - offset),
               count = divide_up(size, SECTOR_SIZE);
        if (!not_interrupted(err) ||
            !content_read_sectors(&find->content, offset / SECTOR_SIZE, count, batch->data,
                                  batch->health, err) ||
            !summary_add(&find->health, offset, find->content.size, batch->health, count, err))
            return false;
        if (!offset && size >= MEDIA_HEAD_SIZE)
            find->format = media_recognise(batch->data);
        sha256_update(&context, size, batch->data);
    }
    size_t extra = find_size(find) - find->content.size;
    if (!find_read(find, find->content.size, extra, batch->data, NULL, err))
        return false;
    sha256_update(&context, extra, batch->data);
    find->digest = digest_finish(&context);
    struct byte_range rest = {find->content.size,
                              find->entry.size - MIN(find->entry.size, find->content.size),
                              HEALTH_MISSING};
    return !find->cut_short || !rest.length || vec_push(&find->health.damaged, err, rest);
}

static const char *why_damaged(const struct find *find, enum verdict verdict)
{
    if (health_is_lost_in_file(find->health.worst))
        return "some of its sectors are unreadable or missing";
    if (find->cut_short)
        return "its end is missing";
    if (verdict == VERDICT_INVALID && find->health.sectors[HEALTH_UNMAPPED])
        return "a block of it is gone";
    if (verdict == VERDICT_INVALID && find->basis != EXTENT_FROM_FAT)
        return "its content is not valid";
    return NULL;
}

static bool distrusts_corrections(const struct bench *bench, const struct find *find,
                                  enum verdict verdict)
{
    const uint64_t *sectors = find->health.sectors;
    if (!sectors[HEALTH_CORRECTED] && !sectors[HEALTH_CORRECTED_TWICE])
        return false;
    /* A JPEG survives a few wrong bits, so its validity proves less than a PNG's checksums. */
    bool vouched =
        verdict == VERDICT_PROVEN && (find->format == MEDIA_PNG || bench->corrections_are_credible);
    return !vouched && (verdict == VERDICT_INVALID || sectors[HEALTH_CORRECTED_TWICE] ||
                        !bench->corrections_are_credible);
}

static const char *why_unverified(const struct bench *bench, const struct find *find,
                                  struct measurement measurement)
{
    const uint64_t *sectors = find->health.sectors;
    bool proven = measurement.verdict == VERDICT_PROVEN && measurement.length == find->content.size;
    if (sectors[HEALTH_SUSPECT] || distrusts_corrections(bench, find, measurement.verdict))
        return "a correction in it may be false";
    if (sectors[HEALTH_CONTESTED])
        return "a rival copy of one of its blocks differs";
    if (sectors[HEALTH_UNMAPPED] && !proven)
        return "a block of it is unmapped, and was read as FF";
    if (find->basis != EXTENT_FROM_FAT && !proven)
        return measurement.verdict == VERDICT_PROVEN
                   ? "nothing vouches for the bytes after its end marker"
                   : "its extent was inferred, and its content cannot prove it";
    if (find->in_doubt)
        return find->basis == EXTENT_REASSEMBLED
                   ? "it was pieced together, and the evidence is not conclusive"
                   : "where it ends was inferred";
    if (measurement.verdict == VERDICT_INVALID && !bench->has_ecc)
        return "its content is not valid, and no ECC vouches for it";
    return NULL;
}

static bool judge(void *context, size_t index, void *batch, struct error *err)
{
    const struct bench *bench = context;
    struct find *find = &bench->recovery->finds.items[index];
    struct measurement measurement = {0};
    if (!read_whole(find, batch, err))
        return false;
    bool beyond_doubt =
        find->basis == EXTENT_FROM_FAT && find->health.worst == HEALTH_GOOD && bench->has_ecc;
    if (!beyond_doubt && !find->cut_short &&
        !media_measure(content_source(&find->content), &measurement, err))
        return false;
    /* A first sector that is wrong takes the signature with it. */
    if (!beyond_doubt && find->content.size && find->health.worst != HEALTH_GOOD &&
        measurement.format == MEDIA_NONE &&
        media_of_extension(find->entry.name + BASE_SIZE) == MEDIA_JPEG)
        measurement.verdict = VERDICT_INVALID;
    find->miscorrected = measurement.verdict == VERDICT_INVALID &&
                         distrusts_corrections(bench, find, measurement.verdict);
    find->reason = why_damaged(find, measurement.verdict);
    find->state = STATE_DAMAGED;
    if (!find->reason) {
        find->reason = why_unverified(bench, find, measurement);
        find->state = find->reason ? STATE_UNVERIFIED : STATE_INTACT;
    }
    return true;
}

static int by_digest_then_merit(const void *left, const void *right)
{
    const struct find *a = left, *b = right;
    int order = strcmp(a->digest.hex, b->digest.hex);
    if (!order)
        order = a->has_entry != b->has_entry ? COMPARE(b->has_entry, a->has_entry)
                                             : COMPARE(a->origin, b->origin);
    return order ? order : strcmp(a->path, b->path);
}

/* A file with an entry of its own is kept even if another has the same bytes. */
static void drop_duplicates(struct recovery *recovery)
{
    size_t kept = 0;
    vec_sort(&recovery->finds, by_digest_then_merit);
    vec_each (find, &recovery->finds) {
        bool repeats = kept && equal(find->digest.hex, recovery->finds.items[kept - 1].digest.hex);
        if (repeats && (!find->has_entry || find->origin == ORIGIN_STALE))
            find_free(find);
        else
            recovery->finds.items[kept++] = *find;
    }
    recovery->finds.count = kept;
}

/* A wrecked boot sector or FAT says little about the bits of files. */
static bool corrections_are_credible(const struct recovery *recovery)
{
    uint64_t failures = 0;
    vec_each (blemish, &recovery->checkup.blemishes)
        if (blemish->health == HEALTH_UNREADABLE &&
            blemish->sector >= recovery->opened->volume.layout.data_start)
            failures += blemish->count;
    return failures * CORRECTIONS_PER_FAILURE <= recovery->checkup.sectors[HEALTH_CORRECTED];
}

bool judge_finds(struct recovery *recovery, struct error *err)
{
    const struct card *card = &recovery->opened->card;
    struct bench bench = {recovery, corrections_are_credible(recovery),
                          card_has_ftl(card) && card->ftl.ecc != ECC_OFF};
    struct progress *progress = recovery->options.progress;
    progress_begin(progress, "Verifying", recovery->finds.count);
    if (!parallel_run((struct parallel_job){recovery->finds.count, judge, &bench,
                                            sizeof(struct batch), 0, progress},
                      err))
        return false;
    drop_duplicates(recovery);
    return true;
}
