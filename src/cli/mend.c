#include "cli/cli.h"

#include "base/interrupt.h"
#include "host/outdir.h"
#include "recover/loose.h"
#include "recover/spool.h"

#include <ctype.h>
#include <sys/resource.h>

/* What is kept from one file to the next. */
struct job {
    struct arguments *arguments;
    const char *folder;
    struct loose_files offered; /* With --like. */
    struct loose_files files;
    path_list inputs;    /* The paths of both, and then NULL. */
    string_list written; /* The names of the copies so far. */
};

static void job_close(struct job *job)
{
    loose_files_close(&job->offered);
    loose_files_close(&job->files);
    free((void *)job->inputs.items);
    string_list_free(&job->written);
}

bool open_offered(const struct arguments *arguments, struct loose_files *offered, struct error *err)
{
    if (!flag_value(arguments, "like"))
        return true;
    if (!loose_files_reserve(offered, arguments->given.count, err))
        return false;
    vec_each (flag, &arguments->given)
        if (equal(flag->name, "like") && !loose_files_add_donor(offered, flag->value, err))
            return false;
    return true;
}

/* The format that the extension of PATH promises, or NULL. */
static const struct format *promised_format(const char *path)
{
    const char *dot = strrchr(base_name(path), '.');
    uint8_t extension[SHORT_EXTENSION_SIZE] = {' ', ' ', ' '};
    for (size_t i = 0; dot && dot[i + 1] && i < sizeof extension; i++)
        extension[i] = (uint8_t)toupper((uint8_t)dot[i + 1]);
    return dot ? format_of_extension(extension) : NULL;
}

static bool is_taken(const struct job *job, const char *name)
{
    vec_each (written, &job->written)
        if (equal(*written, name))
            return true;
    return false;
}

/* The file's own name, with the format's extension if it has another, and with a number before it
 * if two files from different folders share that name. */
static char *name_copy(const struct job *job, const char *path, const struct format *format,
                       struct error *err)
{
    bool is_named = promised_format(path) == format;
    const char *dot = is_named ? "" : ".";
    const char *extension = is_named ? "" : format->extension;
    char *name = format_string(err, "%s%s%s", base_name(path), dot, extension);
    for (size_t number = 2; name && is_taken(job, name); number++) {
        free(name);
        name = format_string(err, "%zu-%s%s%s", number, base_name(path), dot, extension);
    }
    return name;
}

static bool write_bytes(void *context, uint64_t offset, const uint8_t *data, size_t size,
                        enum health worst, struct error *err)
{
    (void)worst;
    return not_interrupted(err) && store_write(context, offset, data, size, err);
}

static bool write_copy(const struct job *job, const struct mending *mending, const char *name,
                       struct error *err)
{
    AUTO(spool_close) struct spool spool = {0};
    struct run run;
    uint64_t size;
    if (!spool_add(&spool, mending, &run, &size, err))
        return false;

    struct content copy = spool_content(&spool, &run, size);
    struct output_rules rules = output_rules_for(job->arguments, job->inputs.items);
    AUTO(close_descriptor) int folder = outdir_open(job->folder, err);
    AUTO(output_close) struct output output = {0};
    AUTO_FREE struct batch *buffer = folder < 0 ? NULL : allocate(1, sizeof *buffer, err);
    struct health_summary health = {0};
    bool done = buffer && output_open_at(&output, folder, name, rules, err) &&
                content_stream(&copy, buffer, write_bytes, &output.store, &health, err) &&
                output_commit(&output, err);
    return done || fail_within(err, "%s", job->folder);
}

static void announce(const struct job *job, const struct loose_file *file,
                     const struct mending *mending, const char *name)
{
    if (mending->seconds > 0)
        print_line("%s: %s/%s plays for %.1f seconds; %s", file->path, job->folder, name,
                   mending->seconds, mending->method);
    else
        print_line("%s: %s/%s is %d%% original; %s", file->path, job->folder, name,
                   (int)(100 * mending->original), mending->method);
}

struct attempt {
    bool has_copy;
    const char *obstacle;
};

static bool mend_as(struct job *job, const struct loose_file *file, const struct format *format,
                    struct attempt *attempt, struct error *err)
{
    AUTO_FREE donor_list donors = {0};
    if (!loose_files_offer(&job->offered, format, &donors, err) ||
        !loose_files_offer(&job->files, format, &donors, err))
        return false;

    AUTO(mending_free)
    struct mending mending = {.source = &file->content,
                              .health = &(struct health_summary){.worst = HEALTH_GOOD},
                              .donors = donors.items,
                              .donor_count = donors.count};
    if (!mending_run(&mending, format, err))
        return false;
    attempt->has_copy = mending.head.count > 0;
    attempt->obstacle = mending.obstacle ? mending.obstacle : attempt->obstacle;
    if (!attempt->has_copy)
        return true;

    if (!string_list_take(&job->written, name_copy(job, file->path, format, err), err) ||
        !write_copy(job, &mending, *vec_last(&job->written), err))
        return false;
    announce(job, file, &mending, *vec_last(&job->written));
    return true;
}

/* A file whose head was overwritten is known by its name alone. If that says nothing either, as
 * with a camera's temporary file, each format is tried. */
