/* The public API of libssmfs, which include/ssmfs.h describes. It only translates: the errors,
 * healths and entries of the layers below may change, whereas the public ones may not. */
#include "ssmfs.h"

#include "card/open.h"
#include "host/ini.h"

struct ssmfs_card {
    struct opened opened;
    char *path, *options; /* copies of the caller's, because `opened` points into them */
    char *title;          /* that of `info` */
    struct ssmfs_info info;
    bool stale; /* sectors were written since the volume was read */
};

/* Passes ERR on to the caller, if ERROR is not NULL, and returns the result of a failed call. */
static int report(const struct error *err, struct ssmfs_error *error)
{
    if (error) {
        error->code = err->code;
        snprintf(error->message, sizeof error->message, "%s", err->text);
    }
    return -1;
}

const char *ssmfs_version(void)
{
    return PACKAGE_VERSION;
}

static bool parse_options(char *list, struct read_options *options, struct error *err)
{
    char *key, *value;
    while (next_option(&list, &key, &value)) {
        if (key_is(key, "tz"))
            return fail(err, EINVAL, "tz would change the time zone of the whole process");
        if (!read_options_set(options, key, value, err))
            return false;
    }
    return true;
}

/* Opens the volume anew, if the card has one, and brings the card's description up to date. */
static bool read_volume(ssmfs_card *card, struct error *err)
{
    const struct volume_layout *layout = &card->opened.layout;
    card->info.label = ""; /* The old label is freed with the old volume. */
    opened_close_volume(&card->opened);
    if (!open_volume(&card->opened, VOLUME_IF_PRESENT, err))
        return false;

    const struct volume *volume = card->opened.volume;
    uint64_t cluster_bytes = grid_cluster_bytes(layout->grid);
    card->stale = false;
    card->info = (struct ssmfs_info){
        .title = card->title,
        .container = flash_format(card->opened.card.flash),
        .sectors = card->opened.card.disk->sectors,
        .write_protected = card->opened.card.protected_because != NULL,
        .fat_bits = (int)layout->fat_bits,
        .label = volume ? volume->label : "",
        .total_bytes = layout->grid.clusters * cluster_bytes,
        .free_bytes = volume_usage(volume).free_clusters * cluster_bytes,
    };
    return true;
}

static bool open_card(ssmfs_card *card, const char *path, enum ssmfs_mode mode, const char *list,
                      struct error *err)
{
    struct read_options options = read_options_default();
    card->path = copy_string(path, err);
    card->options = copy_string(list ? list : "", err);
    if (!card->path || !card->options || !parse_options(card->options, &options, err))
        return false;

    struct card *inner = &card->opened.card;
    bool writing = mode == SSMFS_READ_WRITE;
    if (!card_open(inner, card->path, &options, writing ? CARD_WRITE : CARD_READ, err) ||
        !card_has_sectors(inner, err))
        return false;

    struct text title = {0};
    card_title(inner, &title);
    card->title = text_take(&title, err);
    if (!card->title || !read_volume(card, err))
        return false;
    return !writing || card_begin_writing_sectors(inner, card->opened.volume, err);
}

static void destroy(ssmfs_card *card)
{
    opened_close(&card->opened);
    free(card->path);
    free(card->options);
    free(card->title);
    free(card);
}

ssmfs_card *ssmfs_open(const char *path, enum ssmfs_mode mode, const char *options,
                       struct ssmfs_error *error)
{
    struct error err;
    ssmfs_card *card = allocate(1, sizeof *card, &err);
    if (card && open_card(card, path, mode, options, &err))
        return card;

    if (card)
        destroy(card);
    error_prefix(&err, "%s", path);
    report(&err, error);
    return NULL;
}

int ssmfs_close(ssmfs_card *card, struct ssmfs_error *error)
{
    struct error err;
    if (!card)
        return 0;
    bool synced = disk_flush(card->opened.card.disk, FLUSH_DURABLE, &err);
    destroy(card);
    return synced ? 0 : report(&err, error);
}

const struct ssmfs_info *ssmfs_describe(const ssmfs_card *card)
{
    return &card->info;
}

static const struct node *resolve(const ssmfs_card *card, const char *path, struct error *err)
{
    if (card->stale) {
        error_set(err, ESTALE, "sectors were written; call ssmfs_sync first");
        return NULL;
    }
    if (!has_volume(&card->opened)) {
        *err = card->opened.trouble;
        return NULL;
    }
    return volume_resolve(card->opened.volume, path, err);
}

/* Returns whether the visitor wants the listing to end. */
static bool visit_node(const struct node *node, ssmfs_visitor *visit, void *context)
{
    struct file_entry stored = node_entry(node);
    struct ssmfs_entry entry = {.name = node->name,
                                .size = stored.size,
                                .modified =
                                    file_time_seconds(stored.modified, node->volume->options.zone),
                                .attributes = stored.attributes,
                                .is_folder = node->is_folder};
    return visit(&entry, context) != 0;
}

