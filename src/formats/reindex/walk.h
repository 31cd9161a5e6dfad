/* The walk through a film that has no index.
 *
 * It goes from frame to frame. What lies between two frames is a passage, which may hold sound,
 * samples of tracks that we do not know, a hole, or the place where the recording stops and older
 * data begins. passage.c crosses a passage, and walk.c judges which of these it was. */
#pragma once

#include "formats/reindex/frames.h"
#include "formats/reindex/reindex.h"
#include "formats/reindex/sound.h"

enum { MOST_SIGNS = 4 };

struct walk {
    /* Required. */
    const struct patient *patient;
    struct coding coding;

    /* Without a recipe, the walk is a probe: it finds only frames, and decodes nothing. */
    const struct recipe *recipe;
    size_t most_frames;          /* It stops when it has kept so many. The default is no limit. */
    uint64_t first_frame_before; /* It is not sought from this offset on. 0 is no limit. */

    /* The result. */
    find_list finds;
    size_t frames_kept;
    size_t holes;

    /* The rest is private. */
    struct aac_reader aac; /* Its codec is NULL unless the sound is AAC. */
    struct plain_format plain;
    struct numbering numbering;
    size_t last_frame, last_key, decoding_start; /* Indexes of finds. */
    size_t frames;
    uint64_t frame_bytes;   /* Of all frames so far. */
    uint64_t longest_plain; /* The most plain sound that a passage has held. */
    int64_t order_base;     /* It rises at each restart. */
    int64_t first_order;    /* A frame that is shown before this needs one that is lost. */
    bool can_decode;        /* A key frame has come since the start or the last hole. */

    /* The first two bytes of gaps that have proved harmless, and so belong to some other track. */
    uint16_t signs[MOST_SIGNS];
    size_t sign_count;
    size_t compressed_gaps; /* How many harmless gaps have looked like pictures or sound. */
    bool has_small_gaps;    /* The recorder puts a few bytes between its samples. */
};

static inline void walk_free(struct walk *walk)
{
    free(walk->finds.items);
}

bool walk_run(struct walk *walk, struct error *err);

/* Decodes the frames among FINDS, from a fresh start. *CLEAN counts those without errors, and *LAST
 * gets what the decoder said of the last. */
bool walk_decode(const struct patient *patient, const struct codec_settings *settings,
                 const struct find *finds, size_t count, size_t *clean, struct decoded *last,
                 struct error *err);

bool has_blank_sector(struct window *window, uint64_t start, uint64_t end);

/* A gap is a stretch of bytes that no sample explains. */
struct gap {
    uint64_t offset, end;
    size_t finds_before;
};

struct passage {
    uint64_t start, end;
    bool has_frame; /* At its end. Without one, the walk can go no further. */
    struct frame frame;
    struct coding coding; /* With that frame's parameter sets. */
    uint32_t missing;     /* The fewest frames that its number says are lost. */

    uint64_t broken;  /* Where the right frame began but did not hold, or UINT64_MAX. */
    bool is_overfull; /* It is too long for a chunk of plain sound, so it hides lost frames. */

    bool has_gap;
    struct gap first_gap;
    bool has_strange_gap;
    struct gap strange_gap; /* The first that is neither small nor of a known track. */
    size_t last_run; /* The finds from this one on lead up to the frame without such a gap. */
};

/* Padding, a time code or a record that describes the next sample is shorter than this. */
enum { SMALL_GAP = 64 };

/* passage.c: whether the gap begins as coded pictures or sound do, and not as telemetry does. */
bool gap_looks_compressed(struct window *window, struct gap gap);

/* plain.c: adds the plain sound in a passage whose end has been found. */
bool walk_add_plain_sound(struct walk *walk, struct passage *passage, struct error *err);

/* The part of a passage that the recipe leaves for plain sound. */
struct span recipe_plain_part(const struct recipe *recipe, uint64_t start, uint64_t end);

/* passage.c: finds the next frame from START on, and adds the sound before it to the finds. */
bool walk_cross(struct walk *walk, uint64_t start, struct passage *passage, struct error *err);
