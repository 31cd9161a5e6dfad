#include "cli/recipe_flags.h"

#include "create/build.h"

#include <fcntl.h>
#include <sys/sysmacros.h>
#include <unistd.h>

/* The sector at which a device starts if it is a partition, and otherwise 0. */
static uint64_t partition_start(const struct store *device)
{
    struct stat status;
    char path[64];
    char text[32] = "";
    if (fstat(device->fd, &status) != 0)
        return 0;

    snprintf(path, sizeof path, "/sys/dev/block/%u:%u/start", major(status.st_rdev),
             minor(status.st_rdev));
    AUTO(close_descriptor) int fd = open(path, O_RDONLY | O_CLOEXEC);
    return fd >= 0 && read(fd, text, sizeof text - 1) > 0 ? strtoull(text, NULL, 10) : 0;
}

/* A partition gets a volume alone, as from mkfs.fat. No system looks for a table within one. */
static bool suit_partition(uint64_t start, struct recipe *recipe, struct error *err)
{
    struct shape *shape = &recipe->shape;
    if (shape->table == TABLE_MBR || shape->table == TABLE_GPT || shape->type.text[0])
        return fail(err, EINVAL,
                    "this is a partition, in which no system would find a further table; name "
                    "the whole card, or leave out --table and --type");
    shape->table = TABLE_NONE;
    recipe->device_start = start <= UINT32_MAX ? (uint32_t)start : 0;
    return true;
}

/* A card in a reader takes logical sectors, and its size is the default of a shape. */
static bool suit_device(const struct arguments *arguments, struct recipe *recipe, struct error *err)
{
    AUTO(store_close) struct store device = {0};
    if (flag_value(arguments, "bmap"))
        return fail(err, EINVAL,
                    "a block map describes an image file, so a device takes no --bmap");
    if (recipe->format == DUMP_AUTO)
        recipe->format = DUMP_LOGICAL;
    if (shape_is_open(&recipe->shape))
        return true;

    if (!store_open(&device, arguments->operands[0], STORE_READ, err))
        return false;
    recipe->device_sectors = device.size / SECTOR_SIZE;
    if (!recipe->device_sectors)
        return fail(err, ENOMEDIUM, "the device has no card in it");

    uint64_t start = partition_start(&device);
    return !start || suit_partition(start, recipe, err);
}

static bool make_recipe(const struct arguments *arguments, struct recipe *recipe, struct error *err)
{
    /* The epoch comes first, since the manifest depends on it. */
    const char *epoch = flag_value(arguments, "epoch");
    if (!recipe_init(recipe, err) || (epoch && !recipe_set(recipe, "epoch", epoch, NULL, err)) ||
        !apply_manifest_flags(arguments, recipe, err))
        return false;

    /* Each other flag is the recipe's setting of that name, and overrides the manifest. */
    vec_each (given, &arguments->given) {
        bool is_setting = !equal(given->name, "force") && !equal(given->name, "manifest") &&
                          !equal(given->name, "set");
        if (is_setting &&
            !recipe_set(recipe, given->name, given->value ? given->value : "on", NULL, err))
            return fail_within(err, "--%s", given->name);
    }

    if (is_block_device(arguments->operands[0]) && !suit_device(arguments, recipe, err))
        return false;
    return recipe_finish(recipe, err);
}

/* Lists the files that no output may replace, and ends the list with NULL. */
static bool list_inputs(path_list *inputs, const struct arguments *arguments,
                        const struct recipe *recipe, struct error *err)
{
    vec_each (input, &recipe->inputs)
        if (!vec_push(inputs, err, input->host_path))
            return false;
    if (recipe->like && !vec_push(inputs, err, recipe->like))
        return false;
    return vec_push(inputs, err, flag_value(arguments, "manifest")) && vec_push(inputs, err, NULL);
}

/* Other programs take the name of the block map after the option. That word would be one operand
 * too many here, or would be taken for OUT. */
static bool check_operands(const struct arguments *arguments, struct error *err)
{
    const char *ending = strrchr(arguments->operands[0], '.');
    bool names_map = arguments->count > 1 || (ending && equal(ending, BMAP_ENDING));
    if (flag_value(arguments, "bmap") && names_map)
        return fail(err, EINVAL,
                    "--bmap takes no file name: name only the image, and its block map is written "
                    "beside it with " BMAP_ENDING " added");
    return arguments->count == 1 ||
           fail(err, EINVAL, "usage: ssmfs create %s; try `ssmfs create --help`",
                arguments->command->operands);
}

static bool create(struct arguments *arguments, string_list *offenders, struct error *err)
{
    AUTO(recipe_free) struct recipe recipe = {0};
    AUTO(source_cache_close) struct source_cache cache = {0};
    AUTO(build_close) struct build build = {0};
    AUTO(exporter_close) struct exporter exporter = {0};
    AUTO_FREE path_list inputs = {0};
    if (!make_recipe(arguments, &recipe, err) ||
        !build_prepare(&build, &recipe, &cache, offenders, err) ||
        !list_inputs(&inputs, arguments, &recipe, err))
        return false;

    struct export_target target = {.path = arguments->operands[0],
                                   .spare_path = recipe.spare_output,
                                   .rules = output_rules_for(arguments, inputs.items),
                                   .progress = &arguments->progress};
    if (is_block_device(target.path))
        return build_write_device(&build, target, err);
    return build_write(&build, target, &exporter, err) && build_commit(&build, &exporter, err);
}

