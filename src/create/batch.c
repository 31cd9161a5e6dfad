#include "create/batch.h"

#include "base/interrupt.h"
#include "base/parallel.h"
#include "create/batch_log.h"
#include "create/build.h"
#include "create/manifest.h"
#include "host/outdir.h"

#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

enum { MOST_PROBLEMS = 200 };

enum action {
    KEEP,    /* the image is done already */
    MAKE,    /* and fail if any of its files exists */
    REPLACE, /* the image, or what an interrupted run left beside its place */
};

struct unit {
    enum action action;
    struct recipe recipe;
    struct digest inputs; /* of all that the image is made from */
    struct digest image;  /* of the file, once it has been found or made */
    bool has_identity_file;
};

/* The name of a file to be written, and the line of the table that asks for it. */
struct output_name {
    char *name;
    unsigned line;
};

struct batch_run {
    const struct batch_request *request;
    struct batch_result *result;
    struct manifest manifest;
    struct unit_table table;
    struct source_cache cache;
    struct batch_log log;
    VEC(struct output_name) outputs;
    struct unit *units;  /* of the rows asked for */
    size_t first, count; /* those rows, as indexes into the table */
    int folder;
};

static void run_close(struct batch_run *run)
{
    for (size_t i = 0; run->units && i < run->count; i++)
        recipe_free(&run->units[i].recipe);
    vec_each (output, &run->outputs)
        free(output->name);
    free(run->outputs.items);
    free(run->units);
    manifest_close(&run->manifest);
    units_free(&run->table);
    source_cache_close(&run->cache);
    batch_log_close(&run->log);
    close_descriptor(&run->folder);
}

static bool load_table(struct batch_run *run, struct error *err)
{
    const struct batch_request *request = run->request;
    AUTO(string_list_free) string_list wanted = {0};
    if (!manifest_load(&run->manifest, request->manifest, err) ||
        !manifest_columns(&run->manifest, &wanted, err))
        return false;

    AUTO_FREE byte_list bytes = {0};
    AUTO_FREE char *text = read_small_file(request->units, &bytes, err)
                               ? decode_table(bytes.items, bytes.count, request->encoding, err)
                               : NULL;
    if (!text || !units_parse(text, &wanted, &run->table, err))
        return fail_within(err, "%s", request->units);

    if (request->first_row < 1 || request->first_row > run->table.rows.count)
        return fail(err, EINVAL, "%s has rows 1 to %zu, and no row %" PRIu64, request->units,
                    run->table.rows.count, request->first_row);
    run->first = request->first_row - 1;
    run->count = MIN(request->last_row, run->table.rows.count) - run->first;
    run->units = allocate(run->count, sizeof *run->units, err);
    return run->units;
}

static bool is_plain_output_path(const char *path)
{
    for (const char *part = path;; part++) {
        size_t length = strcspn(part, "/");
        /* The name of an empty cell's image would be just ".raw". */
        if (!length || part[0] == '.' || length > NAME_MAX - strlen(SPARES_ENDING))
            return false;
        for (const char *end = part + length; part < end;)
            if (is_control_char(utf8_next(&part)))
                return false;
        if (!*part)
            return true;
    }
}

static bool claim_output(struct batch_run *run, const char *name, const char *suffix, unsigned line,
                         struct error *err)
{
    if (!is_plain_output_path(name) || equal(name, BATCH_LOG_NAME))
        return fail(err, EINVAL, "'%s' is no name for an image inside the output folder", name);
    if (!vec_push(&run->outputs, err, (struct output_name){.line = line}))
        return false;
    vec_last(&run->outputs)->name = format_string(err, "%s%s", name, suffix);
    return vec_last(&run->outputs)->name;
}

static bool claim_outputs(struct batch_run *run, const struct recipe *recipe, unsigned line,
                          struct error *err)
{
    if (!recipe->output)
        return fail(err, EINVAL, "%s needs a name in [output], such as name = ${unit}.raw",
                    run->manifest.path);
    if (!claim_output(run, recipe->output, "", line, err))
        return false;

    if (recipe->format != DUMP_SPLIT)
        return true;
    if (recipe->spare_output)
        return claim_output(run, recipe->spare_output, "", line, err);
    return claim_output(run, recipe->output, SPARES_ENDING, line, err);
}

