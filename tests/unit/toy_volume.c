#include "toy_volume.h"

#include <strings.h>

static const struct grid toy_grid = {
    .data_start = TOY_DATA_START, .cluster_sectors = TOY_CLUSTER_SECTORS, .clusters = TOY_CLUSTERS};

static struct toy *toy_of(const struct volume *volume)
{
    return (struct toy *)volume->disk;
}

static bool read_sectors(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                         enum health *health, struct error *err)
{
    const struct toy *toy = (struct toy *)disk;
    (void)err;
    memcpy(data, toy->bytes + first * SECTOR_SIZE, count * SECTOR_SIZE);
    memcpy(health, toy->health + first, count * sizeof *health);
    return true;
}

/* The volume is freed with the toy. */
static void close_volume(struct volume *volume)
{
    (void)volume;
}

static size_t count_nodes(const struct volume *volume)
{
    return toy_of(volume)->node_count;
}

static struct node *node_at(const struct volume *volume, size_t index)
{
    return &toy_of(volume)->nodes[index].node;
}

/* The first node from index FIRST on that has the cluster, or NULL. */
static struct node *find_holder(const struct volume *volume, uint32_t cluster, size_t first)
{
    for (size_t index = first; index < count_nodes(volume); index++)
        vec_each (run, &node_at(volume, index)->chain)
            if (cluster >= run->start && cluster < run->start + run->count)
                return node_at(volume, index);
    return NULL;
}

static struct node *owner_of(const struct volume *volume, uint32_t cluster)
{
    return find_holder(volume, cluster, 0);
}

static bool is_crossed(const struct volume *volume, uint32_t cluster)
{
    const struct node *owner = owner_of(volume, cluster);
    return owner && find_holder(volume, cluster, owner->index + 1);
}

static uint32_t link_of(const struct volume *volume, uint32_t cluster)
{
    return toy_of(volume)->links[cluster];
}

static struct volume_usage usage_of(const struct volume *volume)
{
    struct volume_usage usage = {0};
    for (uint32_t cluster = FIRST_CLUSTER; cluster < grid_end(toy_grid); cluster++)
        if (link_of(volume, cluster) == CLUSTER_FREE)
            usage.free_clusters++;
        else if (!owner_of(volume, cluster))
            usage.lost_clusters++;
    return usage;
}

static struct volume_tally tally_of(const struct volume *volume)
{
    return (struct volume_tally){.slots_used = count_nodes(volume)};
}

static const char *area_of(const struct volume *volume, uint64_t sector, uint64_t *end)
{
    (void)volume;
    *end = sector + 1;
    return sector < TOY_DATA_START ? "header" : NULL;
}

static bool audit(const struct volume *volume, struct findings *findings, struct error *err)
{
    volume_each_node (node, volume)
        if (node->damage.fault)
            add_damage(findings, LAYER_FILES, "%s: its chain %s", node->name,
                       chain_fault_text(node->damage.fault));
    return findings_check(findings, err);
}

static struct file_entry entry_of(const struct node *node)
{
    return ((const struct toy_node *)node)->entry;
}

static uint64_t size_of(const struct node *node)
{
    return entry_of(node).size;
}

/* A node's slot is its index. */
static struct node *next_child(const struct node *folder, size_t *slot)
{
    while (*slot < count_nodes(folder->volume)) {
        struct node *node = node_at(folder->volume, (*slot)++);
        if (node->parent == folder && !node->unlisted)
            return node;
    }
    return NULL;
}

static struct folder_summary summarise(const struct node *folder)
{
    struct folder_summary summary = {0};
    const struct node *child;
    for (size_t slot = 0; (child = next_child(folder, &slot));) {
        summary.children++;
        if (child->is_folder)
            summary.subfolders++;
    }
    return summary;
}

static struct node *match(const struct node *folder, const char *name)
{
    struct node *child;
    for (size_t slot = 0; (child = next_child(folder, &slot));)
        if (strcasecmp(child->name, name) == 0)
            return child;
    return NULL;
}

static bool find_traces(const struct volume *volume, struct trace_search *search, struct error *err)
{
    const struct toy *toy = toy_of(volume);
    for (size_t i = 0; i < toy->trace_count; i++)
        if (!search->found(search->context, &toy->traces[i], err))
            return false;
    return true;
}

static bool open_toy(struct volume **volume, struct disk *disk, const struct volume_layout *layout,
                     struct volume_options options, struct error *err)
{
    (void)err;
    *volume = &((struct toy *)disk)->volume;
    (*volume)->layout = *layout;
    (*volume)->options = options;
    return true;
}