static enum status run(struct arguments *arguments)
{
    AUTO(string_list_free) string_list offenders = {0};
    struct error err;
    if (!check_operands(arguments, &err))
        return failed(arguments, "create", &err);

    bool done = create(arguments, &offenders, &err);
    complain_of_each(&offenders);
    return done ? EXIT_DONE : failed(arguments, arguments->operands[0], &err);
}

const struct command create_command = {
    .name = "create",
    .operands = "OUT --card PROFILE|--like DUMP|--size SIZE [--from DIR|ARCHIVE]",
    .summary = "make a new card image",
    .description =
        "Makes a formatted card image, and fills it with the files that --from gives. Each file "
        "lies in one piece, and they are stored in sorted order. Everything is checked first, and "
        "a failure leaves no output.\n"
        "With --card, the image has the size and the standard format of a known card. A card that "
        "has a controller also gets the file OUT.card, which holds its identity. Names must then "
        "obey the SSM rules, which refuse IMG_0001.JPG, unless you add --names vfat.\n"
        "With --size instead, it is a plain image of any size. By default that has an MBR, a "
        "partition that starts at 1 MB, long names, and the FAT type and cluster size that suit "
        "it. The layout options, which are those from --size to --type, can also be added to "
        "--card to depart from the standard format. If a combination is impossible, ssmfs refuses "
        "it and suggests the nearest one that works.\n"
        "With --force, OUT may be a real card in a reader, such as /dev/sdX, and what is on that "
        "card is lost. It is formatted, filled, and read back to check it. Name its profile with "
        "--card, or give any layout option to format it at its own size.\n"
        "If SOURCE_DATE_EPOCH is set, the same inputs always give the same bytes, and any file "
        "that is newer than that time gets that time. Options override the settings of a manifest.",
    .example = "SOURCE_DATE_EPOCH=1700000000 ssmfs create card.raw --card sm-32m --from payload",
    .flags = FLAGS(
        OPTION("card", "PROFILE", "the kind and size of card; `ssmfs cards` lists them"),
        OPTION("like", "DUMP",
               "make the image for the chip that DUMP was read from, with its size, its bad blocks "
               "and its card information structure (CIS)"),
        LAYOUT_FLAGS, SWITCH("bmap", "also write OUT.bmap, the block map for `bmaptool copy`"),
        FLAG_FROM, OPTION("label", "TEXT", "the volume label"),
        OPTION("serial", "HEX", "the volume's serial number, such as 1234-ABCD"),
        OPTION("names", "POLICY",
               "which names are allowed: ssm, dos (any 8.3 name) or vfat (long names); the default "
               "is ssm for a known card, and otherwise vfat"),
        OPTION("to", "FORMAT",
               "the dump format: raw (the default for SmartMedia and xD), smc, split or logical"),
        OPTION("spare", "FILE", "where the spare areas of a split dump go (default: OUT.spare)"),
        OPTION("bad-blocks", "N,...",
               "the blocks that the factory found bad, which are marked as bad and left unused"),
        SWITCH("avoid-block-1", "leave physical block 1 erased, as Linux's driver for the SDDR-09 "
                                "needs; not for an Alauda reader"),
        SWITCH("protect", "write-protect the card"), FLAG_MANIFEST, FLAG_SET,
        OPTION("epoch", "SECONDS", "has the same effect as setting SOURCE_DATE_EPOCH"),
        OPTION("codepage", "N",
               "the character set of 8.3 names, as a DOS code page (default: 437)"),
        OPTION("tz", "ZONE", "the time zone in which to store the files' times (default: UTC)"),
        OPTION("model", "TEXT", "the model name that the card reports"),
        OPTION("device-serial", "TEXT", "the serial number that the card reports"),
        OPTION("firmware", "TEXT", "the firmware revision that the card reports"),
        OPTION("maker", "TEXT", "the maker's name in the CIS"),
        OPTION("product", "TEXT", "the product's name in the CIS"),
        OPTION("cis-version", "TEXT", "the product's version in the CIS"),
        OPTION("chs", "C/H/S",
               "the cylinders, heads and sectors, if they differ from the profile's"),
        OPTION("card-id", "ID", "the SSM card ID, such as A-0123456789AB"),
        OPTION("write-block", "SIZE",
               "how much an SSM card prefers to write at once, as a number of sectors or a size "
               "such as 128k (default: 512k)"),
        OPTION("zone", "KIND:FIRST-LAST",
               "make a range of sectors read-only or hidden; may be given up to four times"),
        OPTION("max-unpacked", "SIZE",
               "the largest size to which an archive may unpack (default: 64g)"),
        FLAG_FORCE),
    .least = 1,
    .most = 2, /* see check_operands */
    .makes_output = true,
    .run = run,
};
