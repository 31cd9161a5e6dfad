#include "cli/cli.h"

#include "host/medium.h"
#include "host/outdir.h"
#include "recover/optional.h"
#include "report/report.h"

#include <fcntl.h>

bool visit_deleted(const struct opened *opened,
                   void (*visit)(void *context, const char *path, const char *short_name,
                                 const struct file_entry *entry),
                   void *context, struct error *err)
{
    AUTO(recovery_close) struct recovery recovery = {0};
    if (!recovery_run(&recovery, opened, (struct recovery_options){.reach = REACH_ENTRIES}, err))
        return false;

    /* A recovered file's path begins with the folder of its origin, which is left out. */
    vec_each (file, &recovery.files)
        if (file->origin == ORIGIN_DELETED)
            visit(context, strchr(file->path, '/') + 1, file->short_name, &file->entry);
    return true;
}

static bool check_vacant(const char *path, bool force, struct error *err)
{
    AUTO(close_descriptor) int folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0)
        return errno == ENOENT || fail_errno(err, "cannot use the folder %s", path);
    return force || outdir_is_empty(folder) ||
           fail(err, EEXIST,
                "%s is not empty; name a new folder, or add --force to write into this one", path);
}

/* New files would take the very clusters in which the lost ones lie. */
static bool check_elsewhere(const char *folder, const char *input, struct error *err)
{
    return !folder_lies_on(folder, input) ||
           fail(err, EINVAL,
                "the folder %s is on this very card, and writing there would destroy the files "
                "that are to be recovered; choose a folder on another disk",
                folder);
}

/* The most that the files can add up to, if no two share their bytes. */
static uint64_t bytes_held(const struct card *card)
{
    const uint64_t step = 16 * MIB / SECTOR_SIZE;
    uint64_t held = 0;
    for (uint64_t first = 0; first < card->disk->sectors; first += step) {
        uint64_t count = MIN(step, card->disk->sectors - first);
        if (!disk_is_hole(card->disk, first, count))
            held += count * SECTOR_SIZE;
    }
    return held;
}

/* Before the card is read, nothing but its size says how much it will yield. The word "warning" is
 * kept for what the reports have too, and they say nothing of the host. */
static void warn_if_card_is_larger(const struct card *card, const char *folder)
{
    uint64_t room = folder_free_bytes(folder);
    uint64_t held = bytes_held(card);
    if (room < held)
        complain("the disk of %s may be too small: it has %s free, and the card can hold "
                 "up to %s of files. Choose another disk, or ask for less with --only",
                 folder, size_text(room).text, size_text(held).text);
}

static void warn_if_files_are_larger(const struct recovery *recovery, const char *folder)
{
    uint64_t room = folder_free_bytes(folder);
    uint64_t total = 0;
    vec_each (file, &recovery->files)
        total += recovered_known_size(file);
    if (room < total)
        complain("the files that were found add up to %s, but the disk of %s has only %s "
                 "free",
                 size_text(total).text, folder, size_text(room).text);
}

static void print_summary(const struct recovery *recovery, const char *folder)
{
    printf("%-8s %8s %11s %8s\n", "", state_name(STATE_INTACT), state_name(STATE_UNVERIFIED),
           state_name(STATE_DAMAGED));
    for (enum origin origin = 0; origin < ORIGINS; origin++)
        if (origin == ORIGIN_LIVE || recovery_count(recovery, origin, STATES))
            printf("%-8s %8zu %11zu %8zu\n", origin_name(origin),
                   recovery_count(recovery, origin, STATE_INTACT),
                   recovery_count(recovery, origin, STATE_UNVERIFIED),
                   recovery_count(recovery, origin, STATE_DAMAGED));

    size_t mended = 0;
    vec_each (file, &recovery->files)
        if (file->mended.path)
            mended++;
    if (mended)
        print_line("%zu viewable cop%s in %s/mended.", mended, mended == 1 ? "y is" : "ies are",
                   folder);
    if (recovery->lost.count)
        print_line("%zu more file%s could not be recovered: only the name is left.",
                   recovery->lost.count, plural(recovery->lost.count));
    if (recovery->files_left_out)
        print_line("--only left out %zu file%s.", recovery->files_left_out,
                   plural(recovery->files_left_out));
    if (recovery->effort_ran_out)
        print_line("The search was cut short. To search for longer, run it again with a higher "
                   "--effort (up to 100), and name a new folder.");
    print_line("%zu file%s written; see %s/report.html", recovery->files.count,
               plural(recovery->files.count), folder);
}

/* Says, before the long work begins, what limits the recovery of this card. */
static bool explain(const struct opened *opened, struct error *err)
{
    AUTO(findings_free) struct findings containers = {0};
    image_diagnose(opened->card.image, &containers);
    vec_each (finding, &containers.list)
        complain("%s: %s", opened->card.path, finding->text);

    const struct card *card = &opened->card;
    if (card_is_shuffled(card))
        complain("%s: this is a physical dump without spare areas: its blocks are shuffled and "
                 "have no addresses or ECC, so only photographs can be pieced together. If you "
                 "still have the card, dump it again with " NANDDUMP_COMMAND,
                 card->path);
    else if (is_foreign(opened) && !opened->foreign.is_blank)
        complain("%s: %s", card->path, opened->trouble.text);
    else if (!has_volume(opened) && !opened->foreign.is_blank)
        complain("%s: no FAT or exFAT volume was found, so files can only be carved", card->path);
    else if (has_volume(opened) && opened->source != LAYOUT_BOOT_SECTOR)
        complain("%s: the MBR or boot sector is gone; the layout comes from %s", card->path,
                 layout_source_text(opened));
    return findings_check(&containers, err);
}

