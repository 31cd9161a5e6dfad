#include "card/open.h"

const char *layout_source_text(enum layout_source source)
{
    static const char *const texts[] = {"its boot sector", "a boot sector found by searching",
                                        "FAT32's backup boot sector", "the card's standard format",
                                        "the positions of its FATs and folders"};
    return texts[source];
}

static bool find_layout(struct opened *opened, enum insistence insistence,
                        struct fat_layout *layout, bool *found, struct error *err)
{
    const struct card *card = &opened->card;
    opened->source = LAYOUT_BOOT_SECTOR;
    *found = card_locate_volume(card, layout, &opened->partition, &opened->trouble);
    if (!*found && !error_is_content(&opened->trouble)) {
        *err = opened->trouble;
        return false;
    }
    return *found || insistence != VOLUME_BY_ANY_MEANS || card_is_shuffled(card) ||
           infer_layout(card, layout, &opened->source, found, err);
}

/* The FATs and the root can be right while the clusters are placed wrongly. */
static bool read_volume(struct opened *opened, struct fat_layout layout, struct error *err)
{
    struct fat_volume *volume = &opened->volume;
    struct agreement agreement = {.anchors = 1};
    if (!fat_open(volume, opened->card.disk, &layout, opened->card.options.fat, err))
        return false;
    if (opened->source == LAYOUT_INFERRED && !measure_agreement(volume, &agreement, err))
        return false;
    vec_each (node, &volume->nodes)
        (*node)->damage.doubtful |= !agreement.anchors;
    return true;
}

bool accept_decided_rivals(struct opened *opened, struct error *err)
{
    struct flash *flash = card_map(&opened->card);
    struct fat_layout layout = opened->volume.layout;
    bool any = false;
    for (uint32_t logical = 0; flash && logical < flash_logical_blocks(flash); logical++)
        if (flash->map[logical] != NO_BLOCK && flash->blocks[flash->map[logical]].decided) {
            flash_each_copy (copy, flash, logical)
                flash->blocks[copy].contested = false;
            any = true;
        }
    if (!any || !has_volume(opened))
        return true;
    fat_close(&opened->volume);
    return read_volume(opened, layout, err);
}

bool open_volume(struct opened *opened, enum insistence insistence, struct error *err)
{
    struct card *card = &opened->card;
    struct fat_layout layout;
    bool found;
    if (!find_layout(opened, insistence, &layout, &found, err))
        return false;
    bool has_choice = card_map(card) &&
                      (card->options.preferred_count || flash_count_role(card->flash, BLOCK_RIVAL));
    if (has_choice && !settle_rivals(card, found ? &layout : NULL, err))
        return false;
    if (has_choice && !find_layout(opened, insistence, &layout, &found, err))
        return false;
    if (found)
        return read_volume(opened, layout, err);
    *err = opened->trouble;
    return insistence != VOLUME_REQUIRED;
}

void opened_close(struct opened *opened)
{
    fat_close(&opened->volume);
    card_close(&opened->card);
}

/* The error's text starts with its layer and ends with advice, and a finding has neither. */
static void diagnose_layout(const struct opened *opened, struct findings *findings)
{
    const char *text = opened->trouble.text, *cause = strstr(text, ": ");
    enum layer layer = 0;
    while (layer < LAYER_BOOT && strncmp(text, layer_name(layer), strlen(layer_name(layer))) != 0)
        layer++;
    cause = cause ? cause + 2 : text;
    if (has_volume(opened))
        add_damage(findings, layer, "%.*s; the layout comes from %s", (int)strcspn(cause, ";"),
                   cause, layout_source_text(opened->source));
    else
        add_damage(findings, layer, "%s", cause);
}

bool opened_diagnose(const struct opened *opened, struct findings *findings, struct error *err)
{
    card_diagnose(&opened->card, findings);
    if (!has_volume(opened) || opened->source != LAYOUT_BOOT_SECTOR)
        diagnose_layout(opened, findings);
    return has_volume(opened) ? fat_audit(&opened->volume, findings, err)
                              : findings_check(findings, err);
}
