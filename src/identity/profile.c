#include "identity/profile.h"

#include "base/bounds.h"
#include "base/parse.h"
#include "fs/fat/format.h"

#include <strings.h>

/* One row of a family's data sheet. */
struct model {
    const char *size; /* required: the nominal size, which ends the profile's name */
    struct chs chs;
    uint32_t sectors; /* only where CHS cannot express it */
};

/* clang-format off */

/* A model is given by its cylinders, heads and sectors per track; or by its cylinders alone if it
 * has ATA's usual heads and tracks; or by its sectors if it is too large for that. */
#define CHS(name, c, h, s) {.size = (name), .chs = {.cylinders = (c), .heads = (h), .sectors = (s)}}
#define CYLINDERS(name, count) CHS(name, count, ATA_HEADS, ATA_TRACK_SECTORS)
#define SECTORS(name, count) \
    {.size = (name), .sectors = (count), \
     .chs = {.cylinders = ATA_MOST_CYLINDERS, .heads = ATA_HEADS, .sectors = ATA_TRACK_SECTORS}}

/* SmartMedia has the smaller of these, and xD the larger. */
static const struct model nand_models[] = {
    CHS("1m", 125, 4, 4),      CHS("2m", 125, 4, 8),      CHS("4m", 250, 4, 8),
    CHS("8m", 250, 4, 16),     CHS("16m", 500, 4, 16),    CHS("32m", 500, 8, 16),
    CHS("64m", 500, 8, 32),    CHS("128m", 500, 16, 32),  CHS("256m", 1000, 16, 32),
    CHS("512m", 1000, 32, 32), CHS("1g", 1000, 64, 32),   CHS("2g", 1000, 128, 32),
};

static const struct model ssm_models[] = {
    {.size = "256m"}, {.size = "512m"}, {.size = "1g"},  {.size = "2g"},  {.size = "4g"},
    {.size = "8g"},   {.size = "16g"},  {.size = "32g"}, {.size = "64g"},
};

static const struct model tiger_models[] = {
    CYLINDERS("128m", 245),    CYLINDERS("256m", 499),    CYLINDERS("512m", 999),
    CYLINDERS("1g", 1999),     CYLINDERS("2g", 3998),     CYLINDERS("4g", 7931),
    CYLINDERS("6g", 11995),    CYLINDERS("8g", 15863),    SECTORS("16g", 31938048),
    SECTORS("32g", 63876096),  SECTORS("64g", 127752192),
};

static const struct model sst55_models[] = {
    CHS("16m", 489, 2, 32),   CHS("32m", 489, 4, 32),   CHS("48m", 733, 4, 32),
    CHS("64m", 977, 4, 32),   CHS("96m", 733, 8, 32),   CHS("128m", 977, 8, 32),
    CHS("192m", 734, 16, 32), CHS("256m", 980, 16, 32), CYLINDERS("384m", 745),
    CYLINDERS("512m", 993),   CYLINDERS("640m", 1241),  CYLINDERS("704m", 1365),
    CYLINDERS("768m", 1489),  CYLINDERS("896m", 1738),  CYLINDERS("1024m", 1986),
    CYLINDERS("1152m", 2233), CYLINDERS("1280m", 2481), CYLINDERS("1408m", 2729),
    CYLINDERS("1536m", 2977), CYLINDERS("1664m", 3225), CYLINDERS("1792m", 3473),
    CYLINDERS("1920m", 3721), CYLINDERS("2048m", 3969), CYLINDERS("2176m", 4217),
    CYLINDERS("2304m", 4465), CYLINDERS("2432m", 4713), CYLINDERS("2560m", 4961),
    CYLINDERS("2688m", 5209), CYLINDERS("2816m", 5457), CYLINDERS("2944m", 5705),
    CYLINDERS("3072m", 5953), CYLINDERS("3200m", 6201), CYLINDERS("3328m", 6449),
    CYLINDERS("3456m", 6697), CYLINDERS("3584m", 6945), CYLINDERS("3712m", 7193),
    CYLINDERS("3840m", 7441), CYLINDERS("3968m", 7689), CYLINDERS("4096m", 7937),
    CYLINDERS("6g", 11628),   CYLINDERS("8g", 15504),   SECTORS("10g", 19535040),
    SECTORS("12g", 23440032), SECTORS("14g", 27347040), SECTORS("16g", 31252032),
    SECTORS("18g", 35159040), SECTORS("20g", 39066048), SECTORS("22g", 42971040),
    SECTORS("24g", 46878048), SECTORS("26g", 50785056), SECTORS("28g", 54690048),
    SECTORS("30g", 58597056), SECTORS("32g", 62502048),
};

static const struct model sst58_models[] = {
    CHS("8m", 245, 2, 32),    CHS("16m", 489, 2, 32),   CHS("24m", 367, 4, 32),
    CHS("32m", 489, 4, 32),   CHS("48m", 733, 4, 32),   CHS("64m", 977, 4, 32),
    CHS("96m", 733, 8, 32),   CHS("128m", 977, 8, 32),  CHS("192m", 733, 16, 32),
};
/* clang-format on */

enum {
    SMARTMEDIA_MODELS = 8, /* those of nand_models up to 128m */
    SMALLEST_XD = 4,       /* the index of 16m in nand_models */
    LARGEST_DOCUMENTED_MB = 128,
    SMALLEST_SSM_MB = 4,
    CONTROLLER_ALIGNMENT = 64, /* in sectors, for a card that states no write block */
};

