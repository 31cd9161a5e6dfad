#include "cli/cli.h"

#include "reader/dumping.h"

#include <signal.h>
#include <unistd.h>

static bool gives_raw_pages(const struct attached_reader *reader)
{
    return reader->kind != READER_ORDINARY;
}

/* Adds WORD so that a shell takes it as one operand. */
static void add_operand(struct text *command, const char *word, const char *ending)
{
    static const char plain[] =
        "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789+,-./_";
    const char *quote = word[strspn(word, plain)] ? "'" : "";
    text_printf(command, " %s%s", quote, word[0] == '-' ? "./" : "");
    for (const char *at = word; *at; at++) {
        if (*at == '\'')
            text_add_string(command, "'\\''");
        else
            text_add(command, at, 1);
    }
    text_printf(command, "%s%s", ending, quote);
}

/* Direct reading keeps one bad sector from failing its neighbours in the kernel's cache. */
static void print_ddrescue(const struct attached_reader *reader, const char *out)
{
    AUTO_FREE struct text command = {0};
    text_printf(&command, "ddrescue -d -r3 %s", reader->name);
    add_operand(&command, out, "");
    add_operand(&command, out, MAPFILE_ENDING);
    if (!command.failed)
        print_line("  %s", text_string(&command));
}

static void print_reader(const struct attached_reader *reader)
{
    if (gives_raw_pages(reader))
        print_line("%-13s %s: raw pages", reader->name, reader->title);
    else if (reader->size)
        print_line("%-13s %s: sectors only, %s", reader->name, reader->title,
                   size_text(reader->size).text);
    else
        print_line("%-13s %s: sectors only, no card", reader->name, reader->title);
}

/* Prints the reader, and if it is an ordinary one with a card, how to copy that to OUT. */
static void print_with_advice(const struct attached_reader *reader, const char *out)
{
    print_reader(reader);
    if (!gives_raw_pages(reader) && reader->size)
        print_ddrescue(reader, out);
}

static enum status list_readers(const reader_list *readers)
{
    vec_each (reader, readers)
        print_with_advice(reader, "card.img");
    if (!readers->count)
        puts("No card reader is attached.");
    return EXIT_DONE;
}

/* For COUNT ordinary readers. */
static enum status advise(const struct attached_reader *readers, size_t count, const char *out)
{
    bool has_card = false;
    for (size_t i = 0; i < count; i++) {
        print_with_advice(&readers[i], out);
        has_card |= readers[i].size > 0;
    }
    fflush(stdout);

    complain("an ordinary reader gives no raw pages; %s",
             has_card ? "unmount the card, and copy its sectors with ddrescue as shown"
                      : "put a card in, and this prints the command that copies its sectors");
    if (has_card && access(out, F_OK) == 0)
        complain("warning: %s exists already, and ddrescue would write into it", out);
    return EXIT_FAILED;
}

static void terminate(int number)
{
    (void)number;
    kill(getpid(), SIGTERM);
}

/* No signal that can be caught may end the program while it has the reader. These become SIGTERM,
 * which is held until the dump has stopped tidily. A closed pipe is only an error of output. */
static void divert_signals(void)
{
    static const int fatal[] = {SIGQUIT, SIGALRM, SIGUSR1, SIGUSR2, SIGXCPU};
    for (size_t i = 0; i < COUNT_OF(fatal); i++)
        if (signal(fatal[i], terminate) == SIG_IGN)
            signal(fatal[i], SIG_IGN);
    signal(SIGPIPE, SIG_IGN);
}

/* That driver has been on the card since it was put in, so this can only limit the harm. */
static bool warn_of_sm_ftl(const struct attached_reader *reader, struct error *err)
{
    AUTO(string_list_free) string_list disks = {0};
    if (!reader_find_disks(reader, &disks, err))
        return false;
    vec_each (disk, &disks)
        if (strncmp(*disk, "smblk", strlen("smblk")) == 0)
            complain("warning: Linux's sm_ftl has this card as /dev/%s, and erases one of any two "
                     "rival blocks; blacklist it before you put in another card",
                     *disk);
    return true;
}

static void print_count(uint64_t count, const char *noun, const char *meaning)
{
    if (count)
        printf("%9" PRIu64 " %s%s %s\n", count, noun, plural(count), meaning);
}

static enum status report(const struct dump_file *file, const struct dump_result *result)
{
    uint64_t pages = geometry_physical_sectors(file->geometry);
    bool is_strange = !result->has_addresses && !file->geometry->is_rom;
    print_count(pages - result->pages_unread, "page", "in the dump");
    print_count(result->pages_combined, "page", "combined from reads that differed");
    print_count(result->pages_doubtful, "page", "left in doubt between the reads, and marked");
    print_count(result->pages_damaged, "sector", "damaged; `ssmfs check` says in which files");
    print_count(result->pages_unread, "page", "unread");

    if (result->pages_unread)
        print_line("%s" MAPFILE_ENDING
                   " lists what is unread, and the same command tries that again.",
                   file->replaced_path ? file->replaced_path : file->path);
    if (is_strange)
        puts("No block has an address. Either the card is erased or in a format of its own, or "
             "the reader garbles it.");
    return is_strange || result->pages_unread || result->pages_damaged || result->pages_doubtful
               ? EXIT_DAMAGE
               : EXIT_DONE;
}

struct job {
    const struct attached_reader *attached;
    uint32_t most_reads;
    struct reader reader;
    struct dump_file file;
    bool has_begun; /* the file is a dump of this card */
    struct dump_result result;
};

