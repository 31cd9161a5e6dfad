/* The target for an image's set of files: pieces and companions, in a tar file or in a folder.
 *
 * The input's first byte is odd for a folder. Then come the files, each as a byte that chooses its
 * name, two bytes of size, and its content. In a folder, the first file is the one that is named.
 */
#include "specimen.h"

#include "base/text.h"

#include <unistd.h>

enum { MOST_FILES = 12, FILE_HEADER_SIZE = 3, PATH_SIZE = 64, MOST_SECTORS = 1 << 18 };

struct file {
    const char *name;
    const uint8_t *data;
    size_t size;
};

/* Returns how many files there are. */
static size_t split_into_files(const uint8_t *data, size_t size, struct file files[MOST_FILES])
{
    static const char *const names[] = {"card.000",  "card.001",   "card.002",     "card.003",
                                        "card.004",  "card.020",   "card",         "card.gz",
                                        "card.card", "card.spare", "card.001.map", "card.map.gz",
                                        "card.map",  "card.log",   "README"};
    size_t count = 0;
    for (size_t at = 0; at + FILE_HEADER_SIZE <= size && count < MOST_FILES; count++) {
        size_t start = at + FILE_HEADER_SIZE;
        files[count] = (struct file){.name = names[data[at] % COUNT_OF(names)],
                                     .data = data + start,
                                     .size = MIN(get_le16(data + at + 1), size - start)};
        at = start + files[count].size;
    }
    return count;
}

/* In the oldest tar format. HEADER must be zeroed. */
static void write_tar_header(char *header, const struct file *file)
{
    enum {
        NAME_SIZE = 100,
        MODE_AT = 100,
        SIZE_AT = 124,
        SIZE_SIZE = 12,
        SUM_AT = 148,
        SUM_SIZE = 8
    };
    snprintf(header, NAME_SIZE, "%s", file->name);
    memcpy(header + MODE_AT, "0000644", sizeof "0000644");
    snprintf(header + SIZE_AT, SIZE_SIZE, "%011o", (unsigned)file->size);
    memset(header + SUM_AT, ' ', SUM_SIZE);

    uint16_t sum = 0;
    for (size_t i = 0; i < TAR_HEADER_SIZE; i++)
        sum += (uint8_t)header[i];
    snprintf(header + SUM_AT, SUM_SIZE, "%06o", sum);
}

static void open_in_tar(const struct file *files, size_t count, size_t bytes)
{
    /* Each file has a header and is padded to a whole block, and two empty blocks end them. */
    AUTO_FREE char *tar = calloc(bytes + 2 * (count + 1) * TAR_HEADER_SIZE, 1);
    size_t size = 0;
    if (!tar)
        abort();

    for (size_t i = 0; i < count; i++) {
        write_tar_header(tar + size, &files[i]);
        memcpy(tar + size + TAR_HEADER_SIZE, files[i].data, files[i].size);
        size += (1 + divide_up(files[i].size, TAR_HEADER_SIZE)) * TAR_HEADER_SIZE;
    }
    fuzz_container((const uint8_t *)tar, size + (size_t)2 * TAR_HEADER_SIZE);
}

static void check_image(const char *path)
{
    AUTO(specimen_close) struct specimen image = {0};
    struct read_options options = read_options_default();
    options.max_unpacked = MIB;
    if (card_open(&image.opened.card, path, &options, CARD_EXAMINE, &image.err) &&
        image.opened.card.disk->sectors <= MOST_SECTORS)
        specimen_check(&image, VOLUME_IF_PRESENT);
}

static void open_in_folder(const struct file *files, size_t count)
{
    char folder[] = "/tmp/ssmfs-fuzz-XXXXXX";
    char paths[MOST_FILES][PATH_SIZE];
    if (!mkdtemp(folder))
        abort();

    for (size_t i = 0; i < count; i++) {
        snprintf(paths[i], PATH_SIZE, "%s/%s", folder, files[i].name);
        FILE *stream = fopen(paths[i], "wb");
        if (!stream || fwrite(files[i].data, 1, files[i].size, stream) != files[i].size ||
            fclose(stream) != 0)
            abort();
    }
    check_image(paths[0]);

    for (size_t i = 0; i < count; i++)
        unlink(paths[i]);
    if (rmdir(folder) != 0)
        abort();
}

void fuzz_set(const uint8_t *data, size_t size)
{
    struct file files[MOST_FILES];
    size_t count = size ? split_into_files(data + 1, size - 1, files) : 0;
    if (!count)
        return;
    if (data[0] % 2)
        open_in_folder(files, count);
    else
        open_in_tar(files, count, size);
}
