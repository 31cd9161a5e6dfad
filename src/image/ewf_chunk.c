#include "image/ewf_chunk.h"

/* SMART compresses every chunk, even one that grows by it. */
static size_t most_stored(const struct ewf_decoder *decoder)
{
    enum { ROOM_FOR_HEADERS = 1024 };
    return decoder->chunk_size + decoder->chunk_size / 4 + ROOM_FOR_HEADERS;
}

bool ewf_decoder_open(struct ewf_decoder *decoder, const struct ewf_geometry *geometry,
                      struct error *err)
{
    size_t chunk_size = ewf_chunk_size(geometry);
    size_t remainder = (size_t)(ewf_medium_size(geometry) % chunk_size);
    *decoder = (struct ewf_decoder){.chunk_size = chunk_size,
                                    .final_size = remainder ? remainder : chunk_size};
    decoder->stored = allocate(most_stored(decoder), 1, err);
    decoder->data = allocate(chunk_size, 1, err);
    return decoder->stored && decoder->data;
}

void ewf_decoder_close(struct ewf_decoder *decoder)
{
    free(decoder->stored);
    free(decoder->data);
    *decoder = (struct ewf_decoder){0};
}

/* *SIZE is how many stored bytes there are, and becomes how many the stream took. */
static bool take_compressed(struct ewf_decoder *decoder, size_t *size, struct error *err)
{
    uLongf length = decoder->chunk_size;
    uLong taken = *size;
    int result = uncompress2(decoder->data, &length, decoder->stored, &taken);
    if (result == Z_MEM_ERROR)
        return fail(err, ENOMEM, "out of memory");

    decoder->length = result == Z_OK ? length : 0;
    *size = taken;
    return true;
}

/* Returns whether the SIZE stored bytes begin with a plain chunk of LENGTH. */
static bool take_plain(struct ewf_decoder *decoder, size_t size, size_t length)
{
    if (size < length + EWF_CHECKSUM_SIZE ||
        !ewf_is_sound(decoder->stored, length + EWF_CHECKSUM_SIZE))
        return false;
    memcpy(decoder->data, decoder->stored, length);
    decoder->length = length;
    return true;
}

bool ewf_decode(struct ewf_decoder *decoder, const struct store *file, struct ewf_chunk chunk,
                struct error *err)
{
    size_t size = MIN(chunk.stored_size, most_stored(decoder));
    decoder->length = 0;
    if (size <= EWF_CHECKSUM_SIZE)
        return true;
    if (!store_read(file, chunk.offset, decoder->stored, size, err))
        return false;

    if (chunk.is_compressed)
        return take_compressed(decoder, &size, err);
    take_plain(decoder, size, MIN(size - EWF_CHECKSUM_SIZE, decoder->chunk_size));
    return true;
}

bool ewf_decode_unlisted(struct ewf_decoder *decoder, const struct store *file,
                         struct ewf_chunk *chunk, uint64_t end, struct error *err)
{
    size_t size = (size_t)MIN(end - chunk->offset, most_stored(decoder));
    decoder->length = 0;
    if (!store_read(file, chunk->offset, decoder->stored, size, err))
        return false;

    /* Plain comes first, since the medium's own bytes may well begin with a zlib stream. */
    chunk->is_compressed = !take_plain(decoder, size, decoder->chunk_size) &&
                           !take_plain(decoder, size, decoder->final_size);
    if (!chunk->is_compressed)
        size = decoder->length + EWF_CHECKSUM_SIZE;
    else if (!take_compressed(decoder, &size, err))
        return false;

    if (decoder->length != decoder->chunk_size && decoder->length != decoder->final_size)
        decoder->length = 0;
    chunk->stored_size = (uint32_t)size;
    return true;
}
