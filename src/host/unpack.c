#include "host/unpack.h"

#include "base/bounds.h"
#include "base/charset.h"
#include "base/clock.h"
#include "base/interrupt.h"

#include <archive.h>
#include <archive_entry.h>
#include <unistd.h>

enum { BUFFER_SIZE = 256 << 10 };

struct unpacker {
    struct archive *archive;
    struct archive_source source;
    uint64_t position;
    uint8_t *input;
    struct unpack_limits limits;
    uint64_t unpacked;
    struct store *spool;
    uint8_t *buffer;
    bool not_tar;
    struct error of_source; /* libarchive takes some failures to read for the end of the file */
};

bool is_packed(const uint8_t head[PACKED_HEAD_SIZE])
{
    /* The last is the frame that parallel zstd starts with. */
    static const char *const signatures[] = {
        "\x1F\x8B\x08",       "\3757zXZ",         "BZh",    "PK\3\4",
        "7z\xBC\xAF\x27\x1C", "\x28\xB5\x2F\xFD", "P*M\x18"};
    for (size_t i = 0; i < COUNT_OF(signatures); i++)
        if (memcmp(head, signatures[i], strlen(signatures[i])) == 0)
            return true;
    return false;
}

static bool read_store(const void *store, uint64_t offset, void *data, size_t size,
                       struct error *err)
{
    return store_read(store, offset, data, size, err);
}

struct archive_source archive_in_store(const struct store *store)
{
    return (struct archive_source){store->size, read_store, store};
}

static la_ssize_t give_input(struct archive *archive, void *context, const void **data)
{
    struct unpacker *job = context;
    size_t size = MIN(BUFFER_SIZE, job->source.size - job->position);
    if (!job->source.read(job->source.context, job->position, job->input, size, &job->of_source)) {
        archive_set_error(archive, job->of_source.code, "%s", job->of_source.text);
        return -1;
    }
    job->position += size;
    *data = job->input;
    return (la_ssize_t)size;
}

static la_int64_t seek_input(struct archive *archive, void *context, la_int64_t offset, int whence)
{
    struct unpacker *job = context;
    uint64_t base = whence == SEEK_END ? job->source.size : job->position;
    uint64_t position = (whence == SEEK_SET ? 0 : base) + (uint64_t)offset;
    (void)archive;
    if (position > job->source.size)
        return ARCHIVE_FATAL;
    job->position = position;
    return (la_int64_t)position;
}

static bool fail_archive(struct archive *archive, struct error *err)
{
    const char *cause = archive_error_string(archive);
    return fail(err, EIO, "archive: cannot unpack: %s",
                cause ? cause : "it is damaged or cut short");
}

static bool fail_too_large(const struct unpacker *job, struct error *err)
{
    return fail(err, EFBIG,
                "archive: it unpacks to more than the limit of %s; unpack it yourself or raise "
                "--max-unpacked",
                size_text(job->limits.total).text);
}

static bool spool_bytes(struct unpacker *job, struct member *member, struct error *err)
{
    for (;;) {
        la_ssize_t got = archive_read_data(job->archive, job->buffer, BUFFER_SIZE);
        if (got < 0)
            return fail_archive(job->archive, err);
        if (got == 0)
            return store_resize(job->spool, member->offset + member->size, err);
        job->unpacked += (uint64_t)got;
        if (job->unpacked > job->limits.total)
            return fail_too_large(job, err);
        if (!not_interrupted(err) || !store_write_sparse(job->spool, member->offset + member->size,
                                                         job->buffer, (size_t)got, err))
            return false;
        member->size += (uint64_t)got;
    }
}

static enum member_kind kind_of(struct archive_entry *entry)
{
    if (archive_entry_hardlink(entry) || archive_entry_filetype(entry) == AE_IFLNK)
        return MEMBER_LINK;
    if (archive_entry_filetype(entry) == AE_IFDIR)
        return MEMBER_FOLDER;
    return archive_entry_filetype(entry) == AE_IFREG ? MEMBER_FILE : MEMBER_SPECIAL;
}

