/* Listing a segment's chunks.
 *
 * They come in runs, each of which has a table and usually a copy of that. The tables follow the
 * chunks, so a segment that is cut short has lost its last ones. Without a table the chunks are
 * found by decoding one after another. The list ends after the first run whose number of chunks
 * is unknown, because nothing behind it could be placed. */
#include "base/interrupt.h"
#include "image/ewf_chunk.h"

enum { MOST_TABLE_ENTRIES = 1 << 24 };

/* Each section may be NULL. */
struct run {
    const struct ewf_section *sectors;
    const struct ewf_section *table;
    const struct ewf_section *copy;
};

struct table {
    bool has_count; /* its header is sound */
    size_t count;
    uint64_t base;
    uint64_t end; /* of its entries, and of their checksum if they have one */
    bool is_usable;
    byte_list entries;
};

struct listing {
    struct ewf_segment *segment;
    struct ewf_decoder decoder;
    size_t most;
    bool has_lost_count;
};

static void table_free(struct table *table)
{
    free(table->entries.items);
}

static uint32_t entry_of(const struct table *table, size_t index)
{
    return get_le32(table->entries.items + index * EWF_TABLE_ENTRY_SIZE);
}

static uint64_t offset_of(const struct table *table, size_t index)
{
    return table->base + (entry_of(table, index) & ~EWF_ENTRY_IS_COMPRESSED);
}

static bool is_in_order(const struct table *table)
{
    for (size_t i = 1; i < table->count; i++)
        if (offset_of(table, i) <= offset_of(table, i - 1))
            return false;
    return true;
}

static bool read_table(const struct ewf_segment *segment, const struct ewf_section *section,
                       struct table *table, struct error *err)
{
    AUTO_FREE byte_list header = {0};
    bool is_sound;
    if (!section)
        return true;
    if (!ewf_read_checked(segment, section, section->start, EWF_TABLE_HEADER_SIZE, &header,
                          &is_sound, err))
        return false;
    if (!is_sound || get_le32(header.items) > MOST_TABLE_ENTRIES)
        return true;

    table->has_count = true;
    table->count = get_le32(header.items);
    table->base = get_le64(header.items + EWF_TABLE_BASE_AT);
    uint64_t start = section->start + EWF_TABLE_HEADER_SIZE;
    size_t size = table->count * EWF_TABLE_ENTRY_SIZE;
    if (!ewf_read_checked(segment, section, start, size + EWF_CHECKSUM_SIZE, &table->entries,
                          &is_sound, err))
        return false;
    table->end = start + size + (is_sound ? EWF_CHECKSUM_SIZE : 0);
    if (!table->entries.count || table->base > segment->file.size)
        return true;

    /* SMART's entries have no checksum: the first chunk lies in its place. There, their order
     * shows that none has come to point at another's chunk. */
    bool has_no_checksum = table->count && offset_of(table, 0) == start + size;
    table->is_usable = (is_sound || has_no_checksum) && is_in_order(table);
    return true;
}

static bool add_chunk(struct listing *listing, struct ewf_chunk chunk, struct error *err)
{
    if (listing->segment->chunks.count < listing->most)
        return vec_push(&listing->segment->chunks, err, chunk);
    listing->has_lost_count = true;
    listing->segment->is_damaged = true;
    return true;
}

/* The last chunk ends at the descriptor of the run's first table, or within SMART's table
 * section at the end of that. */
static bool add_listed(struct listing *listing, const struct run *run, const struct table *table,
                       struct error *err)
{
    const struct ewf_section *first_table = run->table ? run->table : run->copy;
    for (size_t i = 0; i < table->count && !listing->has_lost_count; i++) {
        uint64_t offset = offset_of(table, i);
        uint64_t end = offset < first_table->start ? first_table->start - EWF_DESCRIPTOR_SIZE
                                                   : first_table->end;
        if (i + 1 < table->count)
            end = MIN(end, offset_of(table, i + 1));

        struct ewf_chunk chunk = {
            .offset = offset,
            .stored_size = offset < end ? (uint32_t)MIN(end - offset, UINT32_MAX) : 0,
            .is_compressed = entry_of(table, i) & EWF_ENTRY_IS_COMPRESSED,
        };
        if (!add_chunk(listing, chunk, err))
            return false;
    }
    return true;
}

