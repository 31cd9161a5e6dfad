/* The target for exFAT: opening, reading, checking and recovering. */
#include "specimen.h"

#include "fs/exfat/entry_set.h"
#include "recover/recovery.h"

/* No mutation of a deleted entry would get past its checksum. An entry whose first reserved byte is
 * set keeps the checksum that it has, so that wrong ones are tried too. */
static void seal_entry_sets(uint8_t *bytes, size_t size)
{
    enum { CHECKSUM = 2, RESERVED = 6 };
    for (size_t start = 0; start + SLOT_SIZE <= size; start += SLOT_SIZE) {
        uint8_t *set = bytes + start;
        size_t length = (size_t)(set[1] + 1) * SLOT_SIZE;
        if ((set[0] | TYPE_BIT_IN_USE) != TYPE_FILE || set[RESERVED] || start + length > size)
            continue;

        uint16_t sum = 0;
        for (size_t i = 0; i < length; i++)
            if (i != CHECKSUM && i != CHECKSUM + 1)
                sum = exfat_sum16(sum, i % SLOT_SIZE ? set[i] : set[i] | TYPE_BIT_IN_USE);
        put_le16(set + CHECKSUM, sum);
    }
}

/* Whatever is listed must be found under its name, and each cluster of it must have an owner. */
static void read_nodes(const struct volume *volume, struct error *err)
{
    AUTO_FREE struct batch *batch = malloc(sizeof *batch);
    volume_each_node (node, volume) {
        AUTO_FREE struct health_summary summary = {0};
        if (node->parent && !node->unlisted && folder_match(node->parent, node->name) != node)
            abort();
        vec_each (run, &node->chain)
            if (!volume_owner(volume, run->start + run->count - 1))
                abort();
        if (node_size_held(node) < MIB)
            node_stream(node, batch, NULL, NULL, &summary, err);
    }
}

void fuzz_exfat(const uint8_t *data, size_t size)
{
    AUTO(specimen_close) struct specimen image = {0};
    AUTO(recovery_close) struct recovery recovery = {0};
    AUTO_FREE uint8_t *copy = malloc(size + 1);
    if (!copy)
        abort();
    memcpy(copy, data, size);
    seal_entry_sets(copy, size);

    if (!specimen_open(&image, copy, size, "logical", CARD_EXAMINE) ||
        !open_volume(&image.opened, VOLUME_BY_ANY_MEANS, &image.err))
        return;
    read_nodes(image.opened.volume, &image.err);
    recovery_run(&recovery, &image.opened,
                 (struct recovery_options){.effort = 1, .skips_mending = true}, &image.err);
}