static bool add_member(struct unpacker *job, struct archive_entry *entry, member_list *members,
                       struct error *err)
{
    const char *path = archive_entry_pathname(entry);
    uint64_t declared = (uint64_t)MAX(archive_entry_size(entry), 0);
    if (members->count == MAX_ENTRIES)
        return fail(err, EFBIG, "archive: it has more than the limit of %d members", MAX_ENTRIES);
    if (!path || strlen(path) > MAX_LINE_BYTES)
        return fail(err, EILSEQ, "archive: a member's name is undecodable or too long");
    if (!vec_push(members, err,
                  (struct member){
                      .kind = kind_of(entry),
                      .offset = job->spool->size,
                      .modified = archive_entry_mtime(entry),
                      .read_only = archive_entry_perm(entry) && !(archive_entry_perm(entry) & 0222),
                      .too_large = job->limits.member && declared > job->limits.member}))
        return false;
    struct member *member = vec_last(members);
    member->path = copy_string(path, err);
    if (!member->path || member->kind != MEMBER_FILE || member->too_large)
        return member->path;
    if (declared > job->limits.total - job->unpacked)
        return fail_too_large(job, err);
    return spool_bytes(job, member, err);
}

static bool read_members(struct unpacker *job, member_list *members, struct error *err)
{
    struct archive *archive = job->archive;
    archive_read_support_filter_gzip(archive);
    archive_read_support_filter_xz(archive);
    archive_read_support_filter_bzip2(archive);
    archive_read_support_filter_zstd(archive);
    archive_read_support_format_zip(archive);
    archive_read_support_format_7zip(archive);
    if (!job->not_tar)
        archive_read_support_format_tar(archive);
    archive_read_support_format_cpio(archive);
    if (job->limits.bare)
        archive_read_support_format_raw(archive);
    job->position = 0;
    archive_read_set_seek_callback(archive, seek_input);
    if (archive_read_open(archive, job, NULL, give_input, NULL) != ARCHIVE_OK)
        return fail_archive(archive, err);
    for (;;) {
        struct archive_entry *entry;
        int status = archive_read_next_header(archive, &entry);
        if (status == ARCHIVE_EOF)
            return true;
        if (status != ARCHIVE_OK && status != ARCHIVE_WARN)
            return fail_archive(archive, err);
        if (!add_member(job, entry, members, err))
            return false;
    }
}

static bool read_archive(struct unpacker *job, member_list *members, struct error *err)
{
    job->archive = archive_read_new();
    if (!job->archive)
        return fail(err, ENOMEM, "out of memory");
    bool done = read_members(job, members, err);
    archive_read_free(job->archive);
    return done;
}

bool unpack(struct archive_source source, struct unpack_limits limits, struct store *spool,
            member_list *members, struct error *err)
{
    AUTO(charset_close) struct charset charset = {0};
    AUTO_FREE uint8_t *buffer = allocate(2, BUFFER_SIZE, err);
    struct unpacker job = {.source = source, .limits = limits, .spool = spool, .buffer = buffer};
    if (!buffer || !charset_open(&charset, DEFAULT_CODEPAGE, err))
        return false;
    job.input = buffer + BUFFER_SIZE;
    /* libarchive gives names in the thread's locale. */
    locale_t before = uselocale(charset.unicode);
    bool done = read_archive(&job, members, err);
    /* An image that starts with a sector of zeros passes for an empty tar file. */
    job.not_tar = limits.bare && !members->count && (done || err->code == EIO);
    if (job.not_tar)
        done = read_archive(&job, members, err);
    uselocale(before);
    return job.of_source.code ? fail(err, job.of_source.code, "archive: %s", job.of_source.text)
                              : done;
}

void member_list_free(member_list *members)
{
    vec_each (member, members)
        free(member->path);
    free(members->items);
    *members = (member_list){0};
}