static const struct {
    const char *prefix, *title;
    const struct model *models;
    size_t count;
} families[FAMILY_COUNT] = {
    [FAMILY_SM] = {.prefix = "sm",
                   .title = "SmartMedia",
                   .models = nand_models,
                   .count = SMARTMEDIA_MODELS},
    [FAMILY_XD] = {.prefix = "xd",
                   .title = "xD-Picture Card",
                   .models = nand_models + SMALLEST_XD,
                   .count = COUNT_OF(nand_models) - SMALLEST_XD},
    [FAMILY_SSM] = {.prefix = "ssm",
                    .title = "SSM card",
                    .models = ssm_models,
                    .count = COUNT_OF(ssm_models)},
    [FAMILY_TIGER] = {.prefix = "tiger",
                      .title = "Tiger PC Card",
                      .models = tiger_models,
                      .count = COUNT_OF(tiger_models)},
    [FAMILY_SST55] = {.prefix = "sst55",
                      .title = "SST55LD019 flash drive",
                      .models = sst55_models,
                      .count = COUNT_OF(sst55_models)},
    [FAMILY_SST58] = {.prefix = "sst58",
                      .title = "SST58 disk module",
                      .models = sst58_models,
                      .count = COUNT_OF(sst58_models)},
};

const char *family_title(enum family family)
{
    return families[family].title;
}

/* Returns 0 if SIZE is not a size. */
static uint64_t nominal_bytes(const char *size)
{
    struct error ignored;
    uint64_t bytes;
    return parse_size(size, &bytes, &ignored) ? bytes : 0;
}

static void describe(enum family family, const struct model *model, struct profile *profile)
{
    uint64_t bytes = nominal_bytes(model->size);
    struct chs chs = model->chs;
    *profile = (struct profile){.family = family, .chs = chs, .sectors = model->sectors};
    snprintf(profile->name, sizeof profile->name, "%s-%s", families[family].prefix, model->size);

    if (family == FAMILY_SSM) {
        profile->sectors = bytes / SECTOR_SIZE;
        profile->chs = usual_chs(profile->sectors);
    } else if (!profile->sectors) {
        profile->sectors = (uint64_t)chs.cylinders * chs.heads * chs.sectors;
    }

    if (family == FAMILY_SM || family == FAMILY_XD) {
        profile->geometry = geometry_flash((uint32_t)(bytes / MIB));
        profile->inferred = bytes / MIB > LARGEST_DOCUMENTED_MB;
    }
}

bool profile_at(size_t index, struct profile *profile)
{
    for (enum family family = 0; family < FAMILY_COUNT; family++) {
        if (index < families[family].count) {
            describe(family, &families[family].models[index], profile);
            return true;
        }
        index -= families[family].count;
    }
    return false;
}

static bool describe_ssm(uint64_t bytes, struct profile *profile, struct error *err)
{
    if (bytes % MIB || bytes < SMALLEST_SSM_MB * MIB || bytes / SECTOR_SIZE > UINT32_MAX)
        return fail(err, EINVAL,
                    "an SSM card is a whole number of megabytes, from ssm-4m to ssm-2047g");

    char size[24];
    if (bytes % GIB)
        snprintf(size, sizeof size, "%" PRIu64 "m", bytes / MIB);
    else
        snprintf(size, sizeof size, "%" PRIu64 "g", bytes / GIB);
    describe(FAMILY_SSM, &(struct model){.size = size}, profile);
    return true;
}

bool profile_find(const char *name, struct profile *profile, struct error *err)
{
    /* Sizes are compared as numbers, so that 1g and 1024m name the same card. */
    size_t length = strcspn(name, "-");
    uint64_t bytes = name[length] ? nominal_bytes(name + length + 1) : 0;

    for (enum family family = 0; family < FAMILY_COUNT && bytes; family++) {
        if (strlen(families[family].prefix) != length ||
            strncasecmp(name, families[family].prefix, length) != 0)
            continue;
        if (family == FAMILY_SSM)
            return describe_ssm(bytes, profile, err);
        for (size_t i = 0; i < families[family].count; i++)
            if (nominal_bytes(families[family].models[i].size) == bytes) {
                describe(family, &families[family].models[i], profile);
                return true;
            }
    }
    return fail(err, EINVAL, "'%s' is not a card profile; `ssmfs cards` lists them", name);
}

bool profile_of_nand(uint64_t sectors, struct profile *profile)
{
    for (size_t index = 0; profile_at(index, profile) && profile->geometry; index++)
        if (profile->sectors == sectors)
            return true;
    return false;
}

uint32_t profile_alignment(const struct profile *profile, uint32_t write_block)
{
    if (profile->geometry)
        return profile->geometry->block_sectors;
    if (write_block)
        return write_block;
    return profile->family == FAMILY_SSM ? DEFAULT_WRITE_BLOCK : CONTROLLER_ALIGNMENT;
}

bool profile_layout(const struct profile *profile, uint32_t write_block, struct fat_layout *layout,
                    struct error *err)
{
    if (profile->geometry)
        return fat_layout_for_nand(profile->sectors, profile->geometry->block_sectors, profile->chs,
                                   layout, err);
    return fat_layout_for_controller(profile->sectors, profile_alignment(profile, write_block),
                                     profile->chs, layout, err);
}
