/* What the two searches of in_turns.h share: the files to begin with, the order of cells, and how
 * a result becomes a recovered file. */
#pragma once

#include "base/bounds.h"
#include "codec/codec.h"
#include "recover/search.h"

/* The `file` of a beginning that no directory entry names. */
#define NO_ENTRY SIZE_MAX

/* Each step of effort allows so many bytes to be decoded, which takes about a minute. */
#define DECODING_PER_EFFORT (256 * MIB)

/* Reading is so many times faster than decoding, but it counts too. */
enum { READS_PER_DECODING = 16 };

/* A file whose first cells are known, but not its others. */
struct beginning {
    const struct format *format;
    size_t file;        /* Its index among the recovery's files, or NO_ENTRY. */
    uint64_t size_hint; /* The size that its entry gives, or 0. */
    uint32_t last;      /* The last known cell. Without an entry it is the only one, and is free. */
};

typedef VEC(struct beginning) beginning_list;

/* Adds the beginnings of FORMAT, and sorts the list by their last cells. There are none if the
 * cells have no order, or if the user has turned searching off. */
bool beginnings_list(const struct search *search, const struct format *format, beginning_list *list,
                     struct error *err);

/* Appends the known cells to CELLS. */
bool beginning_cells(const struct search *search, const struct beginning *beginning,
                     number_list *cells, struct error *err);

/* Appends COUNT CELLS to RUNS. NO_CELL stands for one that is missing. */
bool cells_to_runs(const struct search *search, const uint32_t *cells, size_t count, run_list *runs,
                   struct error *err);

/* Whether the cells, apart from missing ones, do not lie as they would in one run. */
bool cells_have_jump(const number_list *cells);

/* A file that has been put together. Its cells must be claimed. */
struct pieced {
    const number_list *cells;
    uint64_t size;
    const char *extension;
    bool is_sure; /* The evidence leaves no choice at any join. */
};

/* Gives the cells to the beginning's entry, or adds a carved file if it has none. */
bool beginning_record(struct search *search, const struct beginning *beginning,
                      struct pieced pieced, struct error *err);

/* Tells the user if FFmpeg was missing or failed when a search asked it. */
bool warn_of_undecoded_joins(struct search *search, const struct codec *codec, struct error *err);

/* A card that is full to its end goes on at its start, so the cells lie on a circle. A place counts
 * on where the numbers of cells begin again. */
static inline uint32_t place_cell(const struct search *search, uint64_t place)
{
    return (uint32_t)(place % search->cells);
}

/* The first place after PLACE that has CELL. */
static inline uint64_t place_after(const struct search *search, uint64_t place, uint32_t cell)
{
    uint64_t next = place + 1;
    return next + ((uint64_t)cell + search->cells - place_cell(search, next)) % search->cells;
}

/* The first place from FROM on whose cell is free, or END if there is none before that. */
uint64_t place_next_free(const struct search *search, uint64_t from, uint64_t end);
