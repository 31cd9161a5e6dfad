#include "recover/verdict.h"
#include "recover/files.h"

#include "base/parallel.h"
#include "recover/measure.h"

/* Even numbers of wrong bits show as unreadable, and about as many odd ones pass for corrected. A
 * card with more than one of the first for so many of the second has too many false corrections. */
enum { CORRECTIONS_PER_FAILURE = 50 };

/* What may follow the last frame of a stream: tags that we do not know, and padding. */
enum { LONGEST_TRAILER = 2048 };

/* What was learnt of a file's content. */
struct inspection {
    struct measurement measurement;
    bool has_ecc, has_stuck_bits, corrections_are_credible;
    bool proven;         /* to its last byte */
    bool breaks_promise; /* of its extension */
    bool shows_damage;   /* as opposed to being misnamed */
    bool has_unchecked_cell;
};

const char *evidence_name(enum evidence evidence)
{
    static const char *const names[EVIDENCES] = {
        [EVIDENCE_IMAGE] = "image",           [EVIDENCE_DECODES] = "decodes",
        [EVIDENCE_CORRECTION] = "correction", [EVIDENCE_ECC] = "ecc-and-chain",
        [EVIDENCE_CHECKSUM] = "checksum",
    };
    return names[evidence];
}

const char *evidence_text(enum evidence evidence)
{
    static const char *const texts[EVIDENCES] = {
        [EVIDENCE_IMAGE] = "nothing confirms its bytes",
        [EVIDENCE_DECODES] = "it decodes from start to end",
        [EVIDENCE_CORRECTION] = "the card's ECC corrected an error",
        [EVIDENCE_ECC] = "the card's ECC found no error",
        [EVIDENCE_CHECKSUM] = "its own checksums match",
    };
    return texts[evidence];
}

const char *recovered_reason(const struct recovered *file)
{
    /* The gravest comes first. A reason with two doubts needs both. */
    static const char misnamed[] =
        "it does not hold what its extension promises, so it is misnamed or was written over";
    static const struct {
        unsigned doubt;
        const char *text;
    } reasons[] = {
        {.doubt = DOUBT_LOST_SECTORS, .text = "some of its sectors are unreadable or missing"},
        {.doubt = DOUBT_CUT_SHORT, .text = "its end is missing"},
        {.doubt = DOUBT_BLOCK_GONE, .text = "a block of the chip that held part of it is gone"},
        {.doubt = DOUBT_INVALID, .text = "its content is not valid for its file format"},
        {.doubt = DOUBT_HOLES,
         .text = "parts of it are blank, or hold bytes that cannot belong to it"},
        {.doubt = DOUBT_CORRECTION,
         .text =
             "the ECC may have corrected it wrongly, or one of its sectors is marked as doubtful"},
        {.doubt = DOUBT_RIVAL, .text = "the card has two different versions of a part of it"},
        {.doubt = DOUBT_UNMAPPED,
         .text = "no block of the chip holds one part of it, so that part was read as blank"},
        {.doubt = DOUBT_UNFINISHED,
         .text = "the recording was cut off before it was closed, so its end had to be guessed"},
        {.doubt = DOUBT_NAME | DOUBT_EXTENT, .text = misnamed},
        {.doubt = DOUBT_NAME | DOUBT_FREED, .text = misnamed},
        {.doubt = DOUBT_NAME | DOUBT_TRAILER, .text = misnamed},
        {.doubt = DOUBT_REUSED, .text = "a later file may have been written over part of it"},
        {.doubt = DOUBT_TRAILER,
         .text = "it has extra bytes after its end marker, and they cannot be checked"},
        {.doubt = DOUBT_CHAIN,
         .text = "the card's record of where it lies is in doubt, and its content cannot prove "
                 "that these are the right bytes"},
        {.doubt = DOUBT_EXTENT,
         .text = "the card no longer records where all of it lies, and its content cannot prove "
                 "that these are the right bytes"},
        {.doubt = DOUBT_FREED,
         .text = "its space was free for other files to use, and its content cannot prove that "
                 "none did"},
        {.doubt = DOUBT_JOINS,
         .text =
             "it was put together from pieces, and it is not certain that all are the right ones"},
        {.doubt = DOUBT_END, .text = "its end had to be guessed"},
        {.doubt = DOUBT_UNCHECKED,
         .text =
             "the picture decodes, but part of its metadata or finest detail cannot be checked"},
        {.doubt = DOUBT_CONTENT,
         .text = "its content is not valid, and the image has no ECC to show whether it was "
                 "written that way"},
        {.doubt = DOUBT_NAME,
         .text = "it does not hold what its extension promises, and the image has no ECC to show "
                 "whether it was written that way"},
        {.doubt = DOUBT_INNER,
         .text = "it may be only a thumbnail, a frame or some other part of a larger file"},
    };

    for (size_t i = 0; i < COUNT_OF(reasons); i++)
        if ((file->doubts & reasons[i].doubt) == reasons[i].doubt)
            return reasons[i].text;
    return NULL;
}

