/* Makes the names from an image fit for the host, in two steps.
 *
 * A host name is one that Linux's own file systems take. add_host_name makes one from any name, and
 * changes as little as it can. A portable name is one that FAT, NTFS and SMB take too. outdir_fit
 * makes one only where the output's file system has refused the host name. */
#include "host/outdir.h"

#include <fcntl.h>
#include <limits.h>
#include <strings.h>
#include <unistd.h>
#include <zlib.h>

static bool is_host_char(uint32_t codepoint)
{
    return codepoint != '/' && codepoint != UTF8_INVALID && !is_control_char(codepoint);
}

static bool is_host_name(const char *name)
{
    if (!*name || equal(name, ".") || equal(name, "..") || strlen(name) > NAME_MAX)
        return false;
    while (*name)
        if (!is_host_char(utf8_next(&name)))
            return false;
    return true;
}

/* Appends the characters from START to END, with _ for those that a host refuses, until MOST bytes
 * have been added. */
static void add_tamed(struct text *path, const char *start, const char *end, size_t most)
{
    for (size_t before = path->count; start < end && path->count - before < most;) {
        uint32_t codepoint = utf8_next(&start);
        text_add_char(path, is_host_char(codepoint) ? codepoint : '_');
    }
}

void add_host_name(struct text *path, const char *name, uint64_t distinction)
{
    enum { STEM_BYTES = 200, EXTENSION_BYTES = 16 };
    if (is_host_name(name)) {
        text_add_string(path, name);
        return;
    }

    const char *end = name + strlen(name);
    const char *dot = strrchr(name, '.');
    if (!dot || end - dot > EXTENSION_BYTES)
        dot = end;
    add_tamed(path, name, dot, STEM_BYTES);
    text_printf(path, "~%" PRIu64, distinction);
    add_tamed(path, dot, end, EXTENSION_BYTES);
}

/* Of a portable name, in characters. */
enum { LONGEST_STEM = 80, LONGEST_EXTENSION = 16 };

static bool is_portable_char(char letter)
{
    return letter >= ' ' && letter <= '~' && !strchr("\"*:<>?\\|", letter);
}

/* Whether Windows may keep the name for a device, as it does NUL.TXT or COM1. */
static bool is_dos_device(const char *name)
{
    enum { LETTERS = 3, WITH_DIGIT = 4 };
    static const char *const devices[] = {"CON", "PRN", "AUX", "NUL", "COM", "LPT"};
    for (size_t i = 0; i < COUNT_OF(devices); i++)
        if (strcspn(name, ". ") <= WITH_DIGIT && strncasecmp(name, devices[i], LETTERS) == 0)
            return true;
    return false;
}

static bool is_portable(const char *name)
{
    size_t length = 0;
    while (is_portable_char(name[length]))
        length++;
    return !name[length] && length <= LONGEST_STEM && !strchr(". ", name[length - 1]) &&
           !is_dos_device(name);
}

/* Whether the file system of ROOT refuses NAME. It is tried in a folder of its own, where it can be
 * in nothing's way. Any other trouble shows when the file is written. */
static bool is_refused(int root, const char *name)
{
    char trial[HIDDEN_NAME_SIZE];
    snprintf(trial, sizeof trial, ".ssmfs-trial-%d", (int)gettid());
    if (mkdirat(root, trial, 0700) != 0)
        return false;

    int folder = openat(root, trial, O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    bool refused = folder >= 0 && mkdirat(folder, name, 0700) != 0 &&
                   (errno == EINVAL || errno == EILSEQ || errno == ENAMETOOLONG ||
                    errno == ENOENT || errno == EPERM || errno == EACCES);

    unlinkat(folder, name, AT_REMOVEDIR);
    close_descriptor(&folder);
    unlinkat(root, trial, AT_REMOVEDIR);
    return refused;
}

static void add_portable(struct text *out, const char *start, const char *end, size_t most)
{
    for (size_t added = 0; start < end && added < most; added++) {
        bool is_kept = is_portable_char(*start) && !strchr(". ", *start);
        text_add_char(out, is_kept ? (uint8_t)*start : '_');
        utf8_next(&start);
    }
}

/* The checksum keeps apart names that differ only in what is replaced. */
static void add_portable_name(struct text *out, const char *name)
{
    const char *end = name + strlen(name);
    const char *dot = strrchr(name, '.');
    bool has_extension = dot && dot[1];
    add_portable(out, name, has_extension ? dot : end, LONGEST_STEM);
    text_printf(out, "~%08lX", crc32_z(0, (const Bytef *)name, strlen(name)));
    if (has_extension) {
        text_add_string(out, ".");
        add_portable(out, dot + 1, end, LONGEST_EXTENSION);
    }
}

char *outdir_fit(int root, const char *path, struct error *err)
{
    AUTO_FREE char *names = copy_string(path, err);
    struct text fitted = {0};
    for (char *rest = names; rest;) {
        const char *name = strsep(&rest, "/");
        if (!*name || is_portable(name) || !is_refused(root, name))
            text_add_string(&fitted, name);
        else
            add_portable_name(&fitted, name);
        if (rest)
            text_add_string(&fitted, "/");
    }
    return names ? text_take(&fitted, err) : NULL;
}
