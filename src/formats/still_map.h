/* What the header and the index of a still picture say of the rest of the file.
 *
 * A map is read before the file's fragments are known. It lists regions, such as the tiles of a
 * HEIF or the strips of a TIFF, each with its place in the file and its coding. It also says how
 * the file's top level is framed. A follower (still_follower.h) then checks cells against it. */
#pragma once

#include "formats/window.h"

enum coding {
    CODING_UNKNOWN,
    CODING_KNOWN, /* The bytes themselves have been seen. */
    CODING_ROWS,  /* Uncompressed pixels. */
    CODING_JPEG,  /* A whole JPEG of any kind, lossless ones included. */

    /* These come from arithmetic coders, and look like noise. */
    CODING_HEVC,
    CODING_AV1,
    CODING_VP8,
};

enum { KNOWN_SIZE = 14, LONGEST_STRIDE = 1 << 18 };

struct region {
    uint64_t start, end;
    enum coding coding;
    uint32_t stride;           /* For rows: how far apart the bytes lie that are most alike. */
    uint32_t item;             /* For HEVC: its number in the file. */
    uint8_t length_size;       /* For HEVC: how many bytes give the length of a NAL unit. */
    uint8_t known[KNOWN_SIZE]; /* For CODING_KNOWN. */
};

/* The top level may be a row of parts whose heads each give a length and a tag. */
enum heads { HEADS_NONE, HEADS_OF_BOXES, HEADS_OF_RIFF, HEADS_OF_PNG };

struct still_map {
    uint64_t length;            /* Of the file, or 0 if the map does not tell. */
    VEC(struct region) regions; /* They ascend, and do not overlap. */
    enum heads heads;
    uint64_t first_head;
    bool is_jpeg; /* The file begins with a JPEG, which must decode. */

    /* Where an index should lie that could not be read there, or 0. */
    uint64_t missing_index;
};

static inline bool coding_is_noise(enum coding coding)
{
    return coding == CODING_HEVC || coding == CODING_AV1 || coding == CODING_VP8;
}

/* Whether FORMAT, which may be NULL, is one of still pictures that can be followed. */
bool format_is_still(const struct format *format);

/* Reads the map of a still, and replaces what MAP held. The source may have holes, and may go on
 * with other files' bytes. */
void still_map_read(const struct format *format, struct window *window, struct still_map *map);

/* Whether a missing index of FORMAT could begin with these bytes. */
bool still_is_index(const struct format *format, const uint8_t head[FORMAT_HEAD_SIZE]);

struct codec;
struct codec_settings;

/* Reads what a decoder needs for a TILE of HEVC. False if the file does not say. */
bool heif_tile_settings(struct window *window, const struct region *tile,
                        struct codec_settings *settings);

/* Whether the BYTES of that TILE decode, and end just where the picture does. CODEC must have its
 * decoder open. The bytes are spoilt, and it fails as the requests of codec.h do. */
bool still_tile_decodes(struct codec *codec, const struct region *tile, byte_list *bytes, bool *yes,
                        struct error *err);

static inline void still_map_free(struct still_map *map)
{
    free(map->regions.items);
}

/* The rest is for the formats' own readers of maps. */

/* Regions may be added in any order, and may overlap. */
void still_map_add(struct window *window, struct still_map *map, struct region region);

/* Adds the bytes at START as a known region, unless they are blank and so could lie anywhere. */
void still_map_add_known(struct window *window, struct still_map *map, uint64_t start);

void heif_map(struct window *window, struct still_map *map);
void tiff_map(struct window *window, struct still_map *map);
void webp_map(struct window *window, struct still_map *map);
bool heif_is_index(const uint8_t head[FORMAT_HEAD_SIZE]);
bool tiff_is_index(const uint8_t head[FORMAT_HEAD_SIZE]);