/* ${uuid} is left out: without an epoch it is new at every run, and must not stop a resumption. */
static bool digest_inputs(struct batch_run *run, const struct recipe *recipe, struct digest *digest,
                          struct error *err)
{
    struct sha256_ctx context;
    sha256_init(&context);
    digest_add_string(&context, recipe->unit);
    digest_add_number(&context, (uint64_t)recipe->epoch);
    vec_each (setting, &run->manifest.settings) {
        digest_add_string(&context, setting->key);
        digest_add_string(&context, setting->value);
    }

    if (recipe->like) {
        sha256_update(&context, sizeof recipe->like_cis, recipe->like_cis);
        vec_each (block, &recipe->bad_blocks)
            digest_add_number(&context, *block);
    }

    vec_each (input, &recipe->inputs) {
        struct source *source = input_source(input, recipe, &run->cache, err);
        if (!source || !source_digest(&run->cache, source, err))
            return false;
        digest_add_string(&context, source->digest.hex);
        vec_each (member, &source->members) {
            digest_add_string(&context, member->path);
            digest_add_number(&context, member->size);
        }
    }
    *digest = digest_finish(&context);
    return true;
}

/* A row that is not asked for is checked only as far as the names of its outputs. */
static bool check_unit(struct batch_run *run, size_t index, string_list *offenders,
                       struct error *err)
{
    const struct row *row = &run->table.rows.items[index];
    AUTO(recipe_free) struct recipe elsewhere = {0};
    AUTO(build_close) struct build build = {0};
    bool is_asked_for = index >= run->first && index < run->first + run->count;
    struct unit *unit = is_asked_for ? &run->units[index - run->first] : NULL;
    struct recipe *recipe = unit ? &unit->recipe : &elsewhere;
    struct variables variables = {.names = &run->table.header.cells, .values = &row->cells};
    if (!recipe_init(recipe, err) || !manifest_apply(&run->manifest, variables, recipe, err))
        return false;

    /* The chip of a unit that another machine makes may have been read only there. */
    if (((unit || !recipe->like) && !recipe_finish(recipe, err)) ||
        !claim_outputs(run, recipe, row->line, err))
        return false;
    if (!unit)
        return true;

    if (!build_prepare(&build, recipe, &run->cache, offenders, err))
        return false;
    unit->has_identity_file = build_needs_identity_file(&build);
    return digest_inputs(run, recipe, &unit->inputs, err);
}

static bool add_problem(struct batch_run *run, unsigned line, const char *text, struct error *err)
{
    string_list *problems = &run->result->problems;
    /* A fault of the manifest or the payload is the same for every row. */
    vec_each (problem, problems)
        if (strlen(*problem) > strlen(text) &&
            equal(*problem + strlen(*problem) - strlen(text), text))
            return true;
    return problems->count >= MOST_PROBLEMS ||
           string_list_take(problems,
                            format_string(err, "%s: line %u: %s", run->request->units, line, text),
                            err);
}

/* Letter case is ignored, since the images may end up on a file system that ignores it. */
static int by_name(const void *left, const void *right)
{
    const struct output_name *a = left, *b = right;
    int order = strcasecmp(a->name, b->name);
    return order ? order : COMPARE(a->line, b->line);
}

static bool check_duplicates(struct batch_run *run, struct error *err)
{
    vec_sort(&run->outputs, by_name);
    for (size_t i = 1; i < run->outputs.count; i++) {
        const struct output_name *output = &run->outputs.items[i];
        struct error why;
        if (strcasecmp(output->name, output[-1].name) != 0)
            continue;
        error_set(&why, EEXIST, "duplicate output name %s, which line %u has too", output->name,
                  output[-1].line);
        if (!add_problem(run, output->line, why.text, err))
            return false;
    }
    return true;
}

static bool check_units(struct batch_run *run, struct error *err)
{
    for (size_t index = 0; index < run->table.rows.count; index++) {
        AUTO(string_list_free) string_list offenders = {0};
        unsigned line = run->table.rows.items[index].line;
        if (not_interrupted(err) && check_unit(run, index, &offenders, err))
            continue;

        struct error why = *err;
        if (why.code == ENOMEM || why.code == EINTR || !add_problem(run, line, why.text, err))
            return false;
        vec_each (offender, &offenders)
            if (!add_problem(run, line, *offender, err))
                return false;
    }
    return check_duplicates(run, err) &&
           (!run->result->problems.count || fail(err, EINVAL, "nothing was written"));
}

