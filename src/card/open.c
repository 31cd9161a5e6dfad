#include "card/open.h"

#include "volume/agreement.h"

const char *layout_source_text(const struct opened *opened)
{
    const char *const texts[] = {[LAYOUT_BOOT_SECTOR] = "its boot sector",
                                 [LAYOUT_FOUND_BOOT_SECTOR] = "a boot sector found by searching",
                                 [LAYOUT_BACKUP] = opened->layout.system->backup_text,
                                 [LAYOUT_STANDARD] = "the card's standard format",
                                 [LAYOUT_INFERRED] = opened->layout.system->inference_text};
    return texts[opened->source];
}

static bool infer_lost_layout(struct opened *opened, struct volume_layout *layout, bool *found,
                              struct error *err)
{
    const struct card *card = &opened->card;
    struct layout_request request = {
        .disk = card->disk, .options = card->options.volume, .partition = card->options.partition};
    struct volume_layout standard;
    struct profile profile;
    if (card_profile(card, &profile) &&
        profile_standard_layout(&profile, card->identity.write_block, &standard))
        request.standard = &standard;

    struct found_layout inferred;
    if (!infer_layout(&request, &inferred, err))
        return false;
    *found = inferred.layout.system;
    *layout = inferred.layout;
    opened->source = inferred.source;
    return true;
}

/* Finding no layout is not a failure: *FOUND is then false, and `trouble` says why. */
static bool find_layout(struct opened *opened, enum insistence insistence,
                        struct volume_layout *layout, bool *found, struct error *err)
{
    const struct card *card = &opened->card;
    opened->source = LAYOUT_BOOT_SECTOR;
    *found = card_locate_volume(card, layout, &opened->partition, &opened->trouble);
    if (!*found && !error_is_content(&opened->trouble)) {
        *err = opened->trouble;
        return false;
    }

    opened->foreign = (struct foreign){0};
    if (*found || card_is_shuffled(card))
        return true;
    if (!identify_foreign(card, &opened->foreign, err))
        return false;
    if (is_foreign(opened))
        foreign_explain(&opened->foreign, &opened->trouble);

    if (insistence != VOLUME_BY_ANY_MEANS || opened->foreign.is_blank)
        return true;
    return infer_lost_layout(opened, layout, found, err);
}

/* No tool starts a partition sooner, but a header or a wear leveller's spare page may end there. */
enum { EARLIEST_PARTITION = 16 };

/* A volume that was found by searching may lie in a container whose own records interrupt it. It is
 * in its place if it says so itself, or if all that is amiss is an MBR that was lost. */
static bool judge_place(struct opened *opened, const struct volume_layout *layout,
                        struct error *err)
{
    const struct card *card = &opened->card;
    uint8_t first[SECTOR_SIZE];
    enum health health;

    /* A plain disk shows in its sectors' health which of them may be misplaced, but a dump does
     * not. */
    opened->is_unplaced =
        is_foreign(opened) || (card->flash && card->image->unplaced_from != ALL_PLACED);
    if (card->flash || opened->source != LAYOUT_FOUND_BOOT_SECTOR ||
        layout->declared_start == layout->start)
        return true;

    if (!disk_read(card->disk, 0, 1, first, &health, err))
        return false;
    bool lacks_mbr = is_blank(first, sizeof first) || health_is_lost(health);
    if (!lacks_mbr || layout->start < EARLIEST_PARTITION)
        opened->is_unplaced = true;
    return true;
}

/* The FATs and the root can be right while the clusters are placed wrongly. Under an inferred
 * layout every file is therefore in doubt, unless some content shows where the clusters lie. */
static bool doubt_if_misplaced(struct opened *opened, struct error *err)
{
    bool is_anchored = true;
    if (opened->source == LAYOUT_INFERRED) {
        struct agreement agreement = {0};
        if (!measure_agreement(opened->volume, &agreement, err))
            return false;
        is_anchored = agreement.anchors > 0;
    }

    if (!is_anchored || opened->is_unplaced)
        volume_each_node (node, opened->volume)
            node->damage.doubtful = true;
    return true;
}