/* Adds up to MOST chunks that follow one another from *OFFSET, and leaves that after the last. */
static bool add_unlisted(struct listing *listing, uint64_t *offset, uint64_t end, size_t most,
                         struct error *err)
{
    for (size_t found = 0; found < most && *offset < end && !listing->has_lost_count; found++) {
        struct ewf_chunk chunk = {.offset = *offset};
        if (!not_interrupted(err) ||
            !ewf_decode_unlisted(&listing->decoder, &listing->segment->file, &chunk, end, err))
            return false;
        if (!listing->decoder.length)
            return true;
        if (!add_chunk(listing, chunk, err))
            return false;
        *offset += chunk.stored_size;
    }
    return true;
}

/* For a run without usable entries. If TABLE still has their number, the chunks that are not
 * found cost only themselves. */
static bool add_without_entries(struct listing *listing, const struct run *run,
                                const struct table *table, struct error *err)
{
    struct ewf_segment *segment = listing->segment;
    size_t before = segment->chunks.count;
    uint64_t offset = 0;
    uint64_t end = 0;
    if (run->sectors) {
        offset = run->sectors->start;
        end = run->sectors->end;
    } else if (run->table && table->has_count) {
        offset = table->end;
        end = run->table->end;
    }
    if (!add_unlisted(listing, &offset, end, table->has_count ? table->count : SIZE_MAX, err))
        return false;

    if (!table->has_count) {
        listing->has_lost_count |= !run->sectors || offset != end;
        return true;
    }
    while (segment->chunks.count - before < table->count && !listing->has_lost_count)
        if (!add_chunk(listing, (struct ewf_chunk){0}, err))
            return false;
    return true;
}

static bool add_run(struct listing *listing, const struct run *run, struct error *err)
{
    AUTO(table_free) struct table table = {0};
    AUTO(table_free) struct table copy = {0};
    if (!read_table(listing->segment, run->table, &table, err) ||
        !read_table(listing->segment, run->copy, &copy, err))
        return false;
    listing->segment->is_damaged |= !table.is_usable || (run->copy && !copy.is_usable);

    if (table.is_usable || copy.is_usable)
        return add_listed(listing, run, table.is_usable ? &table : &copy, err);
    return add_without_entries(listing, run, table.has_count ? &table : &copy, err);
}

/* The section at *INDEX if it is of that type, in which case the index moves on. */
static const struct ewf_section *take_section(const struct ewf_segment *segment, size_t *index,
                                              enum ewf_section_type type)
{
    if (*index == segment->sections.count || segment->sections.items[*index].type != type)
        return NULL;
    return &segment->sections.items[(*index)++];
}

static void listing_close(struct listing *listing)
{
    ewf_decoder_close(&listing->decoder);
}

bool ewf_list_chunks(struct ewf_segment *segment, const struct ewf_geometry *geometry, size_t most,
                     struct error *err)
{
    AUTO(listing_close) struct listing listing = {.segment = segment, .most = most};
    if (!ewf_decoder_open(&listing.decoder, geometry, err))
        return false;

    for (size_t index = 0; index < segment->sections.count && !listing.has_lost_count;) {
        struct run run;
        run.sectors = take_section(segment, &index, EWF_SECTION_SECTORS);
        run.table = take_section(segment, &index, EWF_SECTION_TABLE);
        run.copy = take_section(segment, &index, EWF_SECTION_TABLE_COPY);
        if (!run.sectors && !run.table && !run.copy)
            index++;
        else if (!add_run(&listing, &run, err))
            return false;
    }

    /* The sections that mark the last segment come after all its chunks. */
    segment->is_counted = !listing.has_lost_count && (segment->reaches_end || segment->is_last);
    return true;
}
