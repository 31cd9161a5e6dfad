#include "fs/fat/exchange.h"

#include "fs/fat/internal.h"
#include "fs/fat/write.h"

/* A spare entry's name is this, a slot's number in four hexadecimal digits, and an extension of
 * three decimal digits that makes it unique. */
static const char spare_prefix[] = "~SWP";
static const char hex_digits[] = "0123456789ABCDEF";
enum { SPARE_EXTENSIONS = 1000 };

struct exchange {
    struct fat_node *leader, *follower;
    struct fat_entry spare;
    uint32_t spare_slot; /* in the leader's folder */
};

/* NODE's entry, under the name that OTHER has. */
static struct fat_entry entry_named_as(const struct fat_node *node, const struct fat_node *other)
{
    struct fat_entry entry = node->entry;
    fat_entry_set_name(&entry, other->entry.name, other->entry.flags);
    return entry;
}

/* Gives each node the other's name and place, in memory. */
static void trade_places(struct fat_volume *volume, struct fat_node *a, struct fat_node *b)
{
    struct fat_node *folder_of_a = fat_parent(a);
    struct fat_node *folder_of_b = fat_parent(b);
    struct fat_entry entry_of_a = entry_named_as(a, b);
    fat_node_detach(volume, a);
    fat_node_detach(volume, b);

    b->entry = entry_named_as(b, a);
    a->entry = entry_of_a;
    SWAP(a->common.name, b->common.name);
    SWAP(a->common.slot, b->common.slot);
    SWAP(a->slot_count, b->slot_count);

    fat_node_attach(volume, folder_of_b, a, a->common.slot, a->slot_count);
    fat_node_attach(volume, folder_of_a, b, b->common.slot, b->slot_count);
}

static bool name_spare(const struct fat_volume *volume, struct exchange *exchange,
                       struct error *err)
{
    const struct fat_node *leader = exchange->leader;
    for (unsigned extension = 0; extension < SPARE_EXTENSIONS; extension++) {
        char text[32];
        uint8_t name[SHORT_NAME_SIZE];
        snprintf(text, sizeof text, "%s%04X.%03u", spare_prefix, leader->common.slot, extension);
        if (!fat_find_collision(volume, fat_parent(leader), text) &&
            short_name_from_text(&volume->charset, text, name) == 0) {
            fat_entry_set_name(&exchange->spare, name, 0);
            return true;
        }
    }
    return fail(err, EEXIST, "every name that the spare entry could have is taken");
}

static bool prepare_spare(struct fat_volume *volume, struct exchange *exchange, struct error *err)
{
    exchange->spare = exchange->follower->entry;
    fat_entry_set_leaving(&exchange->spare, true);
    return (name_spare(volume, exchange, err) &&
            slots_find_spare(volume, fat_parent(exchange->leader), &exchange->spare_slot, err)) ||
           fail_within(err, "exchanging two names needs a spare entry for a moment");
}

static bool write_and_wait(struct fat_volume *volume, struct fat_node *folder, uint32_t slot,
                           const struct fat_entry *entry, struct error *err)
{
    return slots_write_entry(volume, folder, slot, entry, err) &&
           disk_flush(volume->common.disk, FLUSH_BARRIER, err);
}

static bool write_in_place_of(struct fat_volume *volume, const struct fat_node *node,
                              const struct fat_node *other, struct error *err)
{
    struct fat_entry entry = entry_named_as(node, other);
    return write_and_wait(volume, fat_parent(other), other->common.slot, &entry, err);
}

static bool write_parents(struct fat_volume *volume, struct fat_node *a, struct fat_node *b,
                          struct error *err)
{
    if (fat_parent(a) == fat_parent(b) || (!a->folder && !b->folder))
        return true;
    return (!a->folder || slots_set_parent(volume, a, fat_parent(b), err)) &&
           (!b->folder || slots_set_parent(volume, b, fat_parent(a), err)) &&
           disk_flush(volume->common.disk, FLUSH_BARRIER, err);
}

/* The last barrier keeps the spare entry from meeting the marks of a later rename. */
static bool write_through_spare(struct fat_volume *volume, const struct exchange *exchange,
                                struct error *err)
{
    struct fat_node *leader = exchange->leader;
    struct fat_node *follower = exchange->follower;
    struct fat_node *folder = fat_parent(leader);
    return fat_mark_leaving(volume, leader, err) &&
           write_and_wait(volume, folder, exchange->spare_slot, &exchange->spare, err) &&
           write_in_place_of(volume, leader, follower, err) &&
           write_parents(volume, leader, follower, err) &&
           write_in_place_of(volume, follower, leader, err) &&
           write_and_wait(volume, folder, exchange->spare_slot, &slots_filler, err);
}

