#include "copy/extract.h"

#include "base/bounds.h"
#include "base/parallel.h"

#include <fcntl.h>
#include <pthread.h>
#include <unistd.h>

enum { RANGES_LISTED = 8, GROUP_FILES = 32, GROUP_BYTES = 1 << 20 };

/* Files of one folder that one thread copies in a row. */
struct group {
    size_t first, count;
    uint64_t bytes;
};

/* A node's name in the output. Finding it may take a trial on the host, so it is found once. */
struct host_name {
    char *text; /* NULL for the root, and for a node that is not on the way to any output */
    bool was_refused;
};

struct job {
    const struct extraction *extraction;
    int root;
    node_list files, folders;
    VEC(struct group) groups;
    struct host_name *names; /* by the index of a node */
    pthread_mutex_t lock;    /* for the findings */
    _Atomic size_t files_written;
    _Atomic bool times_refused;
};

static bool add_node(struct job *job, struct node *node, struct error *err)
{
    if (node->is_folder)
        return vec_push(&job->folders, err, node);

    const struct group *last = job->groups.count ? vec_last(&job->groups) : NULL;
    bool joins = last && last->count < GROUP_FILES && last->bytes < GROUP_BYTES &&
                 job->files.items[last->first]->parent == node->parent;
    if ((!joins && !vec_push(&job->groups, err, (struct group){.first = job->files.count})) ||
        !vec_push(&job->files, err, node))
        return false;
    vec_last(&job->groups)->count++;
    vec_last(&job->groups)->bytes += node_size_held(node);
    return true;
}

static bool list_nodes(struct job *job, const node_list *tops, struct error *err)
{
    const struct volume *volume = job->extraction->volume;
    AUTO_FREE uint64_t *listed =
        allocate(bitmap_words(volume_node_count(volume)), sizeof *listed, err);
    uint64_t total = 0;
    if (!listed)
        return false;

    vec_each (top, tops)
        for (struct node *node = *top; node; node = node_walk(*top, node)) {
            if (!bitmap_get(listed, node->index) && !add_node(job, node, err))
                return false;
            bitmap_put(listed, node->index, true);
        }

    vec_each (group, &job->groups)
        total += group->bytes;
    return check_output_limit(total, job->extraction->max_output,
                              volume->disk->sectors * SECTOR_SIZE, err);
}

/* Names NODE and the folders above it, as far as they have no name yet. */
static bool fit_names_up_from(struct job *job, const struct node *node, struct error *err)
{
    for (; node->parent && !job->names[node->index].text; node = node->parent) {
        struct host_name *fitted = &job->names[node->index];
        AUTO_FREE struct text name = {0};
        add_host_name(&name, node->name, node->slot);
        fitted->text = text_check(&name, err) ? outdir_fit(job->root, name.items, err) : NULL;
        if (!fitted->text)
            return false;
        fitted->was_refused = !equal(fitted->text, name.items);
    }
    return true;
}

static bool fit_names(struct job *job, struct error *err)
{
    job->names = allocate(volume_node_count(job->extraction->volume), sizeof *job->names, err);
    if (!job->names)
        return false;

    vec_each (folder, &job->folders)
        if (!fit_names_up_from(job, *folder, err))
            return false;
    vec_each (file, &job->files)
        if (!fit_names_up_from(job, *file, err))
            return false;
    return true;
}

/* Where a node goes, below the output folder. */
static char *place_of(const struct job *job, const struct node *node, struct error *err)
{
    const char *names[MAX_FOLDER_DEPTH + 2];
    size_t depth = 0;
    for (; node->parent && depth < COUNT_OF(names); node = node->parent)
        names[depth++] = job->names[node->index].text;

    struct text path = {0};
    while (depth--)
        text_printf(&path, "%s%s", names[depth], depth ? "/" : "");
    return text_take(&path, err);
}

static int open_folder(const struct job *job, const struct node *folder, struct error *err)
{
    AUTO_FREE char *path = place_of(job, folder, err);
    return path ? outdir_descend(job->root, path, strlen(path), err) : -1;
}

static void report(struct job *job, const struct node *node, enum severity severity,
                   const char *what)
{
    AUTO_FREE struct text path = {0};
    node_add_path(node, &path);
    pthread_mutex_lock(&job->lock);
    findings_add(job->extraction->findings, LAYER_FILES, severity, "%s: %s", text_string(&path),
                 what);
    job->extraction->findings->failed |= path.failed;
    pthread_mutex_unlock(&job->lock);
}

static bool report_health(struct job *job, const struct node *node,
                          const struct health_summary *summary, bool written, struct error *err)
{
    AUTO_FREE struct text what = {0};
    if (summary->damaged.count) {
        text_add_string(&what, "bytes ");
        summary_describe(summary, ", ", RANGES_LISTED, &what);
        text_add_string(&what, written ? "; written as read"
                                       : "; left out (--salvage writes the best bytes)");
        report(job, node, SEVERITY_DAMAGE, text_string(&what));
    } else if (summary->sectors[HEALTH_UNMAPPED]) {
        report(job, node, SEVERITY_WARNING, "some of its blocks are unmapped, and read as FF");
    }
    return text_check(&what, err);
}

static bool write_bytes(void *output, uint64_t offset, const uint8_t *data, size_t size,
                        enum health worst, struct error *err)
{
    (void)worst;
    return store_write(&((struct output *)output)->store, offset, data, size, err);
}

static bool report_refused_name(struct job *job, const struct node *node, struct error *err)
{
    const struct host_name *name = &job->names[node->index];
    if (!name->was_refused)
        return true;

    AUTO_FREE char *note =
        format_string(err, "the output's file system refuses this name; written as %s", name->text);
    if (note)
        report(job, node, SEVERITY_WARNING, note);
    return note;
}

