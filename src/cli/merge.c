#include "cli/cli.h"

#include "card/export.h"
#include "flash/smartmedia/merge.h"
#include "repair/merge_plain.h"
#include "repair/verify.h"

_Static_assert((int)MAX_READS <= (int)MOST_VOTERS, "every read must have a vote");

struct merging {
    struct card cards[MAX_READS]; /* one for each read */
    size_t count;
    VEC(const char *) inputs; /* the files of all the reads, which no output may replace */
    struct exporter exporter;
};

static void merging_close(struct merging *merging)
{
    for (size_t i = 0; i < merging->count; i++)
        card_close(&merging->cards[i]);
    free((void *)merging->inputs.items);
    exporter_close(&merging->exporter);
}

static void print_counts(const uint64_t *counts, const char *const *meanings, size_t kinds,
                         const char *noun)
{
    for (size_t i = 0; i < kinds; i++)
        if (counts[i])
            printf("%9" PRIu64 " %s%s %s\n", counts[i], noun, plural(counts[i]), meanings[i]);
}

/* MODEL is the read whose format the output has. */
static bool verify_raw(struct merging *merging, const struct flash *model,
                       struct dump_checksum meant, struct error *err)
{
    AUTO(opened_close) struct opened copy = {0};
    const struct card *source = merging->cards;
    while (source->flash != model)
        source++;
    return reopen_dump(&merging->exporter, source, dump_kind_of(model), &copy, err) &&
           verify_pages(&copy, meant, err);
}

static bool merge_raw(struct merging *merging, struct export_target target, bool *is_whole,
                      struct error *err)
{
    static const char *const meanings[RESOLUTIONS] = {
        [RESOLVED_AGREED] = "the same in every read",
        [RESOLVED_CLEAN_COPY] = "taken from a read that agrees with its ECC",
        [RESOLVED_MAJORITY] = "decided by a majority of the reads",
        [RESOLVED_COMBINATION] = "decided as the only mix of the reads that the ECC accepts",
        [RESOLVED_CORRECTABLE] = "left with one wrong bit, which the ECC corrects",
        [UNRESOLVED_TWO_WAYS] = "in doubt, and marked so: the reads allow more than one result",
        [UNRESOLVED] = "still unreadable, and marked as invalid"};

    struct exporter *exporter = &merging->exporter;
    struct merge_input reads[MAX_READS];
    struct merge_result result = {0};
    for (size_t i = 0; i < merging->count; i++)
        reads[i] =
            (struct merge_input){.name = merging->cards[i].path, .flash = merging->cards[i].flash};
    const struct flash *longest = merge_check_reads(reads, merging->count, err);
    if (!longest || !exporter_open_like(exporter, target, longest, err) ||
        !merge_dumps(reads, merging->count, longest, exporter_output(exporter), &result, err) ||
        !verify_raw(merging, longest, result.written, err) || !exporter_commit(exporter, err))
        return false;

    print_counts(result.chunks, meanings, RESOLUTIONS, "chunk");
    if (result.rivals_added)
        printf("The other possible results are kept in %u rival block%s, so that `ssmfs recover` "
               "can choose by the files' content. One more read would decide.\n",
               result.rivals_added, plural(result.rivals_added));
    if (result.cut_short)
        puts("Every read is cut short, and so is the result.");
    *is_whole =
        !result.cut_short && !result.chunks[UNRESOLVED] && !result.chunks[UNRESOLVED_TWO_WAYS];
    return true;
}

static bool merge_images(struct merging *merging, struct export_target target, bool *is_whole,
                         struct error *err)
{
    static const char *const meanings[SECTOR_SOURCES] = {
        [SECTOR_AGREED] = "the same in every read",
        [SECTOR_FROM_SOME] = "taken from the only reads that have them",
        [SECTOR_BY_MAJORITY] = "decided by a majority of the reads",
        [SECTOR_OVER_FILLER] = "with data that no second read confirms, listed in the mapfile",
        [SECTOR_DISPUTED] = "on which the reads disagree, listed in the mapfile",
        [SECTOR_UNREAD] = "in no read, and listed in the mapfile"};