static bool read_card(struct job *job, struct progress *progress, struct error *err)
{
    struct reader *reader = &job->reader;
    bool is_resumed = job->file.store.is_open;
    if (!warn_of_sm_ftl(job->attached, err) || !reader_open(reader, job->attached, err))
        return false;
    print_line("%s (%s): %s", job->attached->title, job->attached->name,
               reader_card_title(reader).text);
    fflush(stdout);

    if (!dumping_prepare(reader, &job->file, progress, err))
        return false;
    job->has_begun = true;
    progress_end(progress);
    if (is_resumed) {
        uint64_t unread = dump_file_count_unread(&job->file);
        print_line("Resuming %s, which lacks %" PRIu64 " page%s.", job->file.path, unread,
                   plural(unread));
        fflush(stdout);
    }
    return dumping_run(reader, &job->file, job->most_reads, &job->result, progress, err);
}

static enum status dump(struct arguments *arguments, const struct attached_reader *attached,
                        uint32_t most_reads)
{
    struct job job = {.attached = attached, .most_reads = most_reads};
    struct error err;
    divert_signals();
    bool is_open =
        dump_file_open(&job.file, arguments->operands[0], output_rules_for(arguments, NULL), &err);
    bool done = is_open && read_card(&job, &arguments->progress, &err);
    bool is_handed_back = reader_close(&job.reader);
    progress_end(&arguments->progress);

    enum status status = done ? report(&job.file, &job.result)
                              : failed(arguments, is_open ? attached->name : NULL, &err);
    if (!done && job.has_begun)
        complain("%s keeps what was read, and the same command goes on from there", job.file.path);
    if (!done && job.has_begun && job.file.replaced_path)
        complain("%s has not been replaced yet", job.file.replaced_path);
    if (!is_handed_back)
        complain("warning: the kernel's driver did not take the reader back; plug it in again");
    dump_file_close(&job.file);
    return status;
}

static enum status choose_and_dump(struct arguments *arguments, const reader_list *readers,
                                   uint32_t most_reads)
{
    const char *name = flag_value(arguments, "from");
    const struct attached_reader *chosen = name ? reader_called(readers, name) : readers->items;
    if (!chosen && name) {
        complain("%s is not a card reader that is attached; `ssmfs dump --list` shows those", name);
        return EXIT_FAILED;
    }
    if (!chosen) {
        complain("no card reader is attached");
        return EXIT_FAILED;
    }

    /* Those that give raw pages are listed first. */
    if (!gives_raw_pages(chosen))
        return advise(chosen, name ? 1 : readers->count, arguments->operands[0]);
    if (!name && readers->count > 1 && gives_raw_pages(&readers->items[1])) {
        complain("several readers give raw pages; choose one of `ssmfs dump --list` with --from");
        return EXIT_FAILED;
    }
    return dump(arguments, chosen, most_reads);
}

static enum status run(struct arguments *arguments)
{
    AUTO_FREE reader_list readers = {0};
    struct error err;
    uint32_t most_reads = DEFAULT_READS;
    bool lists = flag_value(arguments, "list");
    if (arguments->count != (lists ? 0 : 1)) {
        complain("usage: ssmfs dump OUT, or ssmfs dump --list");
        return EXIT_FAILED;
    }
    if (!flag_number(arguments, "reads", 2, MAX_READS, &most_reads, &err) ||
        !readers_find(&readers, &err))
        return failed(arguments, NULL, &err);
    return lists ? list_readers(&readers) : choose_and_dump(arguments, &readers, most_reads);
}

const struct command dump_command = {
    .name = "dump",
    .operands = "OUT | --list",
    .summary = "read a SmartMedia or xD card into a raw dump",
    .description =
        "Reads every page of a card, with its spare area, through one of the few readers that "
        "hand those over: an Alauda (Olympus MAUSB-10, Fujifilm DPC-R1), a SanDisk SDDR-09 or one "
        "of its relatives, or /dev/mtdN. That needs root as a rule. For an ordinary reader it "
        "prints the ddrescue command to use instead.\n"
        "It has not met a physical reader. It was tested with emulated ones, which Linux's own "
        "drivers accept.\n"
        "It only reads, and knows no command that erases or programs. It refuses a card that is "
        "mounted, and hands the reader back to the kernel's driver afterwards. It also refuses a "
        "card if it cannot show that the reader's addresses reach the right pages.\n"
        "A block that fails its ECC is read again, and the reads are combined as by `ssmfs merge`. "
        "What stays unread is listed in OUT.map. After an error or an interrupt, OUT keeps what "
        "was read, and the same command goes on with it if the card is the same. A dump that "
        "is to replace a file is called OUT.part until its end. The exit status is 1 if "
        "anything is unread, damaged or in doubt.\n"
        "Keep the desktop from mounting the card. With /dev/mtdN, blacklist Linux's sm_ftl before "
        "the card goes in, since it erases one of two rival blocks as soon as it attaches.",
    .example = "sudo ssmfs dump card.raw",
    .flags =
        FLAGS(SWITCH("list", "show the readers that are attached, and touch none"),
              OPTION("from", "READER", "the reader to use, as --list names it"),
              OPTION("reads", "N", "read a block at most this often, from 2 to 16 (default: 7)"),
              SWITCH("force", "replace an existing output once the card has been read")),
    .most = 1,
    .makes_output = true,
    .run = run,
};
