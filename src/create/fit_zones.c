/* The least size of a card that has protection zones.
 *
 * The card must reach to the end of every zone, and its files must go round the hidden ones, each
 * in one piece. What that wastes depends on where the clusters fall, so sizes are tried out. A
 * trial lays out the folders and tables in memory, and reads no file. */
#include "create/build.h"
#include "create/compose.h"

static uint64_t end_of_zones(const struct protection_zones *zones)
{
    uint64_t end = 0;
    for (size_t i = 0; i < zones->count; i++)
        end = MAX(end, zones->items[i].last + 1);
    return end;
}

/* A volume whose tables are hidden could not be opened. */
static bool hides_tables(const struct protection_zones *zones, const struct fat_layout *layout)
{
    uint64_t sectors = layout->data_start - layout->start;
    return zones_protection(zones, layout->start, sectors) == PROTECTION_HIDDEN;
}

/* Changes DESIGN only if the card works with so many sectors. */
static bool try_size(const struct build *build, struct design_request request, uint64_t sectors,
                     struct design *design)
{
    AUTO(composition_close) struct composition composition = {0};
    const struct recipe *recipe = build->recipe;
    struct design trial;
    struct error unfit;
    request.shape.is_least = false;
    request.shape.size = sectors * SECTOR_SIZE;
    if (!design_is_possible(&request) || !design_card(&request, &trial, &unfit) ||
        hides_tables(&recipe->identity.zones, &trial.layout))
        return false;

    /* The label is set later, but it takes a slot of the root. */
    struct design labelled = trial;
    if (recipe->label && recipe->label[0])
        memset(labelled.layout.label, 'X', SHORT_NAME_SIZE);
    if (!compose(&composition, recipe, &build->payload, &labelled, &unfit))
        return false;
    *design = trial;
    return true;
}

bool build_fit_zones(struct build *build, const struct design_request *request, struct error *err)
{
    uint64_t least = design_size(request);
    uint64_t zones_end = end_of_zones(&build->recipe->identity.zones);

    /* Well before this size, there is room for all the files after the last zone. */
    uint64_t most = 2 * (zones_end + least);
    if (request->capacity)
        most = MIN(most, request->capacity);

    /* The size grows in ever larger steps until it works, and the last step is then bisected. */
    uint64_t works = request->capacity ? least : MAX(least, zones_end);
    uint64_t fails = works - 1;
    for (uint64_t step = 1; !try_size(build, *request, works, &build->design); step *= 2) {
        if (works >= most)
            return fail(err, ENOSPC,
                        "--size fit finds no layout that keeps the tables and the files out of "
                        "the hidden zones; move the zones, or give a size or --align");
        fails = works;
        works = MIN(works + step, most);
    }

    while (works - fails > 1) {
        uint64_t middle = fails + (works - fails) / 2;
        if (try_size(build, *request, middle, &build->design))
            works = middle;
        else
            fails = middle;
    }
    return true;
}