bool toy_open(struct toy *toy, struct volume **volume)
{
    static const struct file_system system = {.open = open_toy};
    struct volume_layout layout = {
        .system = &system, .type = "toy", .sectors = TOY_SECTORS, .grid = toy_grid};
    return volume_open(volume, &toy->disk, &layout, read_options_default().volume, &toy->err);
}

int toy_create(void **state)
{
    static const struct disk_ops disk_ops = {.read = read_sectors};
    struct error err;
    struct toy *toy = allocate(1, sizeof *toy, &err);
    if (!toy)
        return -1;

    toy->disk = (struct disk){.ops = &disk_ops, .sectors = TOY_SECTORS};
    toy->ops = (struct volume_ops){.close = close_volume,
                                   .node_count = count_nodes,
                                   .node = node_at,
                                   .owner = owner_of,
                                   .is_crossed = is_crossed,
                                   .link = link_of,
                                   .usage = usage_of,
                                   .tally = tally_of,
                                   .area = area_of,
                                   .audit = audit,
                                   .entry = entry_of,
                                   .size = size_of,
                                   .summarise = summarise,
                                   .next_child = next_child,
                                   .match = match,
                                   .find_traces = find_traces};
    toy->volume = (struct volume){.ops = &toy->ops, .disk = &toy->disk, .label = (char *)""};
    toy->volume.root = &toy_add_folder(toy, NULL, "")->node;
    *state = toy;
    return 0;
}

int toy_destroy(void **state)
{
    struct toy *toy = *state;
    for (size_t i = 0; i < TOY_MOST_FILES; i++) {
        free(toy->nodes[i].node.chain.items);
        free(toy->trace_chains[i].items);
    }
    free(toy);
    return 0;
}

void toy_invent(struct toy *toy, uint8_t *data, size_t size)
{
    for (size_t i = 0; i < size; i++)
        data[i] = (uint8_t)(0x90 + next_random(&toy->seed) % 0x20);
}

void toy_write(struct toy *toy, const uint32_t *clusters, const uint8_t *data, size_t size)
{
    for (size_t done = 0; done < size; done += TOY_CLUSTER) {
        uint64_t sector = grid_sector(toy_grid, clusters[done / TOY_CLUSTER]);
        memcpy(toy->bytes + sector * SECTOR_SIZE, data + done, MIN(size - done, TOY_CLUSTER));
    }
}

void toy_link(struct toy *toy, const uint32_t *clusters)
{
    for (; *clusters; clusters++)
        toy->links[*clusters] = clusters[1] ? clusters[1] : CLUSTER_END;
}

static void append_clusters(struct toy *toy, run_list *chain, const uint32_t *clusters)
{
    for (; *clusters; clusters++)
        assert_true(runs_append(chain, *clusters, 1, &toy->err));
}

static struct toy_node *add_node(struct toy *toy, struct node *parent, const char *name)
{
    assert_true(toy->node_count < TOY_MOST_FILES);
    uint32_t index = (uint32_t)toy->node_count++;
    toy->nodes[index].node = (struct node){.volume = &toy->volume,
                                           .parent = parent,
                                           .name = (char *)name,
                                           .inode = index + 1,
                                           .number = index,
                                           .index = index,
                                           .slot = index};
    return &toy->nodes[index];
}

struct toy_node *toy_add_folder(struct toy *toy, struct node *parent, const char *name)
{
    struct toy_node *folder = add_node(toy, parent, name);
    folder->node.is_folder = true;
    folder->entry.attributes = ATTRIBUTE_FOLDER;
    return folder;
}

struct toy_node *toy_add_file(struct toy *toy, struct node *parent, const char *name,
                              const uint32_t *clusters, uint64_t size)
{
    struct toy_node *file = add_node(toy, parent, name);
    file->entry = (struct file_entry){.size = size, .cluster = clusters[0]};
    append_clusters(toy, &file->node.chain, clusters);
    toy_link(toy, clusters);
    return file;
}

struct trace *toy_add_trace(struct toy *toy, const char *path, uint32_t cluster, uint64_t size)
{
    assert_true(toy->trace_count < TOY_MOST_FILES);
    struct trace *trace = &toy->traces[toy->trace_count++];
    *trace = (struct trace){
        .path = path, .entry = {.size = size, .cluster = cluster}, .is_deleted = true};
    return trace;
}

struct trace *toy_add_chained_trace(struct toy *toy, const char *path, const uint32_t *clusters,
                                    uint64_t size, uint16_t year)
{
    struct trace *trace = toy_add_trace(toy, path, clusters[0], size);
    run_list *chain = &toy->trace_chains[trace - toy->traces];
    append_clusters(toy, chain, clusters);
    trace->chain = chain;
    trace->entry.modified =
        (struct file_time){.is_known = true, .year = year, .month = 1, .day = 1};
    return trace;
}
