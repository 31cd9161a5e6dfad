#include "volume/volume.h"

#include "volume/file_system.h"

const char *const name_policy_names[] = {
    [NAMES_SSM] = "ssm", [NAMES_DOS] = "dos", [NAMES_VFAT] = "vfat", NULL};

struct serial_text serial_text(uint32_t serial)
{
    struct serial_text out;
    snprintf(out.text, sizeof out.text, "%04X-%04X", serial >> 16, serial & 0xFFFF);
    return out;
}

/* The first required member that a file system has left out, or NULL. */
static const char *missing_member(const struct volume *volume)
{
    const struct volume_ops *ops = volume->ops;
#define REQUIRE(owner, member)                                                                     \
    if (!(owner)->member)                                                                          \
    return #member
    REQUIRE(volume, ops);
    REQUIRE(ops, close);
    REQUIRE(ops, node_count);
    REQUIRE(ops, node);
    REQUIRE(ops, owner);
    REQUIRE(ops, is_crossed);
    REQUIRE(ops, link);
    REQUIRE(ops, usage);
    REQUIRE(ops, tally);
    REQUIRE(ops, area);
    REQUIRE(ops, audit);
    REQUIRE(ops, entry);
    REQUIRE(ops, size);
    REQUIRE(ops, summarise);
    REQUIRE(ops, next_child);
    REQUIRE(ops, match);
    REQUIRE(volume, disk);
    REQUIRE(volume, root);
    REQUIRE(volume, label);
    REQUIRE(volume, layout.type);
    REQUIRE(volume, layout.grid.cluster_sectors);
#undef REQUIRE
    return NULL;
}

bool volume_open(struct volume **volume, struct disk *disk, const struct volume_layout *layout,
                 struct volume_options options, struct error *err)
{
    *volume = NULL;
    if (!layout->system->open(volume, disk, layout, options, err))
        return false;
    const char *missing = missing_member(*volume);
    return !missing || fail(err, ENOSYS, "the file system's code lacks its '%s'", missing);
}

void volume_close(struct volume **volume)
{
    if (*volume && (*volume)->ops && (*volume)->ops->close)
        (*volume)->ops->close(*volume);
    *volume = NULL;
}

struct node *volume_resolve(const struct volume *volume, const char *path, struct error *err)
{
    AUTO_FREE char *names = copy_string(path, err);
    struct node *node = names ? volume->root : NULL;
    char *rest = NULL;
    for (char *name = names; node && (name = strtok_r(name, "/", &rest)); name = NULL)
        if (equal(name, ".."))
            node = node->parent ? node->parent : node;
        else if (!equal(name, "."))
            node = folder_find(node, name, err);
    if (!node)
        error_prefix(err, "%s", path);
    return node;
}

bool volume_has_chainless_files(const struct volume *volume)
{
    return volume->layout.system->has_chainless_files;
}

struct volume_totals volume_count(const struct volume *volume)
{
    struct volume_totals totals = {0};
    volume_each_node (node, volume) {
        if (node->unlisted || !node->parent)
            continue;
        if (node->is_folder)
            totals.folders++;
        else
            totals.files++;
        totals.bytes += node_size(node);
    }
    return totals;
}

void volume_audit_length(const struct volume *volume, struct findings *findings)
{
    uint64_t held = volume->disk->sectors, end = volume_end(&volume->layout);
    bool cuts_clusters = grid_end_sector(volume->layout.grid) > held;
    if (end > held)
        findings_add(findings, LAYER_BOOT, cuts_clusters ? SEVERITY_DAMAGE : SEVERITY_NOTE,
                     "the image is shorter than its volume: it ends after %" PRIu64 " of %" PRIu64
                     " sectors",
                     held, end);
}

void volume_mark_uses(const struct volume *volume, struct use_map map)
{
    if (volume->ops->mark_uses) {
        volume->ops->mark_uses(volume, map);
        return;
    }
    uint64_t end = MIN(volume_end(&volume->layout), map.sectors);
    for (uint64_t sector = volume->layout.start; sector < end; sector++)
        map.uses[sector] = MAX(map.uses[sector], USE_POSSIBLE);
}
