/* Checking every row of a batch's table before anything is written. */
#include "base/interrupt.h"
#include "create/batch_run.h"

#include <limits.h>

enum { MOST_PROBLEMS = 200 };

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

    if (recipe->has_bmap && !claim_output(run, recipe->output, BMAP_ENDING, line, err))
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
    vec_each (setting, &run->request->overrides) {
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
    vec_each (setting, &run->request->overrides)
        if (!recipe_set(recipe, setting->key, setting->value, NULL, err))
            return fail_within(err, "--%s", setting->key);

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

bool batch_check_units(struct batch_run *run, struct error *err)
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
