/* Each recovered file's state. The rule leans one way: when in doubt, it is not intact. */
#include "base/interrupt.h"
#include "base/parallel.h"
#include "recover/search.h"

/* Even numbers of wrong bits show as unreadable, and about as many odd ones pass for corrected. A
 * card with more than one of the first for so many of the second has too many false corrections. */
enum { CORRECTIONS_PER_FAILURE = 50 };

struct judging {
    struct recovery *recovery;
    bool corrections_are_credible;
    bool has_ecc;
};

struct reading {
    struct recovered *file;
    struct sha256_ctx hash;
};

static bool take_bytes(void *context, uint64_t offset, const uint8_t *data, size_t size,
                       enum health worst, struct error *err)
{
    struct reading *reading = context;
    (void)worst, (void)err;
    if (!offset && size >= FORMAT_HEAD_SIZE)
        reading->file->format = format_recognise(data);
    sha256_update(&reading->hash, size, data);
    return true;
}

static bool read_whole(struct recovered *file, struct batch *batch, struct error *err)
{
    struct reading reading = {.file = file};
    uint64_t size = file->content.size;
    sha256_init(&reading.hash);
    if (!not_interrupted(err) ||
        !content_stream(&file->content, batch, take_bytes, &reading, &file->health, err))
        return false;
    sha256_update(&reading.hash, file->ending.size, file->ending.bytes);
    file->digest = digest_finish(&reading.hash);
    if (!file->cut_short || file->entry.size <= size)
        return true;
    return vec_push(&file->health.damaged, err,
                    (struct byte_range){size, file->entry.size - size, HEALTH_MISSING});
}

static const char *why_damaged(const struct recovered *file, enum verdict verdict)
{
    if (health_is_lost_in_file(file->health.worst))
        return "some of its sectors are unreadable or missing";
    if (file->cut_short)
        return "its end is missing";
    if (verdict == VERDICT_INVALID && file->health.sectors[HEALTH_UNMAPPED])
        return "a block of it is gone";
    if (verdict == VERDICT_INVALID && file->basis != EXTENT_FROM_FAT)
        return "its content is not valid";
    return NULL;
}

static bool distrusts_corrections(const struct judging *judging, const struct recovered *file,
                                  enum verdict verdict)
{
    const uint64_t *sectors = file->health.sectors;
    if (!sectors[HEALTH_CORRECTED] && !sectors[HEALTH_CORRECTED_TWICE])
        return false;
    bool vouched = verdict == VERDICT_PROVEN && (file->format->scrutiny == SCRUTINY_CHECKSUM ||
                                                 judging->corrections_are_credible);
    return !vouched && (verdict == VERDICT_INVALID || sectors[HEALTH_CORRECTED_TWICE] ||
                        !judging->corrections_are_credible);
}

static const char *why_unverified(const struct judging *judging, const struct recovered *file,
                                  struct measurement measurement)
{
    const uint64_t *sectors = file->health.sectors;
    bool proven = measurement.verdict == VERDICT_PROVEN && measurement.length == file->content.size;
    if (sectors[HEALTH_SUSPECT] || distrusts_corrections(judging, file, measurement.verdict))
        return "a correction in it may be false";
    if (sectors[HEALTH_CONTESTED])
        return "a rival copy of one of its blocks differs";
    if (sectors[HEALTH_UNMAPPED] && !proven)
        return "a block of it is unmapped, and was read as FF";
    if (file->basis != EXTENT_FROM_FAT && !proven)
        return measurement.verdict == VERDICT_PROVEN
                   ? "nothing vouches for the bytes after its end marker"
                   : "its extent was inferred, and its content cannot prove it";
    if (file->in_doubt)
        return file->basis == EXTENT_REASSEMBLED
                   ? "it was pieced together, and the evidence is not conclusive"
                   : "where it ends was inferred";
    if (measurement.verdict == VERDICT_INVALID && !judging->has_ecc)
        return "its content is not valid, and no ECC vouches for it";
    return NULL;
}

static bool judge(void *context, size_t index, void *batch, struct error *err)
{
    const struct judging *judging = context;
    struct recovered *file = &judging->recovery->files.items[index];
    struct measurement measurement = {0};
    if (!read_whole(file, batch, err))
        return false;
    bool beyond_doubt =
        file->basis == EXTENT_FROM_FAT && file->health.worst == HEALTH_GOOD && judging->has_ecc;
    if (!beyond_doubt && !file->cut_short && !format_measure(&file->content, &measurement, err))
        return false;
    /* A first sector that is wrong takes the signature with it. */
    const struct format *promised = format_of_extension(file->entry.name + BASE_SIZE);
    bool lost_signature =
        !measurement.format && promised && promised->scrutiny == SCRUTINY_DECODING;
    if (lost_signature && file->content.size && file->health.worst != HEALTH_GOOD)
        measurement.verdict = VERDICT_INVALID;
    file->miscorrected = measurement.verdict == VERDICT_INVALID &&
                         distrusts_corrections(judging, file, measurement.verdict);
    file->reason = why_damaged(file, measurement.verdict);
    file->state = STATE_DAMAGED;
    if (!file->reason) {
        file->reason = why_unverified(judging, file, measurement);
        file->state = file->reason ? STATE_UNVERIFIED : STATE_INTACT;
    }
    return true;
}

static int by_digest_then_merit(const void *left, const void *right)
{
    const struct recovered *a = left, *b = right;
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
    vec_sort(&recovery->files, by_digest_then_merit);
    vec_each (file, &recovery->files) {
        bool repeats = kept && equal(file->digest.hex, recovery->files.items[kept - 1].digest.hex);
        if (repeats && (!file->has_entry || file->origin == ORIGIN_STALE))
            recovered_free(file);
        else
            recovery->files.items[kept++] = *file;
    }
    recovery->files.count = kept;
}

/* A wrecked boot sector or FAT says little about the bits of files. */
static bool corrections_are_credible(const struct recovery *recovery)
{
    uint64_t failures = 0;
    vec_each (flaw, &recovery->checked.flaws)
        if (flaw->health == HEALTH_UNREADABLE &&
            flaw->sector >= recovery->opened->volume.layout.data_start)
            failures += flaw->count;
    return failures * CORRECTIONS_PER_FAILURE <= recovery->checked.sectors[HEALTH_CORRECTED];
}

bool judge_files(struct recovery *recovery, struct error *err)
{
    const struct card *card = &recovery->opened->card;
    struct judging judging = {recovery, corrections_are_credible(recovery),
                              card_map(card) && card->flash->ecc != ECC_OFF};
    struct progress *progress = recovery->options.progress;
    progress_begin(progress, "Verifying", recovery->files.count);
    if (!parallel_run((struct parallel_job){recovery->files.count, judge, &judging,
                                            sizeof(struct batch), 0, progress},
                      err))
        return false;
    drop_duplicates(recovery);
    return true;
}
