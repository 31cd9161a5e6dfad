/* Giving a QuickTime or MP4 film a new index, so that it plays again.
 *
 * A film's samples lie one after another, with nothing between them to say where one ends or to
 * which track it belongs. Only the index says that, and a camera writes it last.
 *
 * If the film's own index has survived, it is sifted: the samples that are damaged are left out
 * (sift.c). Otherwise a recipe is chosen, which is the settings of the codecs (donors.c,
 * choose_*.c). A walk then finds the samples (walk.h), and they are given their times (timing.c).
 * Either way FFmpeg writes a head and an index for them (mend.c). docs/films.md describes the
 * method. */
#pragma once

#include "codec/tracks.h"
#include "formats/bmff/box.h"
#include "formats/mending.h"

/* The film that is being mended. */
struct patient {
    struct codec *codec;
    struct window *window;
    span_list damage; /* The ranges that are known to be wrong, in order. */
    bool has_head;    /* It begins as a film does, so its first sample is there. */

    uint64_t start, end; /* The samples lie between these. */
    uint64_t sure_end;   /* What lies beyond this may be no part of the film. */
};

/* How a camera records. */
struct recipe {
    struct codec_settings settings[MEDIA];

    /* The seconds of a frame, as a donor's index and as the stream itself give them, or 0. */
    double donor_frame_seconds, stream_frame_seconds;

    /* When the sound starts: a little before the pictures if its encoder needs a run-up, or after
     * them if the microphone is slow to start. */
    double sound_start;

    bool sound_leads; /* Each chunk of sound is written before the frames of the same time. */

    /* By how many seconds the frames lag behind the sound in the file, as an encoder's delay makes
     * them. See timing.c. */
    double frame_lag;

    /* The bytes of other tracks that lie before and after each chunk of plain sound. */
    uint32_t sound_lead, sound_trail;
    uint32_t sound_alignment; /* If it is not 0, padding puts each chunk at a multiple of it. */

    const char *donor_name; /* NULL if no donor was needed for the pictures. */
    bool is_sound_guessed;  /* No donor with the same pictures vouches for its settings. */
    bool has_twin_tracks;   /* The donor has two tracks of one medium, which a walk cannot part. */
};

typedef VEC(struct recipe) recipe_list;

/* A sample that a walk has found. */
struct find {
    uint64_t offset; /* Or SILENCE_OFFSET. */
    int64_t order;   /* Of a frame: those with a lower one are shown before it. */
    uint32_t size;
    uint32_t duration; /* Of sound, in its samples. */
    uint8_t medium;    /* An `enum medium`. */
    bool is_key;
    bool is_dropped;         /* It cannot be decoded. It is listed because it took its time. */
    bool follows_hole;       /* Nobody knows how much time was lost before it. */
    bool follows_lost_sound; /* No frame is missing just before it, but some sound may be. */
};

typedef VEC(struct find) find_list;

/* donors.c: the index of the film in WINDOW, or no box. It may be found even without a head. */
struct box reindex_find_index(struct window *window, bool has_head);

/* How many of its first tracks have this HANDLER, such as "vide" or "soun". */
unsigned reindex_count_tracks(struct window *window, struct box index, const char *handler);

/* Has FFmpeg read up to MOST samples of that INDEX into FILM. */
bool reindex_read_index(struct codec *codec, const struct content *source, struct box index,
                        uint32_t most, struct film *film, struct error *err);

/* habits.c: adds the recipe of a finished FILM, if it has a track that we know. */
bool reindex_add_recipe(recipe_list *recipes, const struct film *film, const char *name,
                        struct error *err);

/* donors.c: adds those of the donors, without repeats. */
bool reindex_add_donors(recipe_list *recipes, struct codec *codec, const struct mending *mending,
                        struct error *err);

/* choose_pictures.c and choose_sound.c: each fills in its part of RECIPE, or leaves the name in its
 * settings empty if nothing fits. The pictures must be chosen first. */
bool reindex_choose_pictures(const struct patient *patient, const recipe_list *donors,
                             struct recipe *recipe, struct error *err);
bool reindex_choose_sound(const struct patient *patient, const recipe_list *donors,
                          struct recipe *recipe, struct error *err);

/* timing.c: makes a film of the finds that are not dropped. FILM must be all zeros. */
bool reindex_time_finds(const find_list *finds, const struct recipe *recipe,
                        const struct patient *patient, struct film *film, struct error *err);

/* How far a frame of so many SECONDS is from the recipe's own, or from the nearest standard one if
 * the recipe has none. It is a share of the frame. */
double reindex_rate_misfit(const struct recipe *recipe, double seconds);

/* A sample of plain sound at this offset is silence, in place of one that was lost. */
#define SILENCE_OFFSET UINT64_MAX

/* sift.c: takes the damaged samples out of a FILM that its own index describes, and also the frames
 * that depend on them. *LOST gets their count. */
bool reindex_sift(const struct patient *patient, struct film *film, size_t *lost,
                  struct error *err);
