#include "cli/cli.h"

enum { RANGES_LISTED = 8 };

struct printer {
    struct batch batch;
    bool salvage, stopped;
};

/* Without salvage the output ends where the first lost sector begins. */
static bool print_bytes(void *context, uint64_t offset, const uint8_t *data, size_t size,
                        enum health worst, struct error *err)
{
    struct printer *printer = context;
    size_t good = 0;
    (void)offset;
    if (printer->stopped)
        return true;
    printer->stopped = health_is_lost_in_file(worst) && !printer->salvage;
    while (printer->stopped && !health_is_lost_in_file(printer->batch.health[good]))
        good++;
    size = printer->stopped ? good * SECTOR_SIZE : size;
    return fwrite(data, 1, size, stdout) == size ||
           fail_errno(err, "cannot write to standard output");
}

static enum status run(struct arguments *arguments)
{
    AUTO(opened_close) struct opened opened = {0};
    AUTO_FREE struct health_summary summary = {0};
    AUTO_FREE struct text ranges = {0};
    struct printer printer = {.salvage = arguments->read.volume.salvage};
    const char *image = arguments->operands[0], *path = arguments->operands[1];
    struct error err;
    const struct node *node =
        open_image(arguments, image, CARD_READ, VOLUME_REQUIRED, &opened, &err)
            ? volume_resolve(opened.volume, path, &err)
            : NULL;
    if (node && node->is_folder)
        error_set(&err, EISDIR, "%s is a folder", path);
    if (!node || node->is_folder ||
        !node_stream(node, &printer.batch, print_bytes, &printer, &summary, &err))
        return failed(arguments, image, &err);
    if (!summary.damaged.count)
        return EXIT_DONE;
    summary_describe(&summary, ", ", RANGES_LISTED, &ranges);
    complain("%s: %s: bytes %s%s", image, path, text_string(&ranges),
             printer.stopped ? "; stopped there (--salvage goes on)" : "");
    return EXIT_DAMAGE;
}

const struct command cat_command = {
    .name = "cat",
    .operands = "IMAGE PATH",
    .summary = "write a file to standard output",
    .description = "Stops at the first unreadable sector, unless --salvage is given. Exits 1 if "
                   "any of the file is damaged or in doubt.",
    .example = "ssmfs cat card.raw DCIM/100OLYMP/P1010001.JPG > first.jpg",
    .least = 2,
    .most = 2,
    .reads_image = true,
    .run = run,
};
