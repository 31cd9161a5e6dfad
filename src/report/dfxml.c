/* report.dfxml, in the DFXML Working Group's schema.
 *
 * Its source names the files that hold the image, in order, and an img_offset counts in those.
 * Where the card's sectors do not lie in them as they are, as in a NAND dump or a compressed file,
 * a run has ssmfs:card_offset instead. That counts in the image that `convert --to logical` writes.
 */
#include "report/html.h"

static void write_element(FILE *stream, const char *name, const char *text)
{
    fprintf(stream, "  <%s>", name);
    html_text(stream, text);
    fprintf(stream, "</%s>\n", name);
}

static void write_time(const struct recovery *recovery, const char *name, struct file_time time,
                       FILE *stream)
{
    if (time.is_known)
        write_element(
            stream, name,
            time_iso(file_time_seconds(time, recovery->opened->card.options.volume.zone)).text);
}

static bool offsets_are_the_files(const struct card *card)
{
    return !card->flash && image_keeps_offsets(card->image);
}

/* PLACE names the attribute that gives OFFSET, and is NULL for bytes that have no such place. */
static void write_run(struct span in_file, const char *place, uint64_t offset, FILE *stream)
{
    if (!in_file.length)
        return;
    fprintf(stream, "   <byte_run file_offset=\"%" PRIu64 "\" len=\"%" PRIu64 "\"", in_file.offset,
            in_file.length);
    if (place)
        fprintf(stream, " %s=\"%" PRIu64 "\"", place, offset);
    fputs("/>\n", stream);
}

/* A run in a stale block has no logical offset. One that is missing, or that lies beyond the end
 * of the image, was filled with zeros. */
static void write_content_run(const struct recovery *recovery, const struct run *run, uint64_t size,
                              FILE *stream)
{
    const struct card *card = &recovery->opened->card;
    struct span whole = {.offset = run->index * SECTOR_SIZE};
    whole.length = MIN(run->count * SECTOR_SIZE, size - MIN(whole.offset, size));
    if (run->start >= recovery->space.stale_start && run->start < recovery->space.disk.sectors) {
        write_run(whole, NULL, 0, stream);
        return;
    }

    uint64_t sectors_left = card->disk->sectors - MIN(run->start, card->disk->sectors);
    uint64_t held = MIN(whole.length, sectors_left * SECTOR_SIZE);
    write_run((struct span){.offset = whole.offset, .length = held},
              offsets_are_the_files(card) ? "img_offset" : "ssmfs:card_offset",
              run->start * SECTOR_SIZE, stream);
    write_run((struct span){.offset = whole.offset + held, .length = whole.length - held}, "fill",
              0, stream);
}

/* The ending that ssmfs gave to a file which is cut off lies nowhere on the card. */
static void write_runs(const struct recovery *recovery, const struct recovered *file, FILE *stream)
{
    fputs("  <byte_runs>\n", stream);
    vec_each (run, &file->content.runs)
        write_content_run(recovery, run, file->content.size, stream);
    write_run((struct span){.offset = file->content.size, .length = file->ending.size}, NULL, 0,
              stream);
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
    write_runs(recovery, file, stream);
    fprintf(stream, "  <hashdigest type=\"sha256\">%s</hashdigest>\n", file->digest.hex);
    write_element(stream, "ssmfs:state", state_name(file->state));
    write_element(stream, "ssmfs:evidence", evidence_name(file->evidence));
    fputs(" </fileobject>\n", stream);
}

/* The file that the user named is among the pieces and segments, in its place. */
static void write_image_files(const struct card *card, FILE *stream)
{
    size_t parts = 0;
    vec_each (item, &card->set.files) {
        const struct set_file *file = *item;
        if ((file->role == ROLE_PIECE || file->role == ROLE_SEGMENT) && file->is_used &&
            !file->holder) {
            write_element(stream, "image_filename", file->path);
            parts++;
        }
    }
    if (!parts)
        write_element(stream, "image_filename", card->path);
    if (card->spare_path)
        write_element(stream, "image_filename", card->spare_path);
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
    write_image_files(&recovery->opened->card, stream);
    fputs(" </source>\n", stream);
    vec_each (file, &recovery->files)
        write_file(recovery, file, stream);
    fputs("</dfxml>\n", stream);
    return true;
}
