#include "host/medium.h"

#include "base/text.h"
#include "host/store.h"

#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <sys/statvfs.h>
#include <sys/sysmacros.h>

/* No real stack of devices has so many parts. */
enum { MOST_MEDIA = 256 };

/* A block device, or a file that is used as one. */
struct medium {
    dev_t device; /* For a file, that of its file system. */
    ino_t inode;  /* 0 for a block device. */
};

/* Those that have been found. Each is then asked what lies beneath it, so that nothing recurses. */
struct media {
    struct medium items[MOST_MEDIA];
    size_t count;
};

static bool media_have(const struct media *media, struct medium wanted)
{
    for (size_t i = 0; i < media->count; i++)
        if (media->items[i].device == wanted.device && media->items[i].inode == wanted.inode)
            return true;
    return false;
}

static void add_medium(struct media *media, struct medium medium)
{
    if (media->count < MOST_MEDIA && !media_have(media, medium))
        media->items[media->count++] = medium;
}

static void add_path(struct media *media, const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return;
    if (S_ISBLK(status.st_mode))
        add_medium(media, (struct medium){.device = status.st_rdev});
    else if (S_ISREG(status.st_mode))
        add_medium(media, (struct medium){.device = status.st_dev, .inode = status.st_ino});
}

/* The first line of a file, without its end. False if there is none. */
static bool read_line(const char *path, char line[PATH_MAX])
{
    FILE *file = fopen(path, "re");
    bool has_line = file && fgets(line, PATH_MAX, file);
    if (file)
        fclose(file);
    if (has_line)
        line[strcspn(line, "\n")] = '\0';
    return has_line;
}

/* TEXT begins with a device's number as the kernel writes it, such as "8:16". */
static dev_t parse_device(const char *text)
{
    char *rest;
    unsigned high = (unsigned)strtoul(text, &rest, 10);
    return *rest == ':' ? makedev(high, (unsigned)strtoul(rest + 1, NULL, 10)) : 0;
}

static void sys_path(dev_t device, const char *name, char path[PATH_MAX])
{
    snprintf(path, PATH_MAX, "/sys/dev/block/%u:%u/%s", major(device), minor(device), name);
}

static bool read_attribute(dev_t device, const char *name, char line[PATH_MAX])
{
    char path[PATH_MAX];
    sys_path(device, name, path);
    return read_line(path, line);
}

/* Adds the device of which this one is a partition, or the file that it shows. */
static void add_whole(struct media *media, dev_t device)
{
    char line[PATH_MAX];
    if (read_attribute(device, "partition", line) && read_attribute(device, "../dev", line))
        add_medium(media, (struct medium){.device = parse_device(line)});
    else if (read_attribute(device, "loop/backing_file", line))
        add_path(media, line);
}

/* Adds the devices that an encrypted or a logical volume is made of. */
static void add_parts(struct media *media, dev_t device)
{
    char text[PATH_MAX];
    glob_t parts = {0};
    sys_path(device, "slaves/*/dev", text);
    if (glob(text, 0, NULL, &parts) == 0)
        for (size_t i = 0; i < parts.gl_pathc; i++)
            if (read_line(parts.gl_pathv[i], text))
                add_medium(media, (struct medium){.device = parse_device(text)});
    globfree(&parts);
}

/* The table of mounts writes a blank, and the like, as a backslash and three octal digits. */
static void unescape(char *text)
{
    char *out = text;
    for (const char *in = text; *in; out++) {
        if (*in == '\\' && strspn(in + 1, "01234567") >= 3) {
            *out = (char)((in[1] - '0') << 6 | (in[2] - '0') << 3 | (in[3] - '0'));
            in += 4;
        } else {
            *out = *in++;
        }
    }
    *out = '\0';
}

/* The word at INDEX in TEXT, which is cut into words for that. NULL if there are too few. */
static char *word_at(char *text, size_t index)
{
    char *word = NULL;
    for (size_t i = 0; i <= index; i++)
        word = strsep(&text, " \n");
    return word;
}

/* A FUSE mount and some others have a number that is no real device's, but name their source. */
static void add_source(struct media *media, dev_t device)
{
    enum { DEVICE_WORD = 2, SOURCE_WORD = 3 }; /* The source counts from the separator. */
    FILE *table = fopen("/proc/self/mountinfo", "re");
    AUTO_FREE char *line = NULL;
    size_t capacity = 0;
    while (table && getline(&line, &capacity, table) > 0) {
        char *source = word_at(strstr(line, " - "), SOURCE_WORD);
        const char *number = word_at(line, DEVICE_WORD);
        if (!source || *source != '/' || !number || parse_device(number) != device)
            continue;
        unescape(source);
        add_path(media, source);
    }
    if (table)
        fclose(table);
}

/* Cuts PATH down to the nearest folder that exists. */
static bool find_existing(char path[PATH_MAX], struct stat *status)
{
    while (stat(path, status) != 0) {
        char *slash = strrchr(path, '/');
        if (equal(path, ".") || equal(path, "/"))
            return false;
        if (slash)
            slash[slash == path] = '\0';
        else
            snprintf(path, PATH_MAX, ".");
    }
    return true;
}

bool folder_lies_on(const char *folder, const char *input)
{
    char path[PATH_MAX];
    struct stat status;
    snprintf(path, sizeof path, "%s", folder);
    if (!find_existing(path, &status))
        return false;

    /* The disk that an image file lies on is not the card, so that is not followed. */
    struct media card = {0};
    add_path(&card, input);
    for (size_t i = 0; i < card.count; i++)
        if (!card.items[i].inode)
            add_whole(&card, card.items[i].device);

    struct media beneath = {0};
    add_medium(&beneath, (struct medium){.device = status.st_dev});
    for (size_t i = 0; i < beneath.count; i++) {
        struct medium medium = beneath.items[i];
        if (media_have(&card, medium))
            return true;
        if (medium.inode) {
            add_medium(&beneath, (struct medium){.device = medium.device});
        } else {
            add_whole(&beneath, medium.device);
            add_parts(&beneath, medium.device);
            add_source(&beneath, medium.device);
        }
    }
    return false;
}

uint64_t folder_free_bytes(const char *folder)
{
    char path[PATH_MAX];
    struct stat status;
    struct statvfs room;
    snprintf(path, sizeof path, "%s", folder);
    if (!find_existing(path, &status) || statvfs(path, &room) != 0 || !room.f_blocks)
        return UINT64_MAX;
    return (uint64_t)room.f_bavail * room.f_frsize;
}