static void say_what_is_left(const char *folder, size_t written, size_t wanted, bool was_empty)
{
    complain("%s: the recovery is unfinished, and has no report.json: %zu of %zu file%s written%s",
             folder, written, wanted, wanted == 1 ? " was" : "s were",
             was_empty ? "" : ", and any others there are from before");
}

/* The files that no output may replace, and then NULL. */
static bool list_inputs(const struct recovery *recovery, path_list *inputs, struct error *err)
{
    const struct loose_files *offered = recovery->options.offered;
    for (const char *const *path = recovery->opened->card.reserved.items; path && *path; path++)
        if (!vec_push(inputs, err, *path))
            return false;
    for (size_t i = 0; i < offered->count; i++)
        if (!vec_push(inputs, err, offered->items[i].path))
            return false;
    return vec_push(inputs, err, NULL);
}

/* Writes the files and the reports to the folder PATH. It reports a failure itself. */
static bool write_out(struct arguments *arguments, struct recovery *recovery, const char *path)
{
    struct error err;
    AUTO(close_descriptor) int folder = outdir_open(path, &err);
    if (folder < 0) {
        failed(arguments, path, &err);
        return false;
    }

    AUTO_FREE path_list inputs = {0};
    if (!list_inputs(recovery, &inputs, &err)) {
        failed(arguments, path, &err);
        return false;
    }

    struct output_rules rules = output_rules_for(arguments, inputs.items);
    struct write_outcome outcome;
    bool was_empty = outdir_is_empty(folder);
    bool done = recovery_write(recovery, folder, rules, &outcome, &err);

    vec_each (warning, &recovery->warnings.list)
        complain("warning: %s", warning->text);
    if (done && outcome.times_refused)
        complain("%s: " TIMES_REFUSED "; the reports have them", path);
    if (!done)
        failed(arguments, path, &err);
    if (!done && outcome.has_begun)
        say_what_is_left(path, outcome.files_written, recovery->files.count, was_empty);
    return done;
}

static enum status run(struct arguments *arguments)
{
    AUTO(opened_close) struct opened opened = {0};
    AUTO(loose_files_close) struct loose_files offered = {0};
    AUTO(recovery_close) struct recovery recovery = {0};
    struct recovery_options options = {.effort = DEFAULT_EFFORT,
                                       .offered = &offered,
                                       .skips_mending = true,
                                       .defers_verdicts = true,
                                       .skips_hash = flag_value(arguments, "no-hash"),
                                       .progress = &arguments->progress};
    const char *image = arguments->operands[0], *path = arguments->operands[1];
    struct error err;
    arguments->read.volume.salvage = true;

    if (!flag_number(arguments, "effort", 0, MOST_EFFORT, &options.effort, &err) ||
        !flag_size(arguments, "max-output", &options.max_output, &err) ||
        !selection_parse(&options.only, flag_value(arguments, "only"), &err) ||
        !check_elsewhere(path, image, &err) || !open_offered(arguments, &offered, &err) ||
        !check_vacant(path, flag_value(arguments, "force"), &err) ||
        !open_to_examine(arguments, &opened, &err))
        return failed(arguments, image, &err);

    if (!explain(&opened, &err))
        return failed(arguments, image, &err);
    warn_if_card_is_larger(&opened.card, path);
    if (!recovery_run(&recovery, &opened, options, &err) ||
        (!recovery.files.count && !recovery.files_left_out && !check_recognised(&opened, &err)))
        return failed(arguments, image, &err);

    warn_if_files_are_larger(&recovery, path);
    if (!write_out(arguments, &recovery, path))
        return EXIT_FAILED;

    print_summary(&recovery, path);
    return recovery.checked.findings.damage || recovery_count(&recovery, ORIGINS, STATE_DAMAGED)
               ? EXIT_DAMAGE
               : EXIT_DONE;
}

const struct command recover_command = {
    .name = "recover",
    .operands = "IMAGE DIR",
    .summary = "get back every file that a card still holds",
    .description =
        "Searches IMAGE for every file that can still be found, and writes them to the new folder "
        "DIR. IMAGE is never changed. Open DIR/report.html afterwards.\n"
        "The files go to the folders live, deleted, orphan, stale and carved. It also "
        "puts fragmented photographs and clips back together, and writes viewable "
        "copies of damaged ones to mended. A film that was cut off gets a copy that "
        "plays, if FFmpeg's libraries are installed. report.html and "
        "report.json say of each file whether it is intact, unverified or damaged. "
        "report.dfxml, SHA256SUMS and timeline.body, for mactime, are written too.\n"
        "The card is read about twice: once to search it, and once to write the files, which "
        "appear in DIR one by one. If the run is stopped they stay, beside an empty file named "
        "THIS-RECOVERY-IS-INCOMPLETE. DIR must not be on the card itself.\n"
        "--only takes kinds (photos, films, sound, documents, other) and origins (live, deleted, "
        "orphan, stale, carved), with commas between them. With both, a file must match both: "
        "--only photos,deleted,carved gives the photographs that are deleted or carved. Mending "
        "then borrows only from those files, and from any that --like names.\n"
        "Exits 1 if the card or any recovered file is damaged.",
    .example = "ssmfs recover card.raw rescued",
    .flags = FLAGS(
        OPTION("effort", "N", "how long to search for pieces of files, from 0 to 100 (default: 3)"),
        OPTION("only", "LIST", "write only the files of these kinds or origins"),
        SWITCH("no-hash", "do not compute the SHA-256 of the image, which saves some time"),
        FLAG_LIKE, FLAG_MAX_OUTPUT, SWITCH("force", "write into a folder that is not empty")),
    .least = 2,
    .most = 2,
    .reads_image = true,
    .makes_output = true,
    .run = run,
};