/* With --force, a file that was there before could pass for the one that is left out. It may be the
 * only good copy, so it stays. */
static void report_earlier_file(struct job *job, int folder, const char *name,
                                const struct node *node)
{
    struct stat status;
    if (fstatat(folder, name, &status, AT_SYMLINK_NOFOLLOW) == 0)
        report(job, node, SEVERITY_WARNING,
               "the output's file of this name is from before, and was not replaced");
}

static bool finish_file(struct job *job, struct output *output, const struct node *node,
                        struct error *err)
{
    struct file_entry entry = node_entry(node);
    enum time_zone zone = node->volume->options.zone;
    struct timespec accessed = file_time_spec(file_time_or(entry.accessed, entry.modified), zone);
    struct timespec modified = file_time_spec(entry.modified, zone);
    if (!set_file_times(output->store.fd, accessed, modified, &job->times_refused, err) ||
        !output_publish(output, err))
        return false;

    job->files_written++;
    return true;
}

static bool copy_file(struct job *job, int folder, const struct node *node, struct batch *batch,
                      struct error *err)
{
    AUTO(output_close) struct output output = {0};
    AUTO_FREE struct health_summary summary = {0};
    const char *name = job->names[node->index].text;
    if (!report_refused_name(job, node, err) ||
        !output_open_at(&output, folder, name, job->extraction->rules, err))
        return false;
    if (!node_stream(node, batch, write_bytes, &output, &summary, err)) {
        if (err->code != EACCES)
            return fail_within(err, "%s", name);
        report(job, node, SEVERITY_DAMAGE, "it lies in a hidden protection zone; left out");
        report_earlier_file(job, folder, name, node);
        return true;
    }

    bool wanted = job->extraction->salvage || !health_is_lost_in_file(summary.worst);
    if (wanted && !finish_file(job, &output, node, err))
        return false;
    if (!report_health(job, node, &summary, wanted, err))
        return false;
    if (!wanted)
        report_earlier_file(job, folder, name, node);
    return true;
}

static bool copy_group(void *context, size_t task, void *batch, struct error *err)
{
    struct job *job = context;
    const struct group *group = &job->groups.items[task];
    AUTO(close_descriptor)
    int folder = open_folder(job, job->files.items[group->first]->parent, err);
    for (size_t i = 0; folder >= 0 && i < group->count; i++)
        if (!copy_file(job, folder, job->files.items[group->first + i], batch, err))
            return false;
    return folder >= 0;
}

/* So that a refusal comes before anything is written. */
static bool check_vacant(const struct job *job, struct error *err)
{
    vec_each (file, &job->files) {
        AUTO_FREE char *path = place_of(job, *file, err);
        if (!path || !output_is_allowed(job->root, path, job->extraction->rules, err))
            return false;
    }
    return true;
}

/* Backwards, so that making an empty folder does not change its parent's time afterwards. */
static bool finish_folders(struct job *job, struct error *err)
{
    for (size_t i = job->folders.count; i-- > 0;) {
        const struct node *node = job->folders.items[i];
        struct timespec time =
            file_time_spec(node_entry(node).modified, node->volume->options.zone);
        struct error cause;
        AUTO(close_descriptor) int folder = open_folder(job, node, err);
        if (folder < 0 || !report_refused_name(job, node, err))
            return false;
        if (node->parent && !set_file_times(folder, time, time, &job->times_refused, err))
            return false;
        if (!folder_is_whole(node, &cause))
            report(job, node, SEVERITY_DAMAGE, cause.text);
    }
    return true;
}

static void job_close(struct job *job)
{
    for (size_t i = 0; job->names && i < volume_node_count(job->extraction->volume); i++)
        free(job->names[i].text);
    free(job->names);
    free((void *)job->files.items);
    free((void *)job->folders.items);
    free(job->groups.items);
    close_descriptor(&job->root);
}

static bool copy_all(struct job *job, bool was_empty, struct error *err)
{
    const struct extraction *extraction = job->extraction;
    struct parallel_job copying = {.tasks = job->groups.count,
                                   .run = copy_group,
                                   .context = job,
                                   .scratch_size = sizeof(struct batch),
                                   .progress = extraction->progress};
    progress_begin(copying.progress, "Extracting", copying.tasks);
    bool done =
        parallel_run(copying, err) && finish_folders(job, err) && outdir_sync(job->root, err);
    progress_end(copying.progress);

    if (job->times_refused)
        add_warning(extraction->findings, LAYER_FILES, TIMES_REFUSED);
    if (!done)
        add_warning(extraction->findings, LAYER_FILES,
                    "the extraction is unfinished: %zu of %zu file%s written%s",
                    (size_t)job->files_written, job->files.count,
                    job->files.count == 1 ? " was" : "s were",
                    was_empty ? "" : ", and any others in the output are from before");
    return done;
}

bool extract(const struct extraction *extraction, const node_list *tops, struct error *err)
{
    AUTO(job_close)
    struct job job = {.extraction = extraction, .root = -1, .lock = PTHREAD_MUTEX_INITIALIZER};
    if (!list_nodes(&job, tops, err))
        return false;
    job.root = outdir_open(extraction->folder, err);
    if (job.root < 0)
        return false;

    bool was_empty = outdir_is_empty(job.root);
    bool done = fit_names(&job, err) && (was_empty || check_vacant(&job, err)) &&
                copy_all(&job, was_empty, err);
    return done ? findings_check(extraction->findings, err)
                : fail_within(err, "%s", extraction->folder);
}
