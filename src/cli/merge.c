#include "cli/cli.h"

#include "card/export.h"
#include "flash/smartmedia/merge.h"

static void print_result(const struct merge_result *result)
{
    static const char *const meanings[RESOLUTIONS] = {
        "the same in every read",
        "from a read whose ECC holds",
        "by majority",
        "by the one combination that the ECC accepts",
        "left with one wrong bit, which the ECC corrects",
        "in doubt between two results, and marked",
        "unreadable, and marked"};
    for (enum resolution resolution = 0; resolution < RESOLUTIONS; resolution++)
        if (result->chunks[resolution])
            printf("%9" PRIu64 " chunk%s %s\n", result->chunks[resolution],
                   plural(result->chunks[resolution]), meanings[resolution]);
    if (result->rivals_added)
        printf("The second results are kept in %u rival block%s, for recover to weigh. One more "
               "read would decide.\n",
               result->rivals_added, plural(result->rivals_added));
    if (result->cut_short)
        puts("Every read is cut short, and so is the result.");
}

static bool merge(struct arguments *arguments, struct card *cards, size_t count,
                  struct merge_result *result, struct error *err)
{
    AUTO(exporter_close) struct exporter exporter = {0};
    const char *inputs[2 * MAX_READS + 1] = {NULL};
    struct merge_input reads[MAX_READS];
    for (size_t i = 0, listed = 0; i < count; i++) {
        if (!card_open(&cards[i], arguments->operands[i + 1], &arguments->read, CARD_EXAMINE, err))
            return fail_within(err, "%s", arguments->operands[i + 1]);
        reads[i] = (struct merge_input){cards[i].path, cards[i].flash};
        inputs[listed++] = cards[i].path;
        if (cards[i].spare_path)
            inputs[listed++] = cards[i].spare_path;
    }
    struct export_target target = {.path = arguments->operands[0],
                                   .rules = output_rules_for(arguments, inputs),
                                   .progress = &arguments->progress};
    const struct flash *longest = merge_check_reads(reads, count, err);
    return longest && exporter_open_like(&exporter, target, longest, err) &&
           merge_dumps(reads, count, longest, exporter_output(&exporter), result, err) &&
           exporter_commit(&exporter, err);
}

static enum status run(struct arguments *arguments)
{
    size_t count = (size_t)arguments->count - 1;
    struct merge_result result = {0};
    struct error err;
    AUTO_FREE struct card *cards = allocate(count, sizeof *cards, &err);
    bool done = cards && merge(arguments, cards, count, &result, &err);
    for (size_t i = 0; cards && i < count; i++)
        card_close(&cards[i]);
    if (!done)
        return failed(arguments, NULL, &err);
    print_result(&result);
    return result.cut_short || result.chunks[UNRESOLVED] || result.chunks[UNRESOLVED_TWO_WAYS]
               ? EXIT_DAMAGE
               : EXIT_DONE;
}

const struct command merge_command = {
    .name = "merge",
    .operands = "OUT READ READ...",
    .summary = "combine several reads of one card",
    .description = "Takes each 256-byte chunk from a read whose ECC holds, else by majority, else "
                   "as the one combination of the differing bits that the ECC accepts. What stays "
                   "in doubt is marked invalid, and the exit status is then 1. Takes up to 16 "
                   "reads, and refuses dumps of different cards.",
    .example = "ssmfs merge best.raw read1.raw read2.raw read3.raw",
    .flags = FLAGS(FLAG_FORCE),
    .least = 3,
    .most = 1 + MAX_READS,
    .reads_image = true,
    .makes_output = true,
    .run = run,
};