int ssmfs_list(ssmfs_card *card, const char *path, ssmfs_visitor *visit, void *context,
               struct ssmfs_error *error)
{
    struct error err;
    const struct node *node = resolve(card, path, &err);
    if (!node)
        return report(&err, error);
    if (!node->is_folder)
        return visit_node(node, visit, context) ? 1 : 0;

    const struct node *child;
    for (size_t slot = 0; (child = folder_next_child(node, &slot));)
        if (visit_node(child, visit, context))
            return 1;
    return folder_is_whole(node, &err) ? 0 : report(&err, error);
}

/* Gives the caller a health in its public form. A caller that does not ask for it, and so passes no
 * OUTER, could not tell damaged bytes from good ones, and gets an error instead. */
static bool pass_health(enum health inner, enum ssmfs_health *outer, struct error *err)
{
    static const enum ssmfs_health healths[HEALTH_COUNT] = {
        [HEALTH_GOOD] = SSMFS_GOOD,
        [HEALTH_CORRECTED] = SSMFS_CORRECTED,
        [HEALTH_CORRECTED_TWICE] = SSMFS_CORRECTED,
        [HEALTH_UNMAPPED] = SSMFS_UNMAPPED,
        [HEALTH_SUSPECT] = SSMFS_SUSPECT,
        [HEALTH_CONTESTED] = SSMFS_CONTESTED,
        [HEALTH_UNWRITTEN] = SSMFS_UNMAPPED,
        [HEALTH_UNREADABLE] = SSMFS_UNREADABLE,
        [HEALTH_MISSING] = SSMFS_MISSING,
    };

    if (outer)
        *outer = healths[inner];
    else if (health_is_doubtful(inner) || health_is_lost(inner))
        return fail(err, EIO, "a sector is %s", health_name(inner));
    return true;
}

int64_t ssmfs_read(ssmfs_card *card, const char *path, uint64_t offset, void *buffer, size_t size,
                   enum ssmfs_health *health, struct ssmfs_error *error)
{
    struct error err;
    const struct node *node = resolve(card, path, &err);
    if (!node)
        return report(&err, error);
    if (node->is_folder) {
        error_set(&err, EISDIR, "%s is a folder", path);
        return report(&err, error);
    }

    struct node_reader reader = {0};
    enum health worst = HEALTH_GOOD;
    size = offset < node_size(node) ? MIN(size, node_size(node) - offset) : 0;
    if (!content_read(node_content(&reader, node), offset, size, buffer, &worst, &err))
        return report(&err, error);

    /* A sector that was never written is harmless elsewhere, but in a file its bytes are lost. */
    if (health_is_lost_in_file(worst))
        worst = MAX(worst, HEALTH_UNREADABLE);
    if (!pass_health(worst, health, &err))
        return report(&err, error);
    return (int64_t)size;
}

static bool check_range(const struct disk *disk, uint64_t first, size_t count, struct error *err)
{
    return (first <= disk->sectors && count <= disk->sectors - first) ||
           fail(err, EINVAL, "the sectors reach beyond the card's end");
}

int ssmfs_read_sectors(ssmfs_card *card, uint64_t first, size_t count, void *buffer,
                       enum ssmfs_health *health, struct ssmfs_error *error)
{
    struct disk *disk = card->opened.card.disk;
    struct error err;
    if (!check_range(disk, first, count, &err))
        return report(&err, error);

    for (size_t done = 0; done < count; done += BATCH_SECTORS) {
        enum health inner[BATCH_SECTORS];
        size_t step = MIN(BATCH_SECTORS, count - done);
        if (!disk_read(disk, first + done, step, (uint8_t *)buffer + done * SECTOR_SIZE, inner,
                       &err))
            return report(&err, error);
        for (size_t i = 0; i < step; i++)
            if (!pass_health(inner[i], health ? health + done + i : NULL, &err))
                return report(&err, error);
    }
    return 0;
}

int ssmfs_write_sectors(ssmfs_card *card, uint64_t first, size_t count, const void *buffer,
                        struct ssmfs_error *error)
{
    struct disk *disk = card->opened.card.disk;
    struct error err;
    if (!check_range(disk, first, count, &err))
        return report(&err, error);

    /* Even a write that fails may have changed the volume, unless the card takes none. */
    card->stale = disk->writable;
    return disk_write(disk, first, count, buffer, &err) ? 0 : report(&err, error);
}

int ssmfs_sync(ssmfs_card *card, struct ssmfs_error *error)
{
    struct error err;
    if (!disk_flush(card->opened.card.disk, FLUSH_DURABLE, &err))
        return report(&err, error);
    if (card->stale && !read_volume(card, &err))
        return report(&err, error);
    return 0;
}
