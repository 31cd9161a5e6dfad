#include "recover/stream.h"

#include "base/interrupt.h"

#include <zlib.h>

static bool pass_on(struct file_stream *stream, const uint8_t *data, size_t size, struct error *err)
{
    struct file_sink sink = stream->sink;
    if (sink.take && !sink.take(sink.context, stream->done, data, size, err))
        return false;

    struct fingerprint *fingerprint = &stream->fingerprint;
    size_t covered = MIN(size, fingerprint->length - MIN(fingerprint->length, stream->done));
    fingerprint->crc = (uint32_t)crc32_z(fingerprint->crc, data, covered);
    sha256_update(&stream->hash, size, data);
    stream->done += size;
    return true;
}

static bool read_batch(struct file_stream *stream, struct error *err)
{
    struct recovered *file = stream->file;
    struct batch *batch = stream->batch;
    size_t size = MIN(BATCH_BYTES, file->content.size - stream->done);
    size_t count = divide_up(size, SECTOR_SIZE);
    if (!not_interrupted(err) ||
        !content_read_sectors(&file->content, stream->done / SECTOR_SIZE, count, batch->data,
                              batch->health, err) ||
        !summary_add(&file->health, stream->done, file->content.size, batch->health, count, err))
        return false;

    if (!stream->done && size >= FORMAT_HEAD_SIZE)
        file->format = format_recognise(batch->data);
    return pass_on(stream, batch->data, size, err);
}

static bool read_up_to(struct file_stream *stream, uint64_t end, struct error *err)
{
    while (stream->done < MIN(end, stream->file->content.size))
        if (!read_batch(stream, err))
            return false;
    return true;
}

/* A look far ahead, as for the index at the end of a film, leaves the stream where it is. */
static bool read_view(struct disk *disk, uint64_t first, size_t count, uint8_t *data,
                      enum health *health, struct error *err)
{
    struct file_stream *stream = (struct file_stream *)disk;
    bool is_nearby = first <= stream->done / SECTOR_SIZE + NEARBY_SECTORS;
    if (is_nearby && !read_up_to(stream, (first + count) * SECTOR_SIZE, err))
        return false;
    return content_read_sectors(&stream->file->content, first, count, data, health, err);
}

void file_stream_begin(struct file_stream *stream, struct recovered *file, struct batch *batch,
                       struct file_sink sink)
{
    static const struct disk_ops ops = {.read = read_view};
    uint64_t sectors = divide_up(file->content.size, SECTOR_SIZE);
    *stream = (struct file_stream){.disk = {.ops = &ops, .sectors = sectors},
                                   .run = {.count = sectors},
                                   .file = file,
                                   .batch = batch,
                                   .sink = sink};
    stream->view = content_of_run(&stream->disk, &stream->run);
    stream->view.size = file->content.size;
    sha256_init(&stream->hash);

    /* The file may have been read before. */
    free(file->health.damaged.items);
    file->health = (struct health_summary){0};
}

bool file_stream_finish(struct file_stream *stream, struct error *err)
{
    struct recovered *file = stream->file;
    uint64_t size = file->content.size;
    if (!read_up_to(stream, size, err) ||
        !pass_on(stream, file->ending.bytes, file->ending.size, err))
        return false;

    file->digest = digest_finish(&stream->hash);
    if (!file->cut_short || file->entry.size <= size)
        return true;
    struct byte_range missing_end = {
        .offset = size, .length = file->entry.size - size, .health = HEALTH_MISSING};
    return vec_push(&file->health.damaged, err, missing_end);
}