static bool try_formats(struct job *job, const struct loose_file *file, struct attempt *attempt,
                        struct error *err)
{
    const struct format *own = file->measurement.format;
    const struct format *likely = own && own->mend ? own : promised_format(file->path);
    if (likely || own)
        return !likely || !likely->mend || mend_as(job, file, likely, attempt, err);

    const struct format *format;
    for (size_t i = 0; !attempt->has_copy && (format = format_at(i)); i++)
        if (format->mend && !mend_as(job, file, format, attempt, err))
            return false;
    return true;
}

static bool note_blank_sector(void *context, uint64_t offset, const uint8_t *data, size_t size,
                              enum health worst, struct error *err)
{
    (void)offset;
    (void)worst;
    bool *has_blank = context;
    for (size_t at = 0; !*has_blank && at + SECTOR_SIZE <= size; at += SECTOR_SIZE)
        *has_blank = is_blank(data + at, SECTOR_SIZE);
    return not_interrupted(err);
}

/* Measuring a film misses a hole in its AAC sound or at the very end of a slice. A film that has
 * blank sectors is therefore sifted, though they are most often padding. */
static bool may_be_damaged(const struct loose_file *file, bool *is_suspect, struct error *err)
{
    *is_suspect = !loose_file_is_whole(file);
    if (*is_suspect || !file->measurement.format->lends_settings)
        return true;

    AUTO_FREE struct batch *buffer = allocate(1, sizeof *buffer, err);
    struct health_summary health = {0};
    return buffer &&
           content_stream(&file->content, buffer, note_blank_sector, is_suspect, &health, err);
}

static enum status mend_file(struct job *job, const struct loose_file *file)
{
    const struct format *format = file->measurement.format;
    struct attempt attempt = {0};
    struct error err;
    bool is_suspect;
    if (!may_be_damaged(file, &is_suspect, &err))
        return failed(job->arguments, file->path, &err);

    /* A film that measures as whole is not to fail for want of FFmpeg. */
    bool is_whole = loose_file_is_whole(file);
    if (is_suspect && !try_formats(job, file, &attempt, &err) && !(is_whole && err.code == ELIBACC))
        return failed(job->arguments, file->path, &err);
    if (attempt.has_copy)
        return EXIT_DONE;

    if (is_whole && !attempt.obstacle) {
        print_line("%s: nothing was found wrong with this %s file, so it has no copy", file->path,
                   format->name);
        return EXIT_DONE;
    }

    if (attempt.obstacle)
        complain("%s: it cannot be mended: %s", file->path, attempt.obstacle);
    else if (format && !format->mend)
        complain("%s: it is damaged, but ssmfs cannot mend %s files", file->path, format->name);
    else
        complain("%s: nothing in it could be mended%s", file->path,
                 job->offered.count
                     ? ""
                     : "; a whole file from the same device, given with --like, may help");
    return EXIT_DAMAGE;
}

static bool list_inputs(struct job *job, struct error *err)
{
    const struct arguments *arguments = job->arguments;
    for (size_t i = 0; i < job->offered.count; i++)
        if (!vec_push(&job->inputs, err, job->offered.items[i].path))
            return false;
    for (int i = 0; i < arguments->count; i++)
        if (!vec_push(&job->inputs, err, arguments->operands[i]))
            return false;
    return vec_push(&job->inputs, err, NULL);
}

/* A folder of photographs has more files than a process may open by default. */
static void allow_many_open_files(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

static enum status run(struct arguments *arguments)
{
    const char *folder = flag_value(arguments, "into");
    AUTO(job_close)
    struct job job = {.arguments = arguments, .folder = folder ? folder : "mended"};
    struct error err;
    allow_many_open_files();
    if (!open_offered(arguments, &job.offered, &err) || !list_inputs(&job, &err) ||
        !loose_files_reserve(&job.files, (size_t)arguments->count, &err))
        return failed(arguments, NULL, &err);

    /* All are opened first, since the whole ones among them are donors. One failure does not cost
     * the other files their copies. */
    enum status status = EXIT_DONE;
    for (int i = 0; i < arguments->count && not_interrupted(&err); i++)
        if (!loose_files_add(&job.files, arguments->operands[i], &err))
            status = failed(arguments, arguments->operands[i], &err);
    for (size_t i = 0; i < job.files.count && not_interrupted(&err); i++) {
        enum status own = mend_file(&job, &job.files.items[i]);
        status = MAX(status, own);
    }
    return status;
}

const struct command mend_command = {
    .name = "mend",
    .operands = "FILE...",
    .summary = "make viewable copies of broken photographs, films and recordings",
    .description =
        "Mends files that you already have, as recover does with those on a card: a JPEG with "
        "holes or without its header, an MP4 or QuickTime film that was cut off or damaged, and a "
        "WAV or an AVI that was never closed. Each copy is written to the folder mended, under the "
        "file's own name. No FILE is ever changed.\n"
        "A file that has lost its header or its index may have to borrow from a whole one that "
        "the same device made in the same mode. Name that with --like. Whole files among the FILEs "
        "are tried too. Films need FFmpeg's libraries.\n"
        "Exits 1 if a damaged file could not be mended.",
    .example = "ssmfs mend GH010002.MP4 --like GH010001.MP4",
    .flags = FLAGS(FLAG_LIKE, OPTION("into", "DIR", "write the copies there (default: mended)"),
                   FLAG_FORCE),
    .least = 1,
    .most = ANY_NUMBER,
    .makes_output = true,
    .run = run,
};
