#include "recover/selection.h"

#include "base/interrupt.h"
#include "recover/files.h"

#include <strings.h>

enum kind { KIND_PHOTOS, KIND_FILMS, KIND_SOUND, KIND_DOCUMENTS, KIND_OTHER, KINDS };

/* The extensions include what an 8.3 name keeps of the longer ones. */
static const struct {
    const char *name;
    const char *const *extensions;
} kinds[KINDS] = {
    [KIND_PHOTOS] = {.name = "photos",
                     .extensions = STRINGS("jpg", "jpeg", "jpe", "mpo", "thm", "heic", "heif",
                                           "hei", "hif", "avif", "jxl", "png", "gif", "bmp", "webp",
                                           "web", "tif", "tiff", "dng", "gpr", "cr2", "cr3", "crw",
                                           "nef", "nrw", "arw", "sr2", "orf", "raf", "rw2", "rwl",
                                           "pef", "srw", "dcr", "x3f", "3fr", "iiq", "raw")},
    [KIND_FILMS] = {.name = "films",
                    .extensions = STRINGS("mov", "mp4", "m4v", "3gp", "lrv", "crm", "avi", "mts",
                                          "m2ts", "m2t", "ts", "mpg", "mpeg", "mpe", "vob", "mod",
                                          "mxf", "asf", "wmv", "ogv", "mkv", "webm")},
    [KIND_SOUND] = {.name = "sound",
                    .extensions = STRINGS("wav", "bwf", "mp3", "m4a", "aac", "flac", "fla", "ogg",
                                          "oga", "opus", "wma", "aif", "aiff", "amr", "mid")},
    [KIND_DOCUMENTS] = {.name = "documents",
                        .extensions = STRINGS("pdf", "txt", "rtf", "csv", "doc", "docx", "xls",
                                              "xlsx", "ppt", "pptx", "odt", "ods", "odp", "epub")},
    [KIND_OTHER] = {.name = "other"},
};

static bool add_word(struct selection *selection, const char *word, struct error *err)
{
    for (enum origin origin = 0; origin < ORIGINS; origin++)
        if (equal(word, origin_name(origin))) {
            selection->origins |= 1U << origin;
            return true;
        }
    for (enum kind kind = 0; kind < KINDS; kind++)
        if (equal(word, kinds[kind].name)) {
            selection->kinds |= 1U << kind;
            return true;
        }
    return fail(err, EINVAL,
                "--only: '%s' is neither a kind (photos, films, sound, documents, other) nor an "
                "origin (live, deleted, orphan, stale, carved)",
                word);
}

bool selection_parse(struct selection *selection, const char *text, struct error *err)
{
    *selection = (struct selection){.text = text};
    if (!text)
        return true;

    AUTO_FREE char *words = copy_string(text, err);
    for (char *rest = words; rest;)
        if (!add_word(selection, strsep(&rest, ","), err))
            return false;
    return words != NULL;
}

static enum kind kind_of_extension(const char *extension)
{
    for (enum kind kind = 0; kind < KIND_OTHER; kind++)
        for (const char *const *known = kinds[kind].extensions; *known; known++)
            if (strcasecmp(extension, *known) == 0)
                return kind;
    return KIND_OTHER;
}

/* A name tells more, since one file format may hold either a film or sound. The content decides
 * only where the name says nothing, as that of a FILE0001.CHK does. */
static bool find_kind(const struct recovered *file, enum kind *kind, struct error *err)
{
    const char *dot = strrchr(base_name(file->path), '.');
    *kind = dot ? kind_of_extension(dot + 1) : KIND_OTHER;
    if (*kind != KIND_OTHER)
        return true;

    const struct format *format;
    if (!not_interrupted(err) || !format_recognise_content(&file->content, &format, err))
        return false;
    if (format)
        *kind = kind_of_extension(format->extension);
    return true;
}

static bool has_bit(unsigned selected, unsigned bit)
{
    return !selected || selected & 1U << bit;
}

/* Closes up the wanted ones among *COUNT files. After a failure, all the rest are kept. */
static bool select_files(struct selection selection, struct recovered *files, size_t *count,
                         struct error *err)
{
    size_t kept = 0;
    bool done = true;
    for (size_t i = 0; i < *count; i++) {
        enum kind kind = KIND_OTHER;
        bool is_wanted = has_bit(selection.origins, files[i].origin);
        if (done && is_wanted && selection.kinds)
            done = find_kind(&files[i], &kind, err);

        if (!done || (is_wanted && has_bit(selection.kinds, kind)))
            files[kept++] = files[i];
        else
            recovered_free(&files[i]);
    }
    *count = kept;
    return done;
}

/* A folder is of no kind. Its path begins with its origin. */
static bool is_folder_wanted(struct selection selection, const char *path)
{
    for (enum origin origin = 0; origin < ORIGINS && !selection.kinds; origin++)
        if (strncmp(path, origin_name(origin), strlen(origin_name(origin))) == 0)
            return has_bit(selection.origins, origin);
    return false;
}

bool recovery_select(struct recovery *recovery, struct error *err)
{
    struct selection selection = recovery->options.only;
    size_t found = recovery->files.count;
    if (!selection.text)
        return true;
    if (!select_files(selection, recovery->files.items, &recovery->files.count, err) ||
        !select_files(selection, recovery->lost.items, &recovery->lost.count, err))
        return false;

    size_t kept = 0;
    vec_each (path, &recovery->folders)
        if (is_folder_wanted(selection, *path))
            recovery->folders.items[kept++] = *path;
        else
            free(*path);
    recovery->folders.count = kept;

    recovery->files_left_out = found - recovery->files.count;
    add_note(&recovery->checked.findings, LAYER_FILES,
             "--only %s left out %zu of the files that were found", selection.text,
             recovery->files_left_out);
    return findings_check(&recovery->checked.findings, err);
}
