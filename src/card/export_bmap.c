/* The block map of a new image, in version 2.0 of bmaptool's format.
 *
 * A map that bmaptool itself makes lists the blocks that are not holes. That is wrong for FAT: the
 * empty parts of the tables and folders are holes too, and would keep a card's old bytes. */
#include "base/interrupt.h"
#include "card/export.h"
#include "host/digest.h"

#include <unistd.h>

enum { BLOCK_BYTES = 4096, CHECKSUM_DIGITS = 2 * SHA256_DIGEST_SIZE };

#define HEADING                                                                                    \
    "<?xml version=\"1.0\" ?>\n"                                                                   \
    "<!-- Written by ssmfs: the blocks that `bmaptool copy` must write. -->\n"

static bool is_our_bmap(const char *path)
{
    AUTO(store_close) struct store file = {0};
    char start[sizeof HEADING - 1];
    struct stat status;
    struct error ignored;
    return lstat(path, &status) == 0 && S_ISREG(status.st_mode) &&
           store_open(&file, path, STORE_READ, &ignored) && file.size >= sizeof start &&
           store_read(&file, 0, start, sizeof start, &ignored) &&
           memcmp(start, HEADING, sizeof start) == 0;
}

bool export_open_bmap(struct exporter *exporter, struct error *err)
{
    const struct export_target *target = &exporter->target;
    AUTO_FREE char *path = format_string(err, "%s" BMAP_ENDING, target->path);
    if (!path)
        return false;
    if (target->has_bmap)
        return output_open(&exporter->bmap, path, target->rules, err);

    /* bmaptool finds a map by its name, so that of a replaced image goes with it. One that has no
     * image may belong to a compressed copy. */
    bool is_outdated = access(target->path, F_OK) == 0 && is_our_bmap(path);
    return !is_outdated || output_open_removal(&exporter->bmap, path, target->rules, err);
}

static bool digest_span(const struct store *image, struct span span, struct digest *digest,
                        struct error *err)
{
    uint8_t buffer[64 << 10];
    struct sha256_ctx context;
    sha256_init(&context);
    for (uint64_t done = 0; done < span.length; done += sizeof buffer) {
        size_t step = MIN(sizeof buffer, span.length - done);
        if (!not_interrupted(err) || !store_read(image, span.offset + done, buffer, step, err))
            return false;
        sha256_update(&context, step, buffer);
    }
    *digest = digest_finish(&context);
    return true;
}

/* The image's last block may be short. */
static bool widen_to_blocks(const span_list *spans, uint64_t image_size, span_list *blocks,
                            struct error *err)
{
    vec_each (span, spans) {
        uint64_t start = span->offset / BLOCK_BYTES * BLOCK_BYTES;
        uint64_t end = divide_up(span->offset + span->length, BLOCK_BYTES) * BLOCK_BYTES;
        if (!vec_push(blocks, err,
                      (struct span){.offset = start, .length = MIN(end, image_size) - start}))
            return false;
    }
    spans_sort(blocks);
    return true;
}

static bool add_range(struct text *map, const struct store *image, struct span span,
                      struct error *err)
{
    uint64_t first = span.offset / BLOCK_BYTES;
    uint64_t last = (span.offset + span.length - 1) / BLOCK_BYTES;
    struct digest digest;
    if (!digest_span(image, span, &digest, err))
        return false;

    text_printf(map, "        <Range chksum=\"%s\">%" PRIu64, digest.hex, first);
    if (last > first)
        text_printf(map, "-%" PRIu64, last);
    text_add_string(map, "</Range>\n");
    return true;
}

bool export_bmap(struct exporter *exporter, const span_list *needed, struct error *err)
{
    const struct store *image = &exporter->image.store;
    AUTO_FREE span_list blocks = {0};
    AUTO_FREE struct text map = {0};
    if (!widen_to_blocks(needed, image->size, &blocks, err))
        return false;

    text_printf(&map,
                HEADING "<bmap version=\"2.0\">\n"
                        "    <ImageSize>%" PRIu64 "</ImageSize>\n"
                        "    <BlockSize>%d</BlockSize>\n"
                        "    <BlocksCount>%" PRIu64 "</BlocksCount>\n"
                        "    <MappedBlocksCount>%" PRIu64 "</MappedBlocksCount>\n"
                        "    <ChecksumType>sha256</ChecksumType>\n"
                        "    <BmapFileChecksum>",
                image->size, BLOCK_BYTES, divide_up(image->size, BLOCK_BYTES),
                divide_up(spans_length(&blocks), BLOCK_BYTES));
    size_t checksum_at = map.count;
    text_printf(&map, "%0*d</BmapFileChecksum>\n    <BlockMap>\n", CHECKSUM_DIGITS, 0);
    vec_each (span, &blocks)
        if (!add_range(&map, image, *span, err))
            return false;
    text_add_string(&map, "    </BlockMap>\n</bmap>\n");
    if (!text_check(&map, err))
        return false;

    /* The map's own checksum is taken with zeros in its place. */
    struct sha256_ctx context;
    sha256_init(&context);
    sha256_update(&context, map.count, (const uint8_t *)map.items);
    memcpy(map.items + checksum_at, digest_finish(&context).hex, CHECKSUM_DIGITS);
    return store_write(&exporter->bmap.store, 0, map.items, map.count, err);
}
