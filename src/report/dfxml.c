/* report.dfxml, in the DFXML Working Group's schema. Offsets count in the card's logical sectors,
 * which for a plain image are the image's own. */
#include "report/html.h"

static void write_element(FILE *stream, const char *name, const char *text)
{
    fprintf(stream, "  <%s>", name);
    html_text(stream, text);
    fprintf(stream, "</%s>\n", name);
}

static void write_time(const struct recovery *recovery, const char *name, fat_stamp stamp,
                       FILE *stream)
{
    if (stamp)
        write_element(stream, name,
                      time_iso(stamp_to_time(recovery->opened->card.options.fat.zone, stamp)).text);
}

/* A run in a stale block has no logical offset, and one that is missing was filled with zeros. */
static void write_runs(const struct recovery *recovery, const struct content *content, FILE *stream)
{
    fputs("  <byte_runs>\n", stream);
    vec_each (run, &content->runs) {
        uint64_t offset = run->index * SECTOR_SIZE;
        fprintf(stream, "   <byte_run file_offset=\"%" PRIu64 "\" len=\"%" PRIu64 "\"", offset,
                MIN(run->count * SECTOR_SIZE, content->size - MIN(offset, content->size)));
        if (run->start < recovery->space.stale_start)
            fprintf(stream, " img_offset=\"%" PRIu64 "\"", run->start * SECTOR_SIZE);
        fputs(run->start == NO_SECTOR ? " fill=\"0\"/>\n" : "/>\n", stream);
    }
    fputs("  </byte_runs>\n", stream);
}

static void write_file(const struct recovery *recovery, const struct recovered *file, FILE *stream)
{
    fputs(" <fileobject>\n", stream);
    write_element(stream, "filename", file->path);
    if (file->doubts)
        write_element(stream, "error", recovered_reason(file));
    fprintf(stream,
            "  <name_type>r</name_type>\n  <filesize>%" PRIu64 "</filesize>\n  <alloc>%d</alloc>\n",
            recovered_size(file), file->origin == ORIGIN_LIVE);
    if (file->origin == ORIGIN_ORPHAN)
        write_element(stream, "orphan", "1");
    write_time(recovery, "mtime", file->entry.modified, stream);
    write_time(recovery, "atime", file->entry.accessed, stream);
    write_time(recovery, "crtime", file->entry.created, stream);
    write_runs(recovery, &file->content, stream);
    fprintf(stream, "  <hashdigest type=\"sha256\">%s</hashdigest>\n", file->digest.hex);
    write_element(stream, "ssmfs:state", state_name(file->state));
    write_element(stream, "ssmfs:evidence", evidence_name(file->evidence));
    fputs(" </fileobject>\n", stream);
}

bool write_dfxml_report(const struct recovery *recovery, FILE *stream, struct error *err)
{
    (void)err;
    fputs("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n"
          "<dfxml xmlns=\"http://www.forensicswiki.org/wiki/Category:Digital_Forensics_XML\"\n"
          "       xmlns:dc=\"http://purl.org/dc/elements/1.1/\" xmlns:ssmfs=\"urn:ssmfs\" "
          "version=\"1.2.0\">\n"
          " <metadata><dc:type>File Recovery Report</dc:type></metadata>\n"
          " <creator><program>ssmfs</program><version>" PACKAGE_VERSION "</version></creator>\n"
          " <source>\n",
          stream);
    vec_each (input, &recovery->inputs)
        write_element(stream, "image_filename", input->path);
    fputs(" </source>\n", stream);
    vec_each (file, &recovery->files)
        write_file(recovery, file, stream);
    fputs("</dfxml>\n", stream);
    return true;
}
