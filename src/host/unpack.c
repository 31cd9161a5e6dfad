#include "host/unpack.h"

#include "base/bounds.h"
#include "base/charset.h"
#include "base/interrupt.h"

#include <unistd.h>

struct unpacker {
    struct libarchive lib;
    struct archive *archive;
    struct archive_source source;
    struct unpack_limits limits;
    uint64_t unpacked; /* the bytes of the members so far */
    struct store *spool;
    struct charset of_zip; /* for names that are not UTF-8 */
    bool not_tar;          /* on a second try, after the bytes passed for an empty tar file */
    bool stream_failed;    /* decompression failed, so a second try would fail too */
};

bool is_packed(const uint8_t head[PACKED_HEAD_SIZE])
{
    static const char zip[] = "PK\3\4";
    static const char seven_zip[] = "7z\xBC\xAF\x27\x1C";
    return is_compressed(head) || memcmp(head, zip, strlen(zip)) == 0 ||
           memcmp(head, seven_zip, strlen(seven_zip)) == 0;
}

/* The oldest tar format has no signature, but every one sums its header's bytes, with blanks in
 * place of the sum itself. */
bool is_tar(const uint8_t head[TAR_HEADER_SIZE])
{
    enum { SUM_OFFSET = 148, SUM_SIZE = 8, OCTAL = 8 };
    char stored[SUM_SIZE + 1] = "", *end;
    unsigned long sum = 0;
    for (size_t i = 0; i < TAR_HEADER_SIZE; i++)
        sum += i >= SUM_OFFSET && i < SUM_OFFSET + SUM_SIZE ? ' ' : head[i];

    memcpy(stored, head + SUM_OFFSET, SUM_SIZE);
    return head[0] && strtoul(stored, &end, OCTAL) == sum && (!*end || *end == ' ');
}

static la_int64_t seek_input(struct archive *archive, void *context, la_int64_t offset, int whence)
{
    struct decompressor *stream = context;
    uint64_t base = whence == SEEK_END ? stream->source.size : stream->position;
    uint64_t position = (whence == SEEK_SET ? 0 : base) + (uint64_t)offset;
    (void)archive;
    if (position > stream->source.size)
        return ARCHIVE_FATAL;
    stream->position = position;
    return (la_int64_t)position;
}

static bool fail_too_large(const struct unpacker *job, struct error *err)
{
    return fail(err, EFBIG,
                "archive: it unpacks to more than the limit of %s; unpack it yourself or raise "
                "--max-unpacked",
                size_text(job->limits.total).text);
}

static bool is_of_format(const struct unpacker *job, int format)
{
    return (job->lib.archive_format(job->archive) & ARCHIVE_FORMAT_BASE_MASK) == format;
}

static bool spool_bytes(struct unpacker *job, struct member *member, struct error *err)
{
    for (;;) {
        const void *data;
        size_t size;
        la_int64_t offset;
        int status = job->lib.archive_read_data_block(job->archive, &data, &size, &offset);
        if (status != ARCHIVE_OK)
            return status == ARCHIVE_EOF || fail_archive(&job->lib, job->archive, err);
        if (!size)
            continue;

        if (offset < 0 || (uint64_t)offset < member->size)
            return fail(err, EIO, "archive: the pieces of %s are out of order", member->path);
        member->size = (uint64_t)offset + size;
        if (member->size > job->limits.total - job->unpacked)
            return fail_too_large(job, err);
        if (!not_interrupted(err) ||
            !store_write_sparse(job->spool, member->offset + (uint64_t)offset, data, size, err))
            return false;
    }
}

static bool spool_member(struct unpacker *job, struct archive_entry *entry, struct member *member,
                         struct error *err)
{
    uint64_t declared = (uint64_t)MAX(job->lib.archive_entry_size(entry), 0);
    if (declared > job->limits.total - job->unpacked)
        return fail_too_large(job, err);
    if (!spool_bytes(job, member, err))
        return false;

    /* A sparse member may end in a hole. One that is cut short has failed by now. */
    if (is_of_format(job, ARCHIVE_FORMAT_TAR))
        member->size = MAX(member->size, declared);
    if (declared && member->size != declared)
        return fail(err, EIO, "archive: %s has %" PRIu64 " bytes, but should have %" PRIu64,
                    member->path, member->size, declared);

    job->unpacked += member->size;
    return store_resize(job->spool, member->offset + member->size, err);
}

static enum member_kind kind_of(const struct unpacker *job, struct archive_entry *entry)
{
    if (job->lib.archive_entry_hardlink(entry) ||
        job->lib.archive_entry_filetype(entry) == AE_IFLNK)
        return MEMBER_LINK;
    if (job->lib.archive_entry_filetype(entry) == AE_IFDIR)
        return MEMBER_FOLDER;
    return job->lib.archive_entry_filetype(entry) == AE_IFREG ? MEMBER_FILE : MEMBER_SPECIAL;
}

/* Windows writes a zip's names in code page 437, and some of its tools with backslashes. Others
 * write UTF-8 without saying so. */
static char *decode_zip_path(const struct unpacker *job, const char *path, struct error *err)
{
    struct text text = {0};
    const char *at = path;
    bool is_utf8 = true;
    while (*at && is_utf8)
        is_utf8 = utf8_next(&at) != UTF8_INVALID;
    if (is_utf8)
        text_add_string(&text, path);
    else
        charset_decode(&job->of_zip, (const uint8_t *)path, strlen(path), &text);

    bool has_slash = strchr(path, '/');
    vec_each (letter, &text)
        if (*letter == '\\' && !has_slash)
            *letter = '/';
    return text_take(&text, err);
}

