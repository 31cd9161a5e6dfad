#include "repair/carry.h"

/* What the files that use a sector say of it. The rules are in order from the most trusting, so
 * that MAX combines those of two files. */
enum rule {
    RULE_UNUSED,                /* nothing points at the sector */
    RULE_TRUST_CORRECTIONS,     /* a corrected sector becomes good */
    RULE_TRUST_ONE_CORRECTION,  /* but it becomes suspect if both halves were corrected */
    RULE_DISTRUST_CORRECTIONS,  /* any corrected sector becomes suspect */
    RULE_CORRECTIONS_ARE_FALSE, /* the content disproves them, so it becomes unreadable */
    RULE_DISTRUST,              /* even a good sector becomes suspect */
};

/* The health that a sector is to have in the copy. */
static enum health apply(const struct carried *carried, enum rule rule, enum health health)
{
    bool credible = carried->recovery->corrections_are_credible;
    if (rule == RULE_DISTRUST)
        return MAX(health, HEALTH_SUSPECT);
    if (rule == RULE_CORRECTIONS_ARE_FALSE && health_is_corrected(health))
        return HEALTH_UNREADABLE;
    if (health_is_corrected(health)) {
        bool trusted = rule == RULE_TRUST_CORRECTIONS || (rule == RULE_UNUSED && credible) ||
                       (rule == RULE_TRUST_ONE_CORRECTION && health == HEALTH_CORRECTED);
        return trusted ? HEALTH_GOOD : HEALTH_SUSPECT;
    }

    /* No file is the worse for a rival or a lost block that nothing uses. */
    if (rule == RULE_UNUSED && health == HEALTH_CONTESTED)
        return HEALTH_GOOD;
    return rule == RULE_UNUSED && (health == HEALTH_MISSING || health == HEALTH_UNWRITTEN)
               ? HEALTH_UNMAPPED
               : health;
}

static bool carried_read(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                         enum health *health, struct error *err)
{
    const struct carried *carried = (struct carried *)disk;
    if (!disk_read(carried->recovery->opened->card.disk, first, count, data, health, err))
        return false;
    for (size_t i = 0; i < count && carried->rules; i++) {
        bool was_unmapped = health[i] == HEALTH_UNMAPPED;
        health[i] = apply(carried, carried->rules[first + i], health[i]);
        if (health[i] == HEALTH_UNMAPPED && !was_unmapped)
            memset(data + i * SECTOR_SIZE, 0xFF, SECTOR_SIZE);
    }
    return true;
}

static void set_rule(struct carried *carried, const struct content *content, uint64_t from,
                     enum rule rule)
{
    uint64_t sectors = divide_up(content->size, SECTOR_SIZE);
    uint64_t end = MIN(carried->disk.sectors, carried->recovery->space.stale_start);
    for (uint64_t index = from, left; carried->rules && index < sectors; index++) {
        uint64_t sector = content_locate(content, index, &left);
        if (sector < end)
            carried->rules[sector] = (uint8_t)MAX(carried->rules[sector], rule);
    }
}

void carried_distrust(struct carried *carried, const struct content *content, uint64_t from)
{
    set_rule(carried, content, from, RULE_DISTRUST);
}

static enum rule rule_for(const struct recovery *recovery, const struct recovered *file)
{
    if (file->doubts & DOUBT_CONTENT && file->basis == EXTENT_FROM_FAT)
        return RULE_DISTRUST;
    if (file->miscorrected)
        return RULE_CORRECTIONS_ARE_FALSE;
    if (!(file->doubts & DOUBT_CORRECTION))
        return RULE_TRUST_CORRECTIONS;
    return recovery->corrections_are_credible ? RULE_TRUST_ONE_CORRECTION
                                              : RULE_DISTRUST_CORRECTIONS;
}

/* Gives a rule to every sector that is in use. Corrections in tables and folders are trusted, since
 * the files that they lead to bear them out, and the verdicts have weighed that. */
static bool note_uses(struct carried *carried, struct error *err)
{
    const struct opened *opened = carried->recovery->opened;
    uint64_t sectors = carried->disk.sectors;
    AUTO_FREE enum sector_use *uses = card_sector_uses(&opened->card, opened->volume, sectors, err);
    bool credible = carried->recovery->corrections_are_credible;
    for (uint64_t sector = 0; uses && sector < sectors; sector++) {
        const struct node *owner = volume_owner_of_sector(opened->volume, sector);
        bool is_table = sector >= opened->layout.start && sector < opened->layout.grid.data_start;
        if (uses[sector] != USE_NONE)
            carried->rules[sector] = credible || owner || is_table || !sector
                                         ? RULE_TRUST_CORRECTIONS
                                         : RULE_DISTRUST_CORRECTIONS;
    }
    return uses;
}

