/* Names for file systems that take fewer than Linux's own: FAT, NTFS, SMB. */
#include "host/outdir.h"

#include <fcntl.h>
#include <strings.h>
#include <unistd.h>
#include <zlib.h>

enum { LONGEST_STEM = 80, LONGEST_EXTENSION = 16 };

static bool is_portable_char(char letter)
{
    return letter >= ' ' && letter <= '~' && !strchr("\"*:<>?\\|", letter);
}

static bool is_dos_device(const char *name)
{
    static const char *const devices[] = {"CON", "PRN", "AUX", "NUL", "COM", "LPT"};
    for (size_t i = 0; i < COUNT_OF(devices); i++)
        if (strcspn(name, ". ") <= 4 && strncasecmp(name, devices[i], 3) == 0)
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

/* Tries it in a folder of its own, where it can be in nothing's way. Any other trouble shows when
 * the file is written. */
static bool is_refused(int root, const char *name)
{
    char trial[32];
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
    for (; start < end && most--; utf8_next(&start))
        text_add_char(out,
                      is_portable_char(*start) && !strchr(". ", *start) ? (uint8_t)*start : '_');
}

/* The checksum keeps apart names that differ only in what is replaced. */
static void add_safe_name(struct text *out, const char *name)
{
    const char *end = name + strlen(name), *dot = strrchr(name, '.');
    dot = dot && dot[1] ? dot : end;
    add_portable(out, name, dot, LONGEST_STEM);
    text_printf(out, "~%08lX%s", crc32_z(0, (const Bytef *)name, strlen(name)), *dot ? "." : "");
    add_portable(out, dot + (*dot == '.'), end, LONGEST_EXTENSION);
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
            add_safe_name(&fitted, name);
        text_add(&fitted, "/", rest != NULL);
    }
    return names ? text_take(&fitted, err) : NULL;
}