static bool read_volume(struct opened *opened, struct volume_layout layout, struct error *err)
{
    if (!judge_place(opened, &layout, err) ||
        !open_in_room(&opened->volume, &opened->card, &layout, &opened->room, err))
        return false;
    opened->layout = layout;
    opened_bound_writing(opened);
    if (opened->source != LAYOUT_BOOT_SECTOR && opened->room.is_listed)
        opened->partition = opened->room.partition.number;

    if (!doubt_if_misplaced(opened, err))
        return false;
    return opened->source != LAYOUT_BOOT_SECTOR || list_other_volumes(opened, err);
}

bool opened_accept_rivals(struct opened *opened, struct error *err)
{
    struct flash *flash = card_map(&opened->card);
    struct volume_layout layout = opened->layout;
    bool any = false;
    for (uint32_t logical = 0; flash && logical < flash_logical_blocks(flash); logical++)
        if (flash->map[logical] != NO_BLOCK && flash->blocks[flash->map[logical]].decided) {
            flash_each_copy (copy, flash, logical)
                flash->blocks[copy].contested = false;
            any = true;
        }
    if (!any || !has_volume(opened))
        return true;
    opened_close_volume(opened);
    return read_volume(opened, layout, err);
}

bool open_volume(struct opened *opened, enum insistence insistence, struct error *err)
{
    struct card *card = &opened->card;
    struct volume_layout layout;
    bool found;
    if (!find_layout(opened, insistence, &layout, &found, err))
        return false;

    /* Other copies of blocks may hold another boot sector, so the layout is then sought again. */
    bool has_choice = card_map(card) &&
                      (card->options.preferred_count || flash_count_role(card->flash, BLOCK_RIVAL));
    if (has_choice && !card_settle_rivals(card, found ? &layout : NULL, err))
        return false;
    if (has_choice && !find_layout(opened, insistence, &layout, &found, err))
        return false;

    /* A caller that can do without a volume writes only bare sectors, and no files. */
    bool will_change_files = card->disk->writable && insistence == VOLUME_REQUIRED;
    if (found)
        return read_volume(opened, layout, err) &&
               (!will_change_files || opened_check_room(opened, err));
    *err = opened->trouble;
    return insistence != VOLUME_REQUIRED;
}

void opened_close_volume(struct opened *opened)
{
    volume_close(&opened->volume);
    opened->layout = (struct volume_layout){0};
}

void opened_close(struct opened *opened)
{
    opened_close_volume(opened);
    card_close(&opened->card);
    free(opened->others.items);
    opened->others = (__typeof__(opened->others)){0};
}

/* The layer whose name begins the text of an error from finding the layout. */
static enum layer layer_of_trouble(const char *text)
{
    static const enum layer layers[] = {LAYER_CONTAINER, LAYER_BLOCKS, LAYER_ECC, LAYER_CIS,
                                        LAYER_PARTITIONS};
    for (size_t i = 0; i < COUNT_OF(layers); i++)
        if (strncmp(text, layer_name(layers[i]), strlen(layer_name(layers[i]))) == 0)
            return layers[i];
    return LAYER_BOOT;
}

/* Turns `trouble` into a finding. Its text has the form "layer: cause; advice". */
static void diagnose_layout(const struct opened *opened, struct findings *findings)
{
    const char *text = opened->trouble.text;
    const char *colon = strstr(text, ": ");
    const char *cause = colon ? colon + strlen(": ") : text;
    enum layer layer = layer_of_trouble(text);

    if (is_foreign(opened))
        add_warning(findings, layer, "%s", cause);
    else if (has_volume(opened))
        add_damage(findings, layer, "%.*s; the layout comes from %s", (int)strcspn(cause, ";"),
                   cause, layout_source_text(opened));
    else
        add_damage(findings, layer, "%s", cause);
}

bool opened_diagnose(const struct opened *opened, struct findings *findings, struct error *err)
{
    card_diagnose(&opened->card, findings);
    if (!has_volume(opened) || opened->source != LAYOUT_BOOT_SECTOR)
        diagnose_layout(opened, findings);
    if (opened->is_unplaced)
        add_warning(findings, LAYER_CONTAINER,
                    "the volume is not where a card would have it, so its bytes may be shifted or "
                    "interrupted; only a file's own content can vouch for it");
    diagnose_other_volumes(opened, findings);
    if (!has_volume(opened))
        return findings_check(findings, err);
    return opened_diagnose_room(opened, findings, err) &&
           volume_audit(opened->volume, findings, err);
}
