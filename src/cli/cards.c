#include "cli/cli.h"

#include "base/json.h"
#include "fs/fat/layout.h"

static json_t *flash_json(const struct geometry *geometry)
{
    if (!geometry)
        return json_null();
    /* clang-format off */
    return json_pack("{si si si}",
                     "blocks", (int)geometry->blocks,
                     "block_sectors", (int)geometry->block_sectors,
                     "zones", (int)geometry_zones(geometry));
    /* clang-format on */
}

static json_t *profile_json(const struct profile *profile, const struct fat_layout *layout)
{
    const struct chs *chs = &profile->chs;
    /* clang-format off */
    return json_pack("{ss ss sI sI s[iii] si si so sb}",
                     "name", profile->name,
                     "family", family_title(profile->family),
                     "sectors", json_number(profile->sectors),
                     "bytes", json_number(profile->sectors * SECTOR_SIZE),
                     "chs", (int)chs->cylinders, (int)chs->heads, (int)chs->sectors,
                     "fat", (int)layout->bits,
                     "cluster_bytes", (int)fat_cluster_bytes(layout),
                     "flash", flash_json(profile->geometry),
                     "inferred", profile->inferred);
    /* clang-format on */
}

static void print_profile(const struct profile *profile, const struct fat_layout *layout)
{
    char chs[32];
    snprintf(chs, sizeof chs, "%u/%u/%u", profile->chs.cylinders, profile->chs.heads,
             profile->chs.sectors);
    printf("%-12s %12" PRIu64 " %10" PRIu64 "  %-12s FAT%u %7s  %s%s\n", profile->name,
           profile->sectors * SECTOR_SIZE, profile->sectors, chs, layout->bits,
           size_text(fat_cluster_bytes(layout)).text, family_title(profile->family),
           profile->inferred ? " *" : "");
}

static enum status run(struct arguments *arguments)
{
    struct json_writer json =
        flag_value(arguments, "json") ? json_begin(stdout) : (struct json_writer){0};
    if (json.stream)
        json_begin_list(&json, "cards");
    else
        printf("%-12s %12s %10s  %-12s %-5s %7s  %s\n", "PROFILE", "BYTES", "SECTORS", "C/H/S",
               "FAT", "CLUSTER", "CARD");

    struct profile profile;
    struct fat_layout layout;
    struct error err;
    for (size_t index = 0; profile_at(index, &profile); index++) {
        if (!profile_layout(&profile, 0, &layout, &err))
            return failed(arguments, profile.name, &err);
        if (json.stream)
            json_item(&json, profile_json(&profile, &layout));
        else
            print_profile(&profile, &layout);
    }

    if (!json.stream) {
        puts(
            "\n* The layout is inferred: no document gives one, so SmartMedia's rule is extended.\n"
            "An SSM card may have any size in whole megabytes: ssm-SIZE, such as ssm-600m.\n"
            "For any other card, `ssmfs create --size` needs no profile.");
        return EXIT_DONE;
    }
    json_end_list(&json);
    return json_end(&json, &err) ? EXIT_DONE : failed(arguments, NULL, &err);
}

const struct command cards_command = {
    .name = "cards",
    .operands = "[--json]",
    .summary = "list the cards that can be created",
    .description = "Lists the profiles, which are the names that `ssmfs create --card` takes. Each "
                   "has the exact capacity and geometry that its data sheet gives. The layouts of "
                   "xD cards of 256 MB and more are our own inference.",
    .example = "ssmfs cards | grep ^sm-",
    .flags = FLAGS(FLAG_JSON),
    .run = run,
};