/* macOS keeps a file's attributes in a second one, named ._NAME. */
static const struct format *promised_format(const struct recovered *file)
{
    if (!file->has_entry || !file->content.size || strncmp(base_name(file->path), "._", 2) == 0)
        return NULL;
    return file->entry.promised;
}

/* A file without its signature has lost it, if it starts blank or ends as the format does. */
static bool has_lost_signature(const struct recovered *file, const struct format *promised,
                               bool *lost, struct error *err)
{
    struct ending usual = promised->ending ? promised->ending() : (struct ending){0};
    uint8_t head[FORMAT_HEAD_SIZE], tail[sizeof usual.bytes];
    uint64_t size = file->content.size;
    *lost = false;
    if (size < sizeof head)
        return true;
    if (!content_read(&file->content, 0, sizeof head, head, NULL, err) ||
        !content_read(&file->content, size - usual.size, usual.size, tail, NULL, err))
        return false;
    *lost =
        is_blank(head, sizeof head) || (usual.size && memcmp(tail, usual.bytes, usual.size) == 0);
    return true;
}

/* Draws the conclusions from the file's measurement. */
static bool inspect(const struct recovered *file, struct inspection *seen, struct error *err)
{
    const struct format *promised = promised_format(file);
    const struct measurement *measurement = &seen->measurement;
    bool exact =
        verdict_is_valid(measurement->verdict) && measurement->length == file->content.size;
    seen->proven =
        exact && measurement->verdict == VERDICT_PROVEN && measurement->parts == PARTS_WHOLE;
    seen->breaks_promise = promised && measurement->format != promised && !exact;
    bool stops_early = measurement->format && measurement->format->ends_unmarked &&
                       !measurement->end_is_marked &&
                       measurement->length + LONGEST_TRAILER < file->content.size;
    seen->shows_damage = measurement->verdict == VERDICT_INVALID ||
                         measurement->verdict == VERDICT_FLAWED ||
                         measurement->parts == PARTS_BROKEN || stops_early;
    if (seen->breaks_promise && !measurement->format &&
        !has_lost_signature(file, promised, &seen->shows_damage, err))
        return false;

    /* Nothing can have been written over a live file that lies in one run. */
    bool has_no_chain = !extent_is_chained(file->basis) &&
                        !(file->origin == ORIGIN_LIVE && file->basis == EXTENT_CONTIGUOUS);
    if (!seen->proven || !(has_no_chain || file->has_former_extent))
        return true;
    return format_has_unchecked_cell(measurement->format, &file->content, file->cell_bytes,
                                     &seen->has_unchecked_cell, err);
}

static bool has_checksum(const struct inspection *seen)
{
    return seen->proven && seen->measurement.format->scrutiny == SCRUTINY_CHECKSUM;
}

/* A picture survives a few wrong bits, so that it decodes settles only the likelier doubt. */
static bool distrusts_corrections(const struct recovered *file, const struct inspection *seen)
{
    const uint64_t *sectors = file->health.sectors;
    if (!sectors[HEALTH_CORRECTED] && !sectors[HEALTH_CORRECTED_TWICE])
        return false;
    if (!seen->corrections_are_credible || seen->shows_damage)
        return true;
    return sectors[HEALTH_CORRECTED_TWICE] && seen->measurement.verdict != VERDICT_PROVEN;
}

static unsigned doubts_of_sectors(const struct recovered *file, const struct inspection *seen)
{
    const uint64_t *sectors = file->health.sectors;
    unsigned doubts = health_is_lost_in_file(file->health.worst) ? DOUBT_LOST_SECTORS : 0;
    if (has_checksum(seen))
        return doubts;
    if (sectors[HEALTH_SUSPECT] || distrusts_corrections(file, seen))
        doubts |= DOUBT_CORRECTION;
    if (sectors[HEALTH_CONTESTED])
        doubts |= DOUBT_RIVAL;
    if (sectors[HEALTH_UNMAPPED] && !seen->proven)
        doubts |= seen->shows_damage ? DOUBT_BLOCK_GONE : DOUBT_UNMAPPED;
    return doubts;
}

