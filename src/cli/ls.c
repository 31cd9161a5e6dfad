#include "cli/cli.h"

#include "base/json.h"

#include <limits.h>

struct lister {
    const struct node *top;  /* the file or folder that was named */
    struct json_writer json; /* its stream is NULL for text */
    bool long_form, recursive;
    bool damaged;                 /* some folder could be read only in part */
    struct text path, short_name; /* of the node that is being listed */
    struct text base;             /* the path of the folder that is listed, with a slash */
};

static void lister_close(struct lister *lister)
{
    free(lister->path.items);
    free(lister->base.items);
    free(lister->short_name.items);
}

/* One live or deleted entry of the listing. `short_name` is NULL if the file system has no such
 * names. */
struct line {
    const char *path, *short_name;
    struct file_entry entry;
    bool is_deleted;
};

static void print_json(struct lister *lister, const struct line *line)
{
    const struct file_entry *entry = &line->entry;
    enum time_zone zone = lister->top->volume->options.zone;
    struct time_text modified = time_iso(file_time_seconds(entry->modified, zone));
    struct time_text created = time_iso(file_time_seconds(entry->created, zone));

    /* clang-format off */
    json_item(&lister->json,
              json_pack("{so so so ss sI ss so ss sb}",
                        "path", json_text(line->path),
                        "name", json_text(base_name(line->path)),
                        "short_name", json_text(line->short_name),
                        "type", file_entry_is_folder(entry) ? "folder" : "file",
                        "size", json_number(entry->size),
                        "modified", modified.text,
                        "created", json_text(entry->created.is_known ? created.text : NULL),
                        "attributes", attributes_text(entry->attributes).text,
                        "deleted", line->is_deleted));
    /* clang-format on */
}

static void print_entry(struct lister *lister, const struct line *line)
{
    const struct file_entry *entry = &line->entry;
    enum time_zone zone = lister->top->volume->options.zone;
    const char *shown = line->path + MIN(lister->base.count, strlen(line->path));
    const char *suffix = file_entry_is_folder(entry) ? "/" : "";
    if (line->is_deleted)
        suffix = " (deleted)";

    if (lister->json.stream)
        print_json(lister, line);
    else if (lister->long_form)
        print_line("%s %10" PRIu64 " %s %s%s", attributes_text(entry->attributes).text, entry->size,
                   time_wall(zone, file_time_seconds(entry->modified, zone)).text, shown, suffix);
    else
        print_line("%s%s", shown, suffix);
}

static void print_node(struct lister *lister, const struct node *node)
{
    struct line line = {.path = text_string(&lister->path), .entry = node_entry(node)};
    text_cut(&lister->short_name, 0);
    if (lister->json.stream && node_add_short_name(node, &lister->short_name))
        line.short_name = text_string(&lister->short_name);
    print_entry(lister, &line);
}

static void move_to(struct lister *lister, const struct node *node)
{
    text_cut(&lister->path, 0);
    node_add_path(node, &lister->path);
}

/* For a folder whose entries are listed: says so if some of them are missing. */
static void check_folder(struct lister *lister, const struct node *folder)
{
    struct error cause;
    if (!folder_is_whole(folder, &cause)) {
        complain("/%s: %s", text_string(&lister->path), cause.text);
        lister->damaged = true;
    }
}

static void list_live(struct lister *lister, const struct node *top)
{
    node_add_path(top->is_folder ? top : top->parent, &lister->base);
    if (lister->base.count)
        text_add_string(&lister->base, "/");

    move_to(lister, top);
    if (!top->is_folder) {
        print_node(lister, top);
        return;
    }
    check_folder(lister, top);

    const struct node *node = top;
    size_t slot = 0;
    while ((node = lister->recursive ? node_walk(top, node) : folder_next_child(top, &slot))) {
        move_to(lister, node);
        print_node(lister, node);
        if (lister->recursive && node->is_folder)
            check_folder(lister, node);
    }
}

/* A deleted folder cannot be named as PATH, so its files go with the live folder above it. */
static bool is_in_live_subfolder(const struct node *top, const char *relative)
{
    char name[NAME_MAX + 1];
    snprintf(name, sizeof name, "%.*s", (int)strcspn(relative, "/"), relative);
    const struct node *node = strchr(relative, '/') ? folder_match(top, name) : NULL;
    return node && node->is_folder;
}

static void print_deleted(void *context, const char *path, const char *short_name,
                          const struct file_entry *entry)
{
    struct lister *lister = context;
    if (strncmp(path, text_string(&lister->base), lister->base.count) != 0)
        return;
    if (lister->recursive || !is_in_live_subfolder(lister->top, path + lister->base.count))
        print_entry(lister, &(struct line){.path = path,
                                           .short_name = short_name,
                                           .entry = *entry,
                                           .is_deleted = true});
}

static bool list(struct arguments *arguments, struct lister *lister, struct error *err)
{
    AUTO(opened_close) struct opened opened = {0};
    bool deleted = flag_value(arguments, "deleted");
    if (!open_image(arguments, arguments->operands[0], deleted ? CARD_EXAMINE : CARD_READ,
                    VOLUME_REQUIRED, &opened, err))
        return false;
    const struct node *top =
        volume_resolve(opened.volume, arguments->count > 1 ? arguments->operands[1] : "", err);
    if (!top)
        return false;
    lister->top = top;

    if (flag_value(arguments, "json")) {
        lister->json = json_begin(stdout);
        json_begin_list(&lister->json, "entries");
    }
    list_live(lister, top);
    bool done = !deleted || !top->is_folder || visit_deleted(&opened, print_deleted, lister, err);
    if (lister->json.stream)
        json_end_list(&lister->json);

    return done && text_check(&lister->path, err) && text_check(&lister->base, err) &&
           text_check(&lister->short_name, err) &&
           (!lister->json.stream || json_end(&lister->json, err));
}

static enum status run(struct arguments *arguments)
{
    AUTO(lister_close)
    struct lister lister = {.long_form = flag_value(arguments, "long"),
                            .recursive = flag_value(arguments, "recursive")};
    struct error err;
    if (!list(arguments, &lister, &err))
        return failed(arguments, arguments->operands[0], &err);
    return lister.damaged ? EXIT_DAMAGE : EXIT_DONE;
}

const struct command ls_command = {
    .name = "ls",
    .operands = "IMAGE [PATH] [-l] [-R] [--deleted] [--json]",
    .summary = "list files",
    .description = "Lists the folder PATH, or else the card's top folder, in the order in which "
                   "the card stores the entries. With -l, attributes are shown as d (folder), r "
                   "(read-only), h (hidden), s (system) and a (archive).\n"
                   "Exits 1 if a folder could be read only in part.",
    .example = "ssmfs ls card.raw DCIM -lR",
    .flags = FLAGS(SHORT_SWITCH('l', "long", "show attributes, sizes and times"),
                   SHORT_SWITCH('R', "recursive", "also list what is in each folder"),
                   SWITCH("deleted", "also list deleted files"), FLAG_JSON),
    .least = 1,
    .most = 2,
    .reads_image = true,
    .run = run,
};
