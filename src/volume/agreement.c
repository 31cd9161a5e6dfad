#include "volume/agreement.h"

#include "formats/format.h"

enum { MOST_FILES_SAMPLED = 2000 };

/* A file should start as its extension promises, and somewhere that was written. */
static bool sample_start(const struct content *content, const struct format *promised,
                         struct agreement *agreement, struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    enum health health;
    if (!content_read_sectors(content, 0, 1, sector, &health, err))
        return false;

    if (promised && format_recognise(sector) == promised) {
        agreement->confirmations += 2;
        agreement->anchors++;
    } else if (promised || health == HEALTH_UNMAPPED) {
        agreement->faults++;
    }
    return true;
}

/* Most systems pad the last sector with zeros, which bears out the size and the chain. */
static bool sample_end(const struct content *content, struct agreement *agreement,
                       struct error *err)
{
    uint8_t sector[SECTOR_SIZE];
    enum health health;
    size_t tail = content->size % SECTOR_SIZE;
    if (!tail)
        return true;
    if (!content_read_sectors(content, content->size / SECTOR_SIZE, 1, sector, &health, err))
        return false;

    if (sector[tail - 1] && is_filled(sector + tail, SECTOR_SIZE - tail, 0)) {
        agreement->confirmations++;
        agreement->anchors++;
    }
    return true;
}

static bool sample_file(const struct node *node, const struct file_entry *entry,
                        struct agreement *agreement, struct error *err)
{
    struct node_reader reader;
    const struct content *content = node_content(&reader, node);
    return sample_start(content, entry->promised, agreement, err) &&
           (node->damage.fault || sample_end(content, agreement, err));
}

bool measure_agreement(const struct volume *volume, struct agreement *agreement, struct error *err)
{
    struct volume_tally tally = volume->ops->tally(volume);
    size_t sampled = 0;
    *agreement = (struct agreement){.faults = tally.faults,
                                    .confirmations = 2 * tally.proven_folders,
                                    .anchors = tally.proven_folders,
                                    .slots_used = tally.slots_used,
                                    .slots_deleted = tally.slots_deleted};

    volume_each_node (node, volume) {
        struct file_entry entry = node_entry(node);
        agreement->newest = MAX(agreement->newest, file_entry_newest(&entry));
        if (!entry.size)
            continue;
        if (!node->damage.fault)
            agreement->confirmations++;
        if (sampled++ < MOST_FILES_SAMPLED && !sample_file(node, &entry, agreement, err))
            return false;
    }
    return true;
}
