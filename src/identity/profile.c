#include "identity/profile.h"

#include "base/bounds.h"
#include "base/parse.h"
#include "fs/fat/format.h"

#include <strings.h>

struct model {
    const char *size;
    struct chs chs;
    uint32_t sectors; /* only where CHS cannot express it */
};

/* clang-format off */
static const struct model nand_models[] = {
    {"1m", {125, 4, 4}, 0},      {"2m", {125, 4, 8}, 0},      {"4m", {250, 4, 8}, 0},
    {"8m", {250, 4, 16}, 0},     {"16m", {500, 4, 16}, 0},    {"32m", {500, 8, 16}, 0},
    {"64m", {500, 8, 32}, 0},    {"128m", {500, 16, 32}, 0},  {"256m", {1000, 16, 32}, 0},
    {"512m", {1000, 32, 32}, 0}, {"1g", {1000, 64, 32}, 0},   {"2g", {1000, 128, 32}, 0},
};

static const struct model ssm_models[] = {
    {.size = "256m"}, {.size = "512m"}, {.size = "1g"},  {.size = "2g"},  {.size = "4g"},
    {.size = "8g"},   {.size = "16g"},  {.size = "32g"}, {.size = "64g"},
};

/* So many cylinders of 16 heads and 63 sectors; or too large for CHS. */
#define CYLINDERS(count) {count, 16, 63}, 0
#define SECTORS(count) {16383, 16, 63}, count

static const struct model tiger_models[] = {
    {"128m", CYLINDERS(245)},   {"256m", CYLINDERS(499)},    {"512m", CYLINDERS(999)},
    {"1g", CYLINDERS(1999)},    {"2g", CYLINDERS(3998)},     {"4g", CYLINDERS(7931)},
    {"6g", CYLINDERS(11995)},   {"8g", CYLINDERS(15863)},    {"16g", SECTORS(31938048)},
    {"32g", SECTORS(63876096)}, {"64g", SECTORS(127752192)},
};

static const struct model sst55_models[] = {
    {"16m", {489, 2, 32}, 0},   {"32m", {489, 4, 32}, 0},   {"48m", {733, 4, 32}, 0},
    {"64m", {977, 4, 32}, 0},   {"96m", {733, 8, 32}, 0},   {"128m", {977, 8, 32}, 0},
    {"192m", {734, 16, 32}, 0}, {"256m", {980, 16, 32}, 0}, {"384m", CYLINDERS(745)},
    {"512m", CYLINDERS(993)},   {"640m", CYLINDERS(1241)},  {"704m", CYLINDERS(1365)},
    {"768m", CYLINDERS(1489)},  {"896m", CYLINDERS(1738)},  {"1024m", CYLINDERS(1986)},
    {"1152m", CYLINDERS(2233)}, {"1280m", CYLINDERS(2481)}, {"1408m", CYLINDERS(2729)},
    {"1536m", CYLINDERS(2977)}, {"1664m", CYLINDERS(3225)}, {"1792m", CYLINDERS(3473)},
    {"1920m", CYLINDERS(3721)}, {"2048m", CYLINDERS(3969)}, {"2176m", CYLINDERS(4217)},
    {"2304m", CYLINDERS(4465)}, {"2432m", CYLINDERS(4713)}, {"2560m", CYLINDERS(4961)},
    {"2688m", CYLINDERS(5209)}, {"2816m", CYLINDERS(5457)}, {"2944m", CYLINDERS(5705)},
    {"3072m", CYLINDERS(5953)}, {"3200m", CYLINDERS(6201)}, {"3328m", CYLINDERS(6449)},
    {"3456m", CYLINDERS(6697)}, {"3584m", CYLINDERS(6945)}, {"3712m", CYLINDERS(7193)},
    {"3840m", CYLINDERS(7441)}, {"3968m", CYLINDERS(7689)}, {"4096m", CYLINDERS(7937)},
    {"6g", CYLINDERS(11628)},   {"8g", CYLINDERS(15504)},   {"10g", SECTORS(19535040)},
    {"12g", SECTORS(23440032)}, {"14g", SECTORS(27347040)}, {"16g", SECTORS(31252032)},
    {"18g", SECTORS(35159040)}, {"20g", SECTORS(39066048)}, {"22g", SECTORS(42971040)},
    {"24g", SECTORS(46878048)}, {"26g", SECTORS(50785056)}, {"28g", SECTORS(54690048)},
    {"30g", SECTORS(58597056)}, {"32g", SECTORS(62502048)},
};

static const struct model sst58_models[] = {
    {"8m", {245, 2, 32}, 0},  {"16m", {489, 2, 32}, 0},  {"24m", {367, 4, 32}, 0},
    {"32m", {489, 4, 32}, 0}, {"48m", {733, 4, 32}, 0},  {"64m", {977, 4, 32}, 0},
    {"96m", {733, 8, 32}, 0}, {"128m", {977, 8, 32}, 0}, {"192m", {733, 16, 32}, 0},
};
/* clang-format on */

enum {
    SMARTMEDIA_MODELS = 8,
    SMALLEST_XD = 4,
    LARGEST_DOCUMENTED_MB = 128,
    CONTROLLER_ALIGNMENT = 64
};

static const struct {
    const char *prefix, *title;
    const struct model *models;
    size_t count;
} families[FAMILY_COUNT] = {
    {"sm", "SmartMedia", nand_models, SMARTMEDIA_MODELS},
    {"xd", "xD-Picture Card", nand_models + SMALLEST_XD, COUNT_OF(nand_models) - SMALLEST_XD},
    {"ssm", "SSM card", ssm_models, COUNT_OF(ssm_models)},
    {"tiger", "Tiger PC Card", tiger_models, COUNT_OF(tiger_models)},
    {"sst55", "SST55LD019 flash drive", sst55_models, COUNT_OF(sst55_models)},
    {"sst58", "SST58 disk module", sst58_models, COUNT_OF(sst58_models)},
};

const char *family_title(enum family family)
{
    return families[family].title;
}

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
    for (enum family family = 0; family < FAMILY_COUNT; index -= families[family++].count)
        if (index < families[family].count) {
            describe(family, &families[family].models[index], profile);
            return true;
        }
    return false;
}

static bool describe_ssm(uint64_t bytes, struct profile *profile, struct error *err)
{
    char size[24];
    if (bytes % MIB || bytes < 4 * MIB || bytes / SECTOR_SIZE > UINT32_MAX)
        return fail(err, EINVAL,
                    "an SSM card is a whole number of megabytes, from ssm-4m to ssm-2047g");
    snprintf(size, sizeof size, "%" PRIu64 "%c", bytes / (bytes % GIB ? MIB : GIB),
             bytes % GIB ? 'm' : 'g');
    describe(FAMILY_SSM, &(struct model){.size = size}, profile);
    return true;
}

bool profile_find(const char *name, struct profile *profile, struct error *err)
{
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

bool profile_layout(const struct profile *profile, uint32_t write_block, struct fat_layout *layout,
                    struct error *err)
{
    if (profile->geometry)
        return layout_for_nand(profile->sectors, profile->geometry->block_sectors, profile->chs,
                               layout, err);
    if (!write_block)
        write_block = profile->family == FAMILY_SSM ? DEFAULT_WRITE_BLOCK : CONTROLLER_ALIGNMENT;
    return layout_for_controller(profile->sectors, write_block, profile->chs, layout, err);
}
