#include "cli/cli.h"

enum { RANGES_LISTED = 8 };

struct printer {
    struct batch batch; /* the sectors that are being printed, with their health */
    bool salvage;
    bool stopped; /* at a lost sector. The rest is still read, to list all the damage */
};

/* Without salvage the output ends where the first lost sector begins. */
static bool print_bytes(void *context, uint64_t offset, const uint8_t *data, size_t size,
                        enum health worst, struct error *err)
{
    struct printer *printer = context;
    (void)offset;
    if (printer->stopped)
        return true;

    if (health_is_lost_in_file(worst) && !printer->salvage) {
        size_t good = 0;
        while (!health_is_lost_in_file(printer->batch.health[good]))
            good++;
        size = good * SECTOR_SIZE;
        printer->stopped = true;
    }
    return fwrite(data, 1, size, stdout) == size ||
           fail_errno(err, "cannot write to standard output");
}

static const struct node *find_file(const struct volume *volume, const char *path,
                                    struct error *err)
{
    const struct node *node = volume_resolve(volume, path, err);
    if (node && node->is_folder) {
        error_set(err, EISDIR, "%s is a folder", path);
        return NULL;
    }
    return node;
}

static enum status run(struct arguments *arguments)
{
    AUTO(opened_close) struct opened opened = {0};
    const char *image = arguments->operands[0];
    const char *path = arguments->operands[1];
    struct error err;
    if (!open_image(arguments, image, CARD_READ, VOLUME_REQUIRED, &opened, &err))
        return failed(arguments, image, &err);

    AUTO_FREE struct health_summary summary = {0};
    struct printer printer = {.salvage = arguments->read.volume.salvage};
    const struct node *node = find_file(opened.volume, path, &err);
    if (!node || !node_stream(node, &printer.batch, print_bytes, &printer, &summary, &err))
        return failed(arguments, image, &err);
    if (!summary.damaged.count)
        return EXIT_DONE;

    AUTO_FREE struct text ranges = {0};
    summary_describe(&summary, ", ", RANGES_LISTED, &ranges);
    complain("%s: %s: bytes %s%s", image, path, text_string(&ranges),
             printer.stopped ? "; the output stops there, but --salvage would give the rest" : "");
    return EXIT_DAMAGE;
}

const struct command cat_command = {
    .name = "cat",
    .operands = "IMAGE PATH",
    .summary = "write a file to standard output",
    .description = "Writes the file PATH on the card to standard output. It stops at the first "
                   "unreadable sector, unless --salvage is given.\n"
                   "Exits 1 if any part of the file is damaged or in doubt.",
    .example = "ssmfs cat card.raw DCIM/100OLYMP/P1010001.JPG > first.jpg",
    .least = 2,
    .most = 2,
    .reads_image = true,
    .run = run,
};
