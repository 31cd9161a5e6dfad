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
    .description =
        "Makes one card image for each row of FILE.csv, as the MANIFEST describes it; see "
        "ssmfs-manifest(5). In the manifest's values and templates, ${column} is replaced by that "
        "column of the row, and ${uuid} by a UUID. The whole table is checked before anything is "
        "written. The options from --size to --type override the manifest, for every card.\n"
        "Each finished image is logged in DIR/batch.csv with its SHA-256. If a batch is "
        "interrupted, run the same command again, and it makes only the images that are missing.\n"
        "To share out the work, give several processes the same DIR and different --rows. Row 1 is "
        "the first after the table's header. If SOURCE_DATE_EPOCH is set, the images are the same "
        "however the rows are shared out.",
    .example = "ssmfs batch card.ini --units units.csv --out images",
    .flags = FLAGS(
        OPTION("units", "FILE", "the table, with one row for each card, as a spreadsheet saves it"),
        OPTION("encoding", "NAME",
               "the table's character encoding, such as CP1251, CP932 or CP949; not needed for "
               "Unicode or Western text"),
        OPTION("out", "DIR", "the folder for the images"),
        SHORT_OPTION('j', "jobs", "N",
                     "how many images to make at once (default: one for each core)"),
        OPTION("rows", "FIRST-LAST", "make the images of only these rows"), LAYOUT_FLAGS,
        SWITCH("bmap", "also write each image's block map, for `bmaptool copy`"),
        SWITCH("force", "make every image again, replacing any file of its name")),
    .least = 1,
    .most = 1,
    .makes_output = true,
    .run = run,
};