static char *output_path(const struct batch_run *run, const char *name, struct error *err)
{
    AUTO(close_descriptor)
    int folder = outdir_descend(run->folder, name, (size_t)(base_name(name) - name), err);
    return folder < 0 ? NULL : path_from(run->request->folder, name, err);
}

static struct log_entry entry_for(const struct batch_run *run, size_t index)
{
    const struct unit *unit = &run->units[index];
    return (struct log_entry){.row = run->first + index + 1,
                              .image = unit->recipe.output,
                              .sha256 = unit->image.hex,
                              .inputs = unit->inputs.hex};
}

/* Without --force, a file is replaced only if the log proves that it is a batch's image, unchanged,
 * and that a run with these inputs had begun to replace it. */
static bool choose_action(struct batch_run *run, size_t index, const char *path,
                          enum action *action, struct error *err)
{
    struct stat status;
    *action = REPLACE;
    if (run->request->force)
        return true;

    bool exists = lstat(path, &status) == 0;
    if (exists && !digest_file(path, &run->units[index].image, err))
        return fail_within(err, "%s", path);

    struct log_entry entry = entry_for(run, index);
    struct log_record logged;
    if (!batch_log_recall(&run->log, &entry, &logged, err))
        return false;

    if (!exists) {
        *action = logged.has_inputs ? REPLACE : MAKE;
        return true;
    }
    if (!logged.has_name)
        return fail(err, EEXIST, "%s exists already, and is not in the log; --force replaces it",
                    path);
    if (!logged.has_bytes)
        return fail(err, EEXIST, "%s has changed since it was logged; --force replaces it", path);
    if (!logged.has_inputs)
        return fail(err, EEXIST, "%s exists already, made from other inputs; --force replaces it",
                    path);

    *action = logged.has_both ? KEEP : REPLACE;
    return true;
}

static bool check_companion(const char *image, const char *name, const char *ending,
                            struct error *err)
{
    AUTO_FREE char *path = format_string(err, "%s%s", name, ending);
    if (!path)
        return false;
    return access(path, F_OK) == 0 ||
           fail(err, ENOENT, "%s has lost its file %s; remove the image to have both made again",
                image, path);
}

/* The log has only the image's hash, but a unit is not done without its other files. SPARE_PATH is
 * NULL if the spare areas have their usual name. */
static bool check_companions(const struct unit *unit, const char *path, const char *spare_path,
                             struct error *err)
{
    if (unit->has_identity_file && !check_companion(path, path, IDENTITY_ENDING, err))
        return false;
    if (unit->recipe.format != DUMP_SPLIT)
        return true;
    return spare_path ? check_companion(path, spare_path, "", err)
                      : check_companion(path, path, SPARES_ENDING, err);
}

/* The log comes before the image appears, so that no image is ever there without its line. */
static bool log_and_commit(struct batch_run *run, size_t index, const struct build *build,
                           struct exporter *exporter, struct error *err)
{
    struct store *image = &exporter->image.store;
    char serial[16] = "";
    if (build->layout.has_serial)
        snprintf(serial, sizeof serial, "%s", serial_text(build->layout.serial).text);
    image->size = (uint64_t)lseek(image->fd, 0, SEEK_END);
    if (!digest_store(image, &run->units[index].image, NULL, err))
        return false;

    struct log_entry entry = entry_for(run, index);
    entry.serial = serial;
    return batch_log_append(&run->log, &entry, err) && build_commit(build, exporter, err);
}

/* The manifest, the table and the files of the unit's own read, and then NULL. */
static bool list_unit_inputs(const struct batch_run *run, const struct recipe *recipe,
                             path_list *inputs, struct error *err)
{
    vec_each (name, &recipe->like_files)
        if (!vec_push(inputs, err, *name))
            return false;
    return vec_push(inputs, err, run->request->manifest) &&
           vec_push(inputs, err, run->request->units) && vec_push(inputs, err, NULL);
}

static bool may_write(const char *name, const char *ending, struct output_rules rules,
                      struct error *err)
{
    AUTO_FREE char *path = format_string(err, "%s%s", name, ending);
    return path && output_is_allowed(AT_FDCWD, path, rules, err);
}

