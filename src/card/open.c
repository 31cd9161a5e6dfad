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
        return fat_open(&opened->volume, card->disk, &layout, card->options.fat, err);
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
