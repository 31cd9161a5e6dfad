#include "reader/system.h"

#include "host/store.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

int system_open(const char *path, int flags)
{
    return open(path, O_RDONLY | O_CLOEXEC | flags);
}

struct attribute system_attribute(const char *folder, const char *name)
{
    struct attribute attribute = {0};
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", folder, name);

    AUTO(close_descriptor) int fd = system_open(path, 0);
    if (fd < 0 || read(fd, attribute.text, sizeof attribute.text - 1) < 0)
        return (struct attribute){0};
    attribute.text[strcspn(attribute.text, "\n")] = '\0';
    trim(attribute.text);
    return attribute;
}

static int compare_names(const void *a, const void *b)
{
    return strverscmp(*(char *const *)a, *(char *const *)b);
}

bool system_list(const char *folder, string_list *names, struct error *err)
{
    DIR *listing = opendir(folder);
    if (!listing)
        return true;

    bool done = true;
    for (const struct dirent *entry; done && (entry = readdir(listing));)
        if (entry->d_name[0] != '.')
            done = string_list_take(names, copy_string(entry->d_name, err), err);
    closedir(listing);
    vec_sort(names, compare_names);
    return done;
}

bool system_is_below(const char *path, const char *ancestor)
{
    char below[PATH_MAX], above[PATH_MAX];
    if (!realpath(path, below) || !realpath(ancestor, above))
        return false;
    size_t length = strlen(above);
    return strncmp(below, above, length) == 0 && below[length] == '/';
}