static bool write_in_one_sector(struct fat_volume *volume, const struct fat_node *a,
                                const struct fat_node *b, struct error *err)
{
    struct slot_change changes[] = {{.slot = a->common.slot, .entry = entry_named_as(b, a)},
                                    {.slot = b->common.slot, .entry = entry_named_as(a, b)}};
    return slots_write_together(volume, fat_parent(a), changes, COUNT_OF(changes), err);
}

/* An old name is known by the clusters that it shares, so an empty file must not lead. After that,
 * it is better if the spare entry goes into a folder that can grow, which some roots cannot. */
static bool leads_better(const struct fat_node *a, const struct fat_node *b)
{
    if (!a->common.chain.count || !b->common.chain.count)
        return a->common.chain.count != 0;
    return fat_parent(a)->common.chain.count != 0;
}

static bool write_exchange(struct fat_volume *volume, struct fat_node *a, struct fat_node *b,
                           struct error *err)
{
    struct exchange exchange = {.leader = a, .follower = b};
    if (!leads_better(a, b))
        SWAP(exchange.leader, exchange.follower);

    bool share_sector = slot_sector(volume, fat_parent(a), a->common.slot) ==
                        slot_sector(volume, fat_parent(b), b->common.slot);
    if ((!share_sector && !prepare_spare(volume, &exchange, err)) || !change_begin(volume, err))
        return false;

    clusters_restore_path(volume, a);
    clusters_restore_path(volume, b);
    bool is_written = share_sector ? write_in_one_sector(volume, a, b, err)
                                   : write_through_spare(volume, &exchange, err);
    return change_end(volume, is_written, err);
}

/* SSM has one rule for the names of files and another for those of folders. */
static bool check_name_suits(const struct fat_volume *volume, const struct fat_node *node,
                             const struct fat_node *other, struct error *err)
{
    struct new_name unused;
    if (volume->common.options.names != NAMES_SSM ||
        node->common.is_folder == other->common.is_folder)
        return true;
    return name_prepare(&volume->charset, NAMES_SSM, other->common.name, node->common.is_folder,
                        &unused, err);
}

static bool check_can_take_place(const struct fat_volume *volume, const struct fat_node *node,
                                 const struct fat_node *other, struct error *err)
{
    return fat_check_movable(volume, node, fat_parent(other), err) &&
           check_name_suits(volume, node, other, err);
}

bool fat_exchange(struct fat_volume *volume, struct fat_node *a, struct fat_node *b,
                  struct error *err)
{
    if (a == b)
        return true;
    if (!check_can_take_place(volume, a, b, err) || !check_can_take_place(volume, b, a, err))
        return false;
    if (!fat_commit(volume, a, err) || !fat_commit(volume, b, err) ||
        !drafts_publish_before_loss(volume, a, err))
        return false;
    if (!index_make_room(&volume->names, err) || !write_exchange(volume, a, b, err))
        return false;

    fat_note_new_parent(a, fat_parent(b));
    fat_note_new_parent(b, fat_parent(a));
    trade_places(volume, a, b);
    return true;
}

/* Gives the number of the leader's slot, if NODE has the mark and the name of a spare entry. */
static bool read_spare_name(const struct fat_node *node, uint32_t *slot)
{
    const uint8_t *name = node->entry.name;
    if (!fat_entry_is_leaving(&node->entry) || node->slot_count != 1 ||
        memcmp(name, spare_prefix, strlen(spare_prefix)) != 0)
        return false;

    *slot = 0;
    for (size_t i = strlen(spare_prefix); i < BASE_SIZE; i++) {
        const char *digit = memchr(hex_digits, name[i], strlen(hex_digits));
        if (!digit)
            return false;
        *slot = *slot * 16 + (uint32_t)(digit - hex_digits);
    }
    return true;
}

/* The old name whose entry lies in SLOT, or NULL. */
static struct fat_node *old_name_at(const struct fat_node *folder, uint32_t slot)
{
    const fat_node_list *slots = &folder->folder->slots;
    struct fat_node *node = slot < slots->count ? slots->items[slot] : NULL;
    bool is_entry = node && node != folder && node->common.slot == slot;
    return is_entry && fat_is_old_name(node) ? node : NULL;
}

void exchange_settle_spare(struct fat_volume *volume, struct fat_node *node)
{
    uint32_t slot;
    if (node->common.unlisted || !read_spare_name(node, &slot))
        return;

    /* The follower keeps its mark, so that its entry is rewritten, and the old name moves into the
     * spare slot, so that it is that slot which is deleted. */
    struct fat_node *old_name = old_name_at(fat_parent(node), slot);
    if (old_name) {
        trade_places(volume, node, old_name);
        SWAP(node->common.inode, old_name->common.inode);
        node->common.damage.entry_health =
            MAX(node->common.damage.entry_health, old_name->common.damage.entry_health);
        return;
    }

    /* The copy of an empty file shares no cluster that would show it to be an old name. */
    if (!node->folder && !node->entry.cluster && !node->entry.size)
        fat_node_unlist(volume, node);
}
