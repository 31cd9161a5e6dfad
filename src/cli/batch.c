#include "cli/recipe_flags.h"

#include "base/parse.h"
#include "create/batch.h"
#include "create/batch_log.h"

enum { MOST_JOBS = 256 };

/* The settings borrow their strings from the command line. */
static bool list_overrides(const struct arguments *arguments, setting_list *overrides,
                           struct error *err)
{
    vec_each (given, &arguments->given) {
        struct setting setting = {.key = (char *)given->name,
                                  .value = given->value ? given->value : (char *)"on"};
        bool is_setting = is_shape_key(given->name) || equal(given->name, "bmap");
        if (is_setting && !vec_push(overrides, err, setting))
            return false;
    }
    return true;
}

static bool make_request(struct arguments *arguments, struct batch_request *request,
                         struct error *err)
{
    const char *rows = flag_value(arguments, "rows");
    *request = (struct batch_request){.manifest = arguments->operands[0],
                                      .units = flag_value(arguments, "units"),
                                      .folder = flag_value(arguments, "out"),
                                      .encoding = flag_value(arguments, "encoding"),
                                      .first_row = 1,
                                      .last_row = UINT64_MAX,
                                      .force = flag_value(arguments, "force"),
                                      .progress = &arguments->progress};
    if (!request->units || !request->folder)
        return fail(err, EINVAL, "batch needs both --units FILE.csv and --out DIR");

    if (!flag_number(arguments, "jobs", 1, MOST_JOBS, &request->jobs, err))
        return false;
    if (rows && !parse_range(rows, &request->first_row, &request->last_row, err))
        return fail_within(err, "--rows");
    return list_overrides(arguments, &request->overrides, err);
}

static enum status run(struct arguments *arguments)
{
    struct batch_request request;
    struct batch_result result = {0};
    struct error err;
    bool done = make_request(arguments, &request, &err) && batch_run(&request, &result, &err);
    free(request.overrides.items);
    complain_of_each(&result.problems);
    string_list_free(&result.problems);
    if (!done)
        return failed(arguments, NULL, &err);
    print_line("%zu made, %zu done already; the log is %s/" BATCH_LOG_NAME, (size_t)result.made,
               (size_t)result.kept, request.folder);
    return EXIT_DONE;
}

const struct command batch_command = {
    .name = "batch",
    .operands = "MANIFEST --units FILE.csv --out DIR [--jobs N] [--rows FIRST-LAST]",
    .summary = "make one image for each row of a table",
    .description = "Replaces ${column} and ${uuid} in the manifest's values and templates. The "
                   "whole table is checked before anything is written. DIR/batch.csv logs each "
                   "unit with its SHA-256; run the same command again to resume. The options of "
                   "the layout override the manifest, for every unit.\n"
                   "Rows count from 1, after the header. Several processes may share one DIR. With "
                   "SOURCE_DATE_EPOCH the images are the same however the rows are shared.",
    .example = "ssmfs batch card.ini --units units.csv --out images",
    .flags =
        FLAGS(OPTION("units", "FILE", "the table, as a spreadsheet saves it"),
              OPTION("encoding", "NAME",
                     "the table's, if not Unicode or Western: CP1251, CP932, CP949..."),
              OPTION("out", "DIR", "the folder for the images"),
              SHORT_OPTION('j', "jobs", "N", "images to make at once (default: one for each core)"),
              OPTION("rows", "FIRST-LAST", "only these rows"), LAYOUT_FLAGS,
              SWITCH("bmap", "also write each image's block map, for `bmaptool copy`"),
              SWITCH("force", "make every image again, replacing any file of its name")),
    .least = 1,
    .most = 1,
    .makes_output = true,
    .run = run,
};