/* An empty file has no bytes that a false correction in its entry could misplace. */
static bool trusts_entry(const struct recovered *file, const struct inspection *seen)
{
    if (file->entry_health == HEALTH_GOOD || !file->entry.size)
        return true;
    return file->entry_health == HEALTH_CORRECTED && seen->corrections_are_credible;
}

static enum doubt doubt_of_unproven_extent(const struct recovered *file)
{
    if (file->has_former_extent)
        return DOUBT_FREED;
    return file->has_chain ? DOUBT_CHAIN : DOUBT_EXTENT;
}

static unsigned doubts_of_place(const struct recovered *file, const struct inspection *seen)
{
    enum verdict verdict = seen->measurement.verdict;
    unsigned doubts = file->cut_short ? DOUBT_CUT_SHORT : 0;
    bool is_recorded = extent_is_recorded(file->basis) && trusts_entry(file, seen);
    if (file->is_unfinished || (verdict == VERDICT_UNFINISHED && !is_recorded))
        return DOUBT_UNFINISHED;

    if (file->may_be_part || (seen->measurement.may_be_inner && file->origin == ORIGIN_CARVED))
        doubts |= DOUBT_INNER;
    if (verdict == VERDICT_INVALID && file->basis != EXTENT_FROM_FAT)
        doubts |= DOUBT_INVALID;
    if (!is_recorded && !seen->proven && verdict == VERDICT_PROVEN &&
        seen->measurement.parts == PARTS_WHOLE)
        doubts |= DOUBT_TRAILER;
    else if (!is_recorded && !seen->proven)
        doubts |= doubt_of_unproven_extent(file);
    if (!is_recorded && seen->breaks_promise)
        doubts |= DOUBT_NAME;
    if (file->is_contested && !has_checksum(seen))
        doubts |= DOUBT_REUSED;
    if (file->in_doubt)
        doubts |= file->basis == EXTENT_REASSEMBLED ? DOUBT_JOINS : DOUBT_END;
    if (seen->has_unchecked_cell)
        doubts |= DOUBT_UNCHECKED;
    return doubts;
}

/* Where an ECC vouches for the sectors, odd content is what was written, and so raises no doubt. */
static unsigned doubts_of_content(const struct inspection *seen)
{
    if (seen->has_ecc)
        return 0;
    if (seen->shows_damage)
        return DOUBT_CONTENT;
    if (seen->measurement.verdict == VERDICT_UNFINISHED)
        return DOUBT_UNFINISHED;
    return seen->breaks_promise ? DOUBT_NAME : 0;
}

static enum evidence evidence_for(const struct recovered *file, const struct inspection *seen)
{
    if (has_checksum(seen))
        return EVIDENCE_CHECKSUM;
    bool has_ecc_and_chain =
        seen->has_ecc && extent_is_recorded(file->basis) && !(file->doubts & DOUBTS_OF_PLACE);
    if (has_ecc_and_chain && file->health.worst == HEALTH_GOOD)
        return seen->has_stuck_bits ? EVIDENCE_CORRECTION : EVIDENCE_ECC;
    if (has_ecc_and_chain && health_is_corrected(file->health.worst))
        return EVIDENCE_CORRECTION;
    return seen->measurement.verdict == VERDICT_PROVEN ? EVIDENCE_DECODES : EVIDENCE_IMAGE;
}

static bool date_by_content(const struct recovery *recovery, struct recovered *file,
                            struct error *err)
{
    enum time_zone zone = recovery->opened->card.options.volume.zone;
    struct tm wall;
    if (file->has_entry || !file->format)
        return true;
    if (!format_read_time(file->format, &file->content, &wall, err))
        return false;

    /* It is rounded as an entry's is, so that a file has one time with or without its entry. */
    if (wall.tm_year)
        file->entry.modified = dos_time_unpack(dos_time_pack(zone, clock_join(zone, wall)));
    return true;
}

/* Decoding is slow, and can add nothing to a sound chain of sectors that pass their ECC. */
static bool needs_inspection(const struct recovered *file, const struct inspection *seen)
{
    bool is_beyond_doubt = seen->has_ecc && file->basis == EXTENT_FROM_FAT &&
                           file->health.worst == HEALTH_GOOD && trusts_entry(file, seen);
    return !is_beyond_doubt && !file->cut_short;
}

/* Reads the whole file, and measures it on the way if it is known beforehand to need that. */
static bool read_and_inspect(struct recovery *recovery, struct file_stream *stream,
                             struct inspection *seen, struct error *err)
{
    const struct recovered *file = stream->file;
    struct measurement *found = &seen->measurement;
    bool is_measured_first = needs_inspection(file, seen);
    struct fingerprint expected = {0};
    if (is_measured_first && !recovery_recall(recovery, &file->content, found, &expected) &&
        !format_measure(&stream->view, found, err))
        return false;