static bool add_member(struct unpacker *job, struct archive_entry *entry, member_list *members,
                       struct error *err)
{
    const char *path = job->lib.archive_entry_pathname(entry);
    const char *link = job->lib.archive_entry_hardlink(entry);
    uint64_t declared = (uint64_t)MAX(job->lib.archive_entry_size(entry), 0);
    if (members->count == MAX_ENTRIES)
        return fail(err, EFBIG, "archive: it has more than the limit of %d members", MAX_ENTRIES);
    if (!path || strlen(path) > MAX_LINE_BYTES || (link && strlen(link) > MAX_LINE_BYTES))
        return fail(err, EILSEQ, "archive: a member's name is undecodable or too long");

    /* A format that records no permissions gives none at all, which does not mean read-only. */
    mode_t permissions = job->lib.archive_entry_perm(entry);
    struct member listed = {.kind = kind_of(job, entry),
                            .offset = job->spool->size,
                            .modified = job->lib.archive_entry_mtime(entry),
                            .read_only = permissions && !(permissions & WRITE_BITS),
                            .too_large = job->limits.member && declared > job->limits.member};
    if (!vec_push(members, err, listed))
        return false;

    struct member *member = vec_last(members);
    member->path = is_of_format(job, ARCHIVE_FORMAT_ZIP) ? decode_zip_path(job, path, err)
                                                         : copy_string(path, err);
    member->link = link ? copy_string(link, err) : NULL;
    if (!member->path || (link && !member->link))
        return false;

    /* cpio stores the bytes of a file with the last of its hard links. */
    bool has_bytes = member->kind == MEMBER_FILE || (link && declared);
    return !has_bytes || member->too_large || spool_member(job, entry, member, err);
}

static void enable_formats(const struct unpacker *job)
{
    struct archive *archive = job->archive;

    /* These are for a file that was compressed twice. The outer checksum covers the inner stream.
     */
    job->lib.archive_read_support_filter_gzip(archive);
    job->lib.archive_read_support_filter_xz(archive);
    job->lib.archive_read_support_filter_bzip2(archive);
    job->lib.archive_read_support_filter_zstd(archive);

    job->lib.archive_read_support_format_zip(archive);
    job->lib.archive_read_support_format_7zip(archive);
    if (!job->not_tar)
        job->lib.archive_read_support_format_tar(archive);
    job->lib.archive_read_support_format_cpio(archive);
    if (job->limits.bare)
        job->lib.archive_read_support_format_raw(archive);
}

static bool read_members(struct unpacker *job, struct decompressor *stream, member_list *members,
                         struct error *err)
{
    struct archive *archive = job->archive;
    enable_formats(job);
    if (!stream->is_compressed)
        job->lib.archive_read_set_seek_callback(archive, seek_input);
    if (job->lib.archive_read_open(archive, stream, NULL, decompressor_read, NULL) != ARCHIVE_OK)
        return fail_archive(&job->lib, archive, err);

    for (;;) {
        struct archive_entry *entry;
        int status = job->lib.archive_read_next_header(archive, &entry);
        if (status == ARCHIVE_EOF)
            return true;
        if (status != ARCHIVE_OK && status != ARCHIVE_WARN)
            return fail_archive(&job->lib, archive, err);
        if (!add_member(job, entry, members, err))
            return false;
    }
}

static bool read_archive(struct unpacker *job, member_list *members, struct error *err)
{
    AUTO(decompressor_close) struct decompressor stream = {0};
    bool done = decompressor_open(&stream, &job->lib, job->source, err);
    job->archive = done ? job->lib.archive_read_new() : NULL;
    if (job->archive)
        done = read_members(job, &stream, members, err);
    else if (done)
        done = fail(err, ENOMEM, "out of memory");

    job->stream_failed = !job->archive || stream.trouble.code;
    job->lib.archive_read_free(job->archive);
    if (stream.trouble.code)
        return fail(err, stream.trouble.code, "archive: %s", stream.trouble.text);

    /* Without members, unpack tries once more, and the checksums are checked then. */
    bool is_read_again = job->limits.bare && !members->count;
    return done && (is_read_again || decompressor_finish(&stream, job->limits.total, err));
}

bool unpack(struct archive_source source, struct unpack_limits limits, struct store *spool,
            member_list *members, struct error *err)
{
    struct unpacker job = {.source = source, .limits = limits, .spool = spool};
    if (!libarchive_load(&job.lib, err) || !charset_open(&job.of_zip, DEFAULT_CODEPAGE, err))
        return false;

    /* libarchive gives names in the thread's locale. */
    locale_t before = uselocale(job.of_zip.unicode);
    bool done = read_archive(&job, members, err);

    /* An image that starts with a sector of zeros passes for an empty tar file. */
    job.not_tar =
        limits.bare && !members->count && !job.stream_failed && (done || err->code == EIO);
    if (job.not_tar)
        done = read_archive(&job, members, err);

    uselocale(before);
    charset_close(&job.of_zip);
    return done;
}

void member_list_free(member_list *members)
{
    vec_each (member, members) {
        free(member->path);
        free(member->link);
    }
    free(members->items);
    *members = (member_list){0};
}