bool carried_open(struct carried *carried, const struct recovery *recovery, uint64_t sectors,
                  bool holds_doubt, struct error *err)
{
    static const struct disk_ops ops = {.read = carried_read};
    *carried = (struct carried){.disk = {.ops = &ops, .sectors = sectors}, .recovery = recovery};
    if (!holds_doubt)
        return true;

    carried->rules = allocate(sectors, 1, err);
    if (!carried->rules || !note_uses(carried, err))
        return false;
    vec_each (file, &recovery->files)
        if (file->origin != ORIGIN_STALE)
            set_rule(carried, &file->content, 0, rule_for(recovery, file));
    return true;
}

void carried_close(struct carried *carried)
{
    free(carried->rules);
}

static bool add_sector(span_list *spans, uint64_t sector, struct error *err)
{
    return spans_add(spans, (struct span){.offset = sector * SECTOR_SIZE, .length = SECTOR_SIZE},
                     err);
}

static bool list_unmapped_in_files(const struct recovery *recovery, span_list *doubtful,
                                   struct error *err)
{
    vec_each (file, &recovery->files) {
        if (file->basis != EXTENT_FROM_FAT || !(file->doubts & (DOUBT_UNMAPPED | DOUBT_BLOCK_GONE)))
            continue;
        vec_each (run, &file->content.runs)
            for (uint64_t sector = run->start; sector < run->start + run->count; sector++)
                if (checked_health(&recovery->checked, sector, 1) == HEALTH_UNMAPPED &&
                    !add_sector(doubtful, sector, err))
                    return false;
    }
    return true;
}

/* Only flash has corrections and blank sectors, whose doubt depends on the files that they are in.
 */
bool carried_list_doubtful_bytes(const struct recovery *recovery, const struct overlay *changes,
                                 span_list *doubtful, struct error *err)
{
    const struct card *card = &recovery->opened->card;
    AUTO(carried_close) struct carried carried = {0};
    if (!carried_open(&carried, recovery, card->disk->sectors, card->flash, err))
        return false;
    vec_each (flaw, &recovery->checked.flaws)
        for (uint64_t sector = flaw->sector;
             sector < MIN(flaw->sector + flaw->count, card->disk->sectors); sector++) {
            enum health health =
                carried.rules ? apply(&carried, carried.rules[sector], flaw->health) : flaw->health;
            if (health_is_damage(health) && !(changes && overlay_holds(changes, sector, 1)) &&
                !add_sector(doubtful, sector, err))
                return false;
        }
    return list_unmapped_in_files(recovery, doubtful, err);
}

const char *carried_name(const struct recovered *file)
{
    return file->origin == ORIGIN_LIVE ? strchr(file->path, '/') : file->path;
}

static bool has_sectors_in_doubt(const struct carried *carried, const struct recovered *file)
{
    const struct recovery *recovery = carried->recovery;
    enum rule rule = rule_for(recovery, file);
    if (rule == RULE_DISTRUST)
        return carried->rules;
    if (rule == RULE_DISTRUST_CORRECTIONS || rule == RULE_CORRECTIONS_ARE_FALSE ||
        (rule == RULE_TRUST_ONE_CORRECTION && file->health.sectors[HEALTH_CORRECTED_TWICE]))
        return true;

    if (!carried->rules && file->basis == EXTENT_FROM_FAT &&
        file->doubts & (DOUBT_UNMAPPED | DOUBT_BLOCK_GONE))
        return true;
    vec_each (run, &file->content.runs)
        if (run->start < recovery->space.stale_start &&
            health_is_damage(checked_health(&recovery->checked, run->start, run->count)))
            return true;
    return file->origin == ORIGIN_LIVE && file->has_chain && file->doubts & DOUBT_LOST_SECTORS;
}

void carried_name_files(const struct carried *carried, struct findings *findings)
{
    vec_each (file, &carried->recovery->files)
        if (file->origin != ORIGIN_STALE && file->doubts && has_sectors_in_doubt(carried, file))
            add_damage(findings, LAYER_FILES, "%s: %s; %s", carried_name(file),
                       recovered_reason(file),
                       carried->rules ? "the copy has its sectors marked"
                                      : "only the copy's mapfile can show that");
}
