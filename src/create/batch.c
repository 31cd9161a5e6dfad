#include "create/batch.h"

#include "base/parallel.h"
#include "create/batch_run.h"
#include "host/outdir.h"

#include <fcntl.h>
#include <unistd.h>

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

static char *output_path(const struct batch_run *run, const char *name, struct error *err)
{
    AUTO(close_descriptor)
    int folder = outdir_descend(run->folder, name, (size_t)(base_name(name) - name), err);
    return folder < 0 ? NULL : recipe_path_from(run->request->folder, name, err);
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
    if (unit->recipe.has_bmap && !check_companion(path, path, BMAP_ENDING, err))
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
    if (build->design.layout.has_serial)
        snprintf(serial, sizeof serial, "%s", serial_text(build->design.layout.serial).text);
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

/* A companion that the unit does not need must still be replaced or removed if it exists. */
static bool may_write(const char *name, const char *ending, bool is_needed,
                      struct output_rules rules, struct error *err)
{
    AUTO_FREE char *path = format_string(err, "%s%s", name, ending);
    struct stat status;
    if (path && !is_needed && lstat(path, &status) != 0)
        return true;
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
    AUTO_FREE char *path = recipe_path_from(folder, recipe->output, err);
    AUTO_FREE char *spare_path =
        path && recipe->spare_output ? recipe_path_from(folder, recipe->spare_output, err) : NULL;
    (void)scratch;
    if (!path || (recipe->spare_output && !spare_path) ||
        !choose_action(run, index, path, &unit->action, err))
        return false;
    if (unit->action == KEEP)
        return check_companions(unit, path, spare_path, err);

    if (!list_unit_inputs(run, recipe, &inputs, err))
        return false;
    struct output_rules rules = {.force = unit->action == REPLACE, .inputs = inputs.items};
    bool is_split = recipe->format == DUMP_SPLIT;
    return may_write(path, "", true, rules, err) &&
           may_write(path, IDENTITY_ENDING, unit->has_identity_file, rules, err) &&
           (!recipe->has_bmap || may_write(path, BMAP_ENDING, true, rules, err)) &&
           may_write(path, MAPFILE_ENDING, false, rules, err) &&
           may_write(path, SPARES_ENDING, is_split && !spare_path, rules, err) &&
           (!is_split || !spare_path || may_write(spare_path, "", true, rules, err));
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
        !batch_check_units(&run, err))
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
