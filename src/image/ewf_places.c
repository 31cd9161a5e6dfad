/* Where on the medium the chunks of an acquisition's members lie. */
#include "image/ewf_acquisition.h"

static uint64_t end_of(const struct ewf_file *file)
{
    return file->first_chunk + file->segment.chunks.count;
}

static uint64_t chunks_of_medium(const struct ewf_geometry *geometry)
{
    return divide_up(geometry->sectors, geometry->sectors_per_chunk);
}

/* The total may include one more chunk, for bytes after the medium's last whole sector. */
static bool has_believable_total(const struct ewf_geometry *geometry)
{
    uint64_t needed = chunks_of_medium(geometry);
    return geometry->chunks == needed || geometry->chunks == needed + 1;
}

/* Returns how many members it placed, and the number of their chunks. */
static size_t count_from_start(struct ewf_acquisition *acquisition, uint64_t *chunks)
{
    size_t count = 0;
    *chunks = 0;
    vec_each (member, &acquisition->members) {
        struct ewf_file *file = *member;
        if (file->number != count + 1)
            break;
        file->is_placed = true;
        file->first_chunk = *chunks;
        *chunks = end_of(file);
        count++;
        if (!file->segment.is_counted)
            break;
    }
    return count;
}

/* Places members from the last one back, down to the one at index FIRST. */
static void count_from_end(struct ewf_acquisition *acquisition, size_t first)
{
    uint64_t end = acquisition->geometry.chunks;
    uint32_t number = (*vec_last(&acquisition->members))->number;
    for (size_t i = acquisition->members.count; i > first; i--) {
        struct ewf_file *file = acquisition->members.items[i - 1];
        if (file->number != number || !file->segment.is_counted)
            return;
        file->is_placed = true;
        file->first_chunk = end - file->segment.chunks.count;
        end = file->first_chunk;
        number--;
    }
}

/* An acquisition that was closed early ends before its total. Its last chunk gives that away if
 * it is not of the size that the medium's last has. */
static bool check_final_chunk(const struct ewf_acquisition *acquisition, bool *fits,
                              struct error *err)
{
    const struct ewf_geometry *geometry = &acquisition->geometry;
    const struct ewf_segment *last = ewf_last_segment(acquisition);
    AUTO(ewf_decoder_close) struct ewf_decoder decoder = {0};
    *fits = true;
    if (!last->chunks.count)
        return true;
    if (!ewf_decoder_open(&decoder, geometry, err) ||
        !ewf_decode(&decoder, &last->file, *vec_last(&last->chunks), err))
        return false;

    uint64_t before = (uint64_t)(geometry->chunks - 1) * geometry->sectors_per_chunk;
    *fits = !decoder.length || before + decoder.length / geometry->sector_size == geometry->sectors;
    return true;
}

static uint64_t chunks_of_members(const struct ewf_acquisition *acquisition)
{
    uint64_t chunks = 0;
    vec_each (member, &acquisition->members)
        chunks += (*member)->segment.chunks.count;
    return chunks;
}

/* Segments that do not add up may be of two acquisitions. Unless a set identifier rules that out,
 * only the place of the first is sure. */
static void doubt_later_members(struct ewf_acquisition *acquisition)
{
    if (!is_filled(acquisition->geometry.set_identifier, EWF_SET_IDENTIFIER_SIZE, 0))
        return;
    vec_each (member, &acquisition->members)
        if ((*member)->number != 1)
            (*member)->is_placed = false;
}

static bool are_all_whole(const struct ewf_acquisition *acquisition)
{
    vec_each (member, &acquisition->members)
        if (!(*member)->segment.reaches_end || (*member)->segment.is_damaged)
            return false;
    return true;
}

static bool list_placed(struct ewf_acquisition *acquisition, struct error *err)
{
    acquisition->placed.count = 0;
    vec_each (member, &acquisition->members)
        if ((*member)->is_placed && (*member)->segment.chunks.count &&
            !vec_push(&acquisition->placed, err, *member))
            return false;
    return true;
}

bool ewf_place_members(struct ewf_acquisition *acquisition, struct error *err)
{
    const struct ewf_geometry *geometry = &acquisition->geometry;
    vec_each (file, &acquisition->files)
        file->is_placed = false;

    uint64_t counted;
    size_t from_start = count_from_start(acquisition, &counted);
    const struct ewf_segment *last = ewf_last_segment(acquisition);
    bool has_end = last && last->is_counted;
    bool has_no_gap = has_end && from_start == acquisition->members.count;
    uint64_t least = chunks_of_medium(geometry);
    uint64_t most = has_believable_total(geometry) ? geometry->chunks : least;
    acquisition->is_miscounted =
        chunks_of_members(acquisition) > most || (has_no_gap && counted < least);

    if (has_end && !has_no_gap && !acquisition->is_miscounted && has_believable_total(geometry)) {
        bool fits;
        if (!check_final_chunk(acquisition, &fits, err))
            return false;
        if (fits)
            count_from_end(acquisition, from_start);
    }
    if (acquisition->is_miscounted)
        doubt_later_members(acquisition);

    acquisition->is_complete =
        has_no_gap && !acquisition->is_miscounted && are_all_whole(acquisition);
    return list_placed(acquisition, err);
}

bool ewf_is_covered(const struct ewf_acquisition *acquisition)
{
    uint64_t covered = 0;
    vec_each (placed, &acquisition->placed) {
        if ((*placed)->first_chunk != covered)
            return false;
        vec_each (chunk, &(*placed)->segment.chunks)
            if (!chunk->stored_size)
                return false;
        covered = end_of(*placed);
    }
    return covered >= chunks_of_medium(&acquisition->geometry);
}

bool ewf_decode_placed(const struct ewf_acquisition *acquisition, uint64_t index,
                       struct ewf_decoder *decoder, struct error *err)
{
    struct ewf_file *const *placed = acquisition->placed.items;
    size_t at = partition_point(i, acquisition->placed.count, end_of(placed[i]) <= index);
    decoder->length = 0;
    if (at == acquisition->placed.count || placed[at]->first_chunk > index)
        return true;

    const struct ewf_segment *segment = &placed[at]->segment;
    struct ewf_chunk chunk = segment->chunks.items[index - placed[at]->first_chunk];
    if (!ewf_decode(decoder, &segment->file, chunk, err))
        return fail_within(err, "%s", placed[at]->path);

    bool is_final = index + 1 == chunks_of_medium(&acquisition->geometry);
    if (decoder->length < (is_final ? decoder->final_size : decoder->chunk_size))
        decoder->length = 0;
    return true;
}
