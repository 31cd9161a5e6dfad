/* One pass over the free cells, which notes what each looks like for all later steps. */
#include "base/parallel.h"
#include "formats/continuation.h"
#include "recover/search.h"

#include <pthread.h>

enum { TASK_SECTORS = 2048 };

struct survey {
    struct search *search;
    pthread_mutex_t lock; /* of the list of starts */
};

static uint8_t traits_of(const struct search *search, const uint8_t *bytes, size_t size)
{
    if (is_blank(bytes, size))
        return TRAIT_BLANK;
    if (format_recognise(bytes))
        return format_of_start(bytes) ? TRAIT_FILE_START : TRAIT_INNER_START;
    return (uint8_t)folder_trait_of(bytes, recovery_card_bytes(search->recovery));
}

void survey_cell(struct search *search, uint32_t cell, const uint8_t *bytes)
{
    size_t size = (size_t)surveyed_sectors(search) * SECTOR_SIZE;
    search->traits[cell] = traits_of(search, bytes, size);

    /* Only a cell that is nothing else can be a later fragment of a file. */
    bool is_marked = !(search->traits[cell] & ~TRAIT_INNER_START);
    for (size_t i = 0; format_at(i) && is_marked; i++) {
        uint8_t *marks = search->marks[i];
        if (marks)
            marks[cell] = format_at(i)->continuation->mark(bytes, size);
        if (marks && marks[cell] & MARK_INTERIOR)
            search->traits[cell] |= TRAIT_INTERIOR;
    }
}

static bool note_starts(struct survey *survey, uint64_t first, const uint8_t *bytes, size_t count,
                        struct error *err)
{
    bool done = true;
    for (size_t i = 0; i < count && done; i++) {
        struct file_start start = {.sector = first + i,
                                   .format = format_of_start(bytes + i * SECTOR_SIZE)};
        if (!start.format)
            continue;
        pthread_mutex_lock(&survey->lock);
        done = vec_push(&survey->search->starts, err, start);
        pthread_mutex_unlock(&survey->lock);
    }
    return done;
}

static uint32_t cells_in_task(const struct search *search)
{
    return MAX(TASK_SECTORS / search->cell_sectors, 1);
}

/* Small cells are read many at a time. */
static bool survey_part(void *context, size_t task, void *scratch, struct error *err)
{
    struct search *search = ((struct survey *)context)->search;
    struct disk *disk = &search->recovery->space.disk;
    struct batch *batch = scratch;
    uint32_t first = (uint32_t)task * cells_in_task(search);
    uint32_t end = MIN(first + cells_in_task(search), search->cells);
    size_t size = surveyed_sectors(search);
    if (disk_is_hole(disk, cell_sector(search, first),
                     (uint64_t)(end - first) * search->cell_sectors)) {
        memset(search->traits + first, TRAIT_BLANK, end - first);
        return true;
    }

    for (uint32_t cell = first, count; cell < end; cell += MAX(count, 1)) {
        /* Read as many free cells in a row as the batch holds. */
        count = 0;
        while (cell + count < end && (count + 1) * size <= BATCH_SECTORS &&
               cell_is_free(search, cell + count))
            count++;
        if (!disk_read(disk, cell_sector(search, cell), count * size, batch->data, batch->health,
                       err) ||
            !note_starts(context, cell_sector(search, cell), batch->data, count * size, err))
            return false;
        for (uint32_t i = 0; i < count; i++)
            survey_cell(search, cell + i, batch->data + i * size * SECTOR_SIZE);
    }
    return true;
}

static int by_sector(const void *a, const void *b)
{
    return COMPARE(((const struct file_start *)a)->sector, ((const struct file_start *)b)->sector);
}

void survey_end(struct search *search)
{
    vec_sort(&search->starts, by_sector);
}

bool survey_begin(struct search *search, struct error *err)
{
    for (size_t i = 0; format_at(i); i++) {
        const struct continuation *continuation = format_at(i)->continuation;
        if (!continuation || !continuation->mark)
            continue;
        search->marks[i] = allocate(search->cells, 1, err);
        if (!search->marks[i])
            return false;
    }
    search->traits = allocate(search->cells, 1, err);
    return search->traits;
}

bool search_survey(struct search *search, struct error *err)
{
    bool is_surveyed = search->traits != NULL;
    if (is_surveyed)
        return true;
    if (!survey_begin(search, err))
        return false;

    struct survey survey = {.search = search, .lock = PTHREAD_MUTEX_INITIALIZER};
    struct parallel_job job = {.tasks = divide_up(search->cells, cells_in_task(search)),
                               .run = survey_part,
                               .context = &survey,
                               .scratch_size = sizeof(struct batch),
                               .progress = search->recovery->options.progress};
    progress_begin(job.progress, "Searching", job.tasks);
    bool done = parallel_run(job, err);
    survey_end(search);
    return done;
}