    uint64_t sectors[SECTOR_SOURCES] = {0};
    target.format = DUMP_LOGICAL;
    if (!exporter_open(&merging->exporter, target, err) ||
        !merge_plain(merging->cards, merging->count, &merging->exporter, sectors, err) ||
        !exporter_commit(&merging->exporter, err))
        return false;

    print_counts(sectors, meanings, SECTOR_SOURCES, "sector");
    *is_whole =
        !sectors[SECTOR_OVER_FILLER] && !sectors[SECTOR_DISPUTED] && !sectors[SECTOR_UNREAD];
    return true;
}

static bool open_reads(struct arguments *arguments, struct merging *merging, struct error *err)
{
    if (arguments->read.mapfile && !equal(arguments->read.mapfile, "none"))
        return fail(err, EINVAL,
                    "--mapfile cannot be used here, since each read needs its own mapfile; put "
                    "each beside its read, with .map added to the read's name");
    for (int i = 1; i < arguments->count; i++) {
        struct card *card = &merging->cards[merging->count++];
        if (!card_open(card, arguments->operands[i], &arguments->read, CARD_EXAMINE, err))
            return fail_within(err, "%s", arguments->operands[i]);
        for (const char *const *path = card->reserved.items; *path; path++)
            if (!vec_push(&merging->inputs, err, *path))
                return false;
    }
    return vec_push(&merging->inputs, err, NULL);
}

static bool are_all_plain(const struct merging *merging)
{
    for (size_t i = 0; i < merging->count; i++)
        if (merging->cards[i].flash)
            return false;
    return true;
}

/* The output gets the .card file of the first read that has one. */
static const struct card *source_of_identity(const struct merging *merging)
{
    for (size_t i = 0; i < merging->count; i++)
        if (merging->cards[i].has_identity_file)
            return &merging->cards[i];
    return NULL;
}

static enum status run(struct arguments *arguments)
{
    AUTO(merging_close) struct merging merging = {0};
    struct error err;
    if (!open_reads(arguments, &merging, &err))
        return failed(arguments, NULL, &err);

    struct export_target target = {.path = arguments->operands[0],
                                   .rules = output_rules_for(arguments, merging.inputs.items),
                                   .source = source_of_identity(&merging),
                                   .progress = &arguments->progress};
    bool is_whole;
    bool done = are_all_plain(&merging) ? merge_images(&merging, target, &is_whole, &err)
                                        : merge_raw(&merging, target, &is_whole, &err);
    if (!done)
        return failed(arguments, NULL, &err);
    return is_whole ? EXIT_DONE : EXIT_DAMAGE;
}

const struct command merge_command = {
    .name = "merge",
    .operands = "OUT READ READ...",
    .summary = "combine several reads of one card",
    .description =
        "A failing card often gives different errors each time that it is read. This combines up "
        "to 16 images of one card into a better one, OUT. Images of different cards are refused.\n"
        "Plain images are merged one sector at a time, with the help of the mapfile beside each. "
        "Zeros, and other filler that a tool wrote in place of what it could not read, never "
        "outvote data. Sectors that no read has, or that stay in doubt, are listed in OUT.map.\n"
        "Raw dumps are merged 256 bytes at a time. Those bytes come from a read in which they "
        "agree with their error-correcting code (ECC). If there is none, the majority of the reads "
        "decides each bit. Failing that, ssmfs tries the combinations of the bits that differ, and "
        "takes the only one that the ECC accepts. What stays in doubt is marked as invalid or "
        "suspect.\n"
        "Exits 1 if anything is still unreadable or in doubt.",
    .example = "ssmfs merge best.raw read1.raw read2.raw read3.raw",
    .flags = FLAGS(FLAG_FORCE),
    .least = 3,
    .most = 1 + MAX_READS,
    .reads_image = true,
    .makes_output = true,
    .run = run,
};
