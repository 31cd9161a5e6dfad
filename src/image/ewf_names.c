#include "image/ewf_names.h"

#include "base/bytes.h"
#include "base/text.h"
#include "host/store.h"
#include "image/ewf_format.h"

#include <dirent.h>

enum {
    EXTENSION_LENGTH = 3,
    LAST_IN_DIGITS = 99,
    FIRST_IN_LETTERS = 100,
    LETTERS = 26,
};

struct series {
    const char *path;   /* of one member */
    size_t stem_length; /* of what precedes its extension, with the folder and the dot */
    char first_letter;  /* of the first segment's extension */
    uint32_t number;    /* of that member */
};

static bool is_between(char character, char first, char last)
{
    return character >= first && character <= last;
}

static char letter_a_for(char first_letter)
{
    return first_letter >= 'a' ? 'a' : 'A';
}

/* Returns 0 for an extension that is not of the series. */
static uint32_t number_of_extension(char first_letter, const char *extension)
{
    if (strlen(extension) != EXTENSION_LENGTH)
        return 0;
    if (extension[0] == first_letter && is_between(extension[1], '0', '9') &&
        is_between(extension[2], '0', '9'))
        return (uint32_t)(10 * (extension[1] - '0') + extension[2] - '0');

    char a = letter_a_for(first_letter);
    char z = (char)(a + LETTERS - 1);
    if (!is_between(extension[0], first_letter, z) || !is_between(extension[1], a, z) ||
        !is_between(extension[2], a, z))
        return 0;
    int pairs = (extension[0] - first_letter) * LETTERS + extension[1] - a;
    return (uint32_t)(FIRST_IN_LETTERS + pairs * LETTERS + extension[2] - a);
}

static uint32_t last_number(const struct series *series)
{
    bool is_lower_case = letter_a_for(series->first_letter) == 'a';
    return number_of_extension(series->first_letter, is_lower_case ? "zzz" : "ZZZ");
}

static char *path_of_number(const struct series *series, uint32_t number, struct error *err)
{
    int stem_length = (int)series->stem_length;
    if (number <= LAST_IN_DIGITS)
        return format_string(err, "%.*s%c%02" PRIu32, stem_length, series->path,
                             series->first_letter, number);

    char a = letter_a_for(series->first_letter);
    int index = (int)(number - FIRST_IN_LETTERS);
    return format_string(err, "%.*s%c%c%c", stem_length, series->path,
                         series->first_letter + index / LETTERS / LETTERS,
                         a + index / LETTERS % LETTERS, a + index % LETTERS);
}

/* Returns 0 if the name, which has no folder, is not of the series. */
static uint32_t number_of_name(const struct series *series, const char *name)
{
    const char *own_name = base_name(series->path);
    size_t length = series->stem_length - (size_t)(own_name - series->path);
    if (strncmp(name, own_name, length) != 0)
        return 0;
    return number_of_extension(series->first_letter, name + length);
}

static bool begins_as_segment(const char *path, uint32_t number)
{
    AUTO(store_close) struct store file = {0};
    struct error ignored;
    uint8_t header[EWF_FILE_HEADER_SIZE];
    return store_open(&file, path, STORE_READ, &ignored) &&
           store_read(&file, 0, header, sizeof header, &ignored) &&
           memcmp(header, EWF_SIGNATURE, EWF_SIGNATURE_SIZE) == 0 &&
           get_le16(header + EWF_SEGMENT_NUMBER_AT) == number;
}

static bool find_series(const char *path, struct series *series)
{
    const char *dot = strrchr(base_name(path), '.');
    for (const char *letter = "EeSs"; dot && *letter; letter++) {
        uint32_t number = number_of_extension(*letter, dot + 1);
        if (!number || (number > LAST_IN_DIGITS && !begins_as_segment(path, number)))
            continue;
        *series = (struct series){.path = path,
                                  .stem_length = (size_t)(dot + 1 - path),
                                  .first_letter = *letter,
                                  .number = number};
        return true;
    }
    return false;
}

static char *folder_of(const char *path, struct error *err)
{
    return format_string(err, "%.*s.", (int)(base_name(path) - path), path);
}

/* The highest number that is worth looking for. A folder that cannot be listed may still be
 * searched, and then that is the last of all. */
static uint32_t highest_candidate(const struct series *series, const char *folder)
{
    DIR *listing = opendir(folder);
    if (!listing)
        return last_number(series);

    uint32_t highest = MAX(series->number, LAST_IN_DIGITS);
    for (const struct dirent *entry = readdir(listing); entry; entry = readdir(listing)) {
        uint32_t number = number_of_name(series, entry->d_name);
        highest = MAX(highest, number);
    }
    closedir(listing);
    return highest;
}

static bool list_series(const struct series *series, string_list *paths, struct error *err)
{
    AUTO_FREE char *folder = folder_of(series->path, err);
    if (!folder)
        return false;

    uint32_t highest = highest_candidate(series, folder);
    uint32_t last_listed = 0;
    for (uint32_t number = 1; number <= highest; number++) {
        AUTO_FREE char *path = path_of_number(series, number, err);
        if (!path)
            return false;

        struct stat status;
        if (number != series->number && stat(path, &status) != 0)
            continue;
        if (number > LAST_IN_DIGITS && number != last_listed + 1 &&
            !begins_as_segment(path, number))
            continue;
        if (!string_list_take(paths, copy_string(path, err), err))
            return false;
        last_listed = number;
    }
    return true;
}

bool ewf_list_segments(const char *path, string_list *paths, struct error *err)
{
    struct series series;
    if (find_series(path, &series))
        return list_series(&series, paths, err);
    return string_list_take(paths, copy_string(path, err), err);
}

uint32_t ewf_number_by_name(const char *member, const char *path)
{
    struct series series;
    return find_series(member, &series) ? number_of_name(&series, base_name(path)) : 0;
}

void ewf_add_name_of_number(struct text *text, const char *member, uint32_t number)
{
    struct series series;
    struct error ignored;
    AUTO_FREE char *path = NULL;
    if (find_series(member, &series) && number <= last_number(&series))
        path = path_of_number(&series, number, &ignored);

    if (path)
        text_add_string(text, base_name(path));
    else
        text_printf(text, "%" PRIu32, number);
}