    stream->fingerprint.length = expected.length;
    if (!file_stream_finish(stream, err))
        return false;

    /* The card gave the proven bytes earlier, and has now given others. */
    if (stream->fingerprint.crc != expected.crc)
        found->verdict = VERDICT_INVALID;

    /* The health of its sectors is known only now. */
    if (!needs_inspection(file, seen))
        return true;
    if (!is_measured_first && !format_measure(&file->content, found, err))
        return false;
    return inspect(file, seen, err);
}

bool recovery_judge_file(struct recovery *recovery, struct recovered *file, struct batch *batch,
                         struct file_sink sink, struct error *err)
{
    const struct flash *flash = recovery->opened->card.flash;
    struct inspection seen = {.has_ecc = flash && flash->ecc != ECC_OFF,
                              .has_stuck_bits = flash && flash->has_stuck_bits,
                              .corrections_are_credible = recovery->corrections_are_credible};
    struct file_stream stream;
    file_stream_begin(&stream, file, batch, sink);
    if (!read_and_inspect(recovery, &stream, &seen, err) || !date_by_content(recovery, file, err))
        return false;

    file->doubts =
        doubts_of_sectors(file, &seen) | doubts_of_place(file, &seen) | doubts_of_content(&seen);
    file->miscorrected =
        seen.shows_damage && file->basis == EXTENT_FROM_FAT && distrusts_corrections(file, &seen);
    file->shows_damage = seen.shows_damage || seen.breaks_promise;
    file->evidence = evidence_for(file, &seen);
    file->state = file->doubts ? STATE_UNVERIFIED : STATE_INTACT;
    if (file->doubts & DOUBTS_OF_DAMAGE)
        file->state = STATE_DAMAGED;
    return true;
}

bool recovery_judge_again(struct recovery *recovery, struct recovered *file, struct error *err)
{
    AUTO_FREE struct batch *batch = allocate(1, sizeof *batch, err);
    return batch && recovery_judge_file(recovery, file, batch, (struct file_sink){0}, err);
}

int recovered_compare_merit(const struct recovered *a, const struct recovered *b)
{
    if (a->has_entry != b->has_entry)
        return COMPARE(b->has_entry, a->has_entry);
    return a->origin != b->origin ? COMPARE(a->origin, b->origin) : strcmp(a->path, b->path);
}

static int by_digest_then_merit(const void *left, const void *right)
{
    const struct recovered *a = left, *b = right;
    int order = strcmp(a->digest.hex, b->digest.hex);
    if (!order)
        order = recovered_compare_merit(a, b);

    /* Of two that are alike in all else, the one that is in the output stays. */
    return order ? order : COMPARE(b->is_written, a->is_written);
}

void recovery_drop_duplicates(struct recovery *recovery)
{
    size_t kept = 0;
    vec_sort(&recovery->files, by_digest_then_merit);
    vec_each (file, &recovery->files) {
        bool repeats = kept && equal(file->digest.hex, recovery->files.items[kept - 1].digest.hex);
        if (repeats && recovered_may_be_dropped(file))
            recovered_free(file);
        else
            recovery->files.items[kept++] = *file;
    }
    recovery->files.count = kept;
}

/* A wrecked boot sector or FAT says little about the bits of files. */
void recovery_weigh_corrections(struct recovery *recovery)
{
    uint64_t failures = 0;
    vec_each (flaw, &recovery->checked.flaws)
        if (flaw->health == HEALTH_UNREADABLE &&
            flaw->sector >= recovery->opened->layout.grid.data_start)
            failures += flaw->count;
    recovery->corrections_are_credible =
        failures * CORRECTIONS_PER_FAILURE <= recovery->checked.sectors[HEALTH_CORRECTED];
}

static bool judge(void *context, size_t index, void *batch, struct error *err)
{
    struct recovery *recovery = context;
    return recovery_judge_file(recovery, &recovery->files.items[index], batch,
                               (struct file_sink){0}, err);
}

bool recovery_judge_files(struct recovery *recovery, struct error *err)
{
    struct progress *progress = recovery->options.progress;
    struct parallel_job job = {.tasks = recovery->files.count,
                               .run = judge,
                               .context = recovery,
                               .scratch_size = sizeof(struct batch),
                               .progress = progress};
    progress_begin(progress, "Verifying", job.tasks);
    return parallel_run(job, err);
}