/* Every unit is planned before any is made, so that a name which is refused stops the run while
 * nothing has changed. */
static bool plan_unit(void *context, size_t index, void *scratch, struct error *err)
{
    struct batch_run *run = context;
    struct unit *unit = &run->units[index];
    const struct recipe *recipe = &unit->recipe;
    const char *folder = run->request->folder;
    AUTO_FREE path_list inputs = {0};
    AUTO_FREE char *path = path_from(folder, recipe->output, err);
    AUTO_FREE char *spare_path =
        path && recipe->spare_output ? path_from(folder, recipe->spare_output, err) : NULL;
    (void)scratch;
    if (!path || (recipe->spare_output && !spare_path) ||
        !choose_action(run, index, path, &unit->action, err))
        return false;
    if (unit->action == KEEP)
        return check_companions(unit, path, spare_path, err);

    if (!list_unit_inputs(run, recipe, &inputs, err))
        return false;
    struct output_rules rules = {.force = unit->action == REPLACE, .inputs = inputs.items};
    if (!may_write(path, "", rules, err) ||
        (unit->has_identity_file && !may_write(path, IDENTITY_ENDING, rules, err)))
        return false;
    if (recipe->format != DUMP_SPLIT)
        return true;
    return spare_path ? may_write(spare_path, "", rules, err)
                      : may_write(path, SPARES_ENDING, rules, err);
}

static bool make_unit(void *context, size_t index, void *scratch, struct error *err)
{
    struct batch_run *run = context;
    const struct recipe *recipe = &run->units[index].recipe;
    enum action action = run->units[index].action;
    (void)scratch;
    if (action == KEEP) {
        run->result->kept++;
        return true;
    }

    AUTO(string_list_free) string_list offenders = {0};
    AUTO(build_close) struct build build = {0};
    AUTO(exporter_close) struct exporter exporter = {0};
    AUTO_FREE path_list inputs = {0};
    AUTO_FREE char *path = output_path(run, recipe->output, err);
    AUTO_FREE char *spare_path =
        path && recipe->spare_output ? output_path(run, recipe->spare_output, err) : NULL;
    if (!path || (recipe->spare_output && !spare_path) ||
        !list_unit_inputs(run, recipe, &inputs, err))
        return false;

    struct export_target target = {.path = path,
                                   .spare_path = spare_path,
                                   .rules = {.force = action == REPLACE, .inputs = inputs.items},
                                   .threads = 1};
    if (!build_prepare(&build, recipe, &run->cache, &offenders, err) ||
        !build_write(&build, target, &exporter, err) ||
        !log_and_commit(run, index, &build, &exporter, err))
        return false;
    run->result->made++;
    return true;
}

static bool tidy_log(const struct batch_run *run, struct error *err)
{
    AUTO_FREE struct log_entry *finished = allocate(run->count, sizeof *finished, err);
    if (!finished)
        return false;

    for (size_t i = 0; i < run->count; i++)
        finished[i] = entry_for(run, i);
    return batch_log_tidy(&run->log, finished, run->count, err);
}

bool batch_run(const struct batch_request *request, struct batch_result *result, struct error *err)
{
    AUTO(run_close) struct batch_run run = {.request = request, .result = result, .folder = -1};
    /* Held open, or the C library would load and unload its locale for every unit. */
    AUTO(charset_close) struct charset charset = {0};
    if (!charset_open(&charset, DEFAULT_CODEPAGE, err) || !load_table(&run, err) ||
        !check_units(&run, err))
        return false;

    run.folder = outdir_open(request->folder, err);
    if (run.folder < 0 || !batch_log_open(&run.log, request->folder, run.folder, err))
        return false;

    struct parallel_job job = {.tasks = run.count,
                               .run = plan_unit,
                               .context = &run,
                               .scratch_size = 1,
                               .threads = request->jobs,
                               .progress = request->progress};
    progress_begin(request->progress, "Checking cards", run.count);
    bool done = parallel_run(job, err);
    if (done) {
        job.run = make_unit;
        progress_begin(request->progress, "Making cards", run.count);
        done = parallel_run(job, err);
    }
    progress_end(request->progress);
    return done && tidy_log(&run, err) && outdir_sync(run.folder, err);
}
