/* Reading a node's bytes, with the health of every sector. */
#include "volume/volume.h"

/* An entry in such a sector may have any start and any size. */
static bool entry_is_in_doubt(enum health health)
{
    return health_is_lost(health) || health == HEALTH_SUSPECT;
}

static void add_doubts(const struct node *node, uint64_t first, size_t count, enum health *health)
{
    const struct volume *volume = node->volume;
    bool doubts_all = node->damage.doubtful || entry_is_in_doubt(node->damage.entry_health);
    if (!doubts_all && !node->damage.crossed)
        return;

    for (size_t i = 0; i < count; i++)
        if (doubts_all || volume_is_crossed(volume, grid_cluster(volume->layout.grid, first + i)))
            health[i] = MAX(health[i], HEALTH_CONTESTED);
}

static bool read_as_file(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                         enum health *health, struct error *err)
{
    const struct node_reader *reader = (const struct node_reader *)disk;
    if (!disk_read(reader->node->volume->disk, first, count, data, health, err))
        return false;
    add_doubts(reader->node, first, count, health);
    return true;
}

const struct content *node_content(struct node_reader *reader, const struct node *node)
{
    static const struct disk_ops ops = {.read = read_as_file};
    const struct volume *volume = node->volume;
    struct file_entry entry = node_entry(node);
    *reader = (struct node_reader){
        .disk = {.ops = &ops, .sectors = volume->disk->sectors},
        .node = node,
        .content = chain_content(&node->chain, volume->layout.grid, entry.size)};
    reader->content.disk = &reader->disk;
    content_blank_end(&reader->content, entry.unwritten);
    return &reader->content;
}

bool node_stream(const struct node *node, struct batch *batch, byte_sink *sink, void *context,
                 struct health_summary *summary, struct error *err)
{
    struct node_reader reader;
    uint64_t size = node_content(&reader, node)->size, held = node_size_held(node);
    reader.content.size = held;
    if (!content_stream(&reader.content, batch, sink, context, summary, err))
        return false;
    if (held == size)
        return true;

    struct byte_range beyond_chain = {
        .offset = held, .length = size - held, .health = HEALTH_MISSING};
    summary->worst = HEALTH_MISSING;
    return vec_push(&summary->damaged, err, beyond_chain);
}
