/* Making up the MCUs of a gap: the thumbnail enlarged, or nothing, and on top of that whatever
 * joins it smoothly to the rows above and below. */
#include "formats/jpeg/salvage.h"

#include <math.h>

/* In pixels: how far an edge's detail reaches into a gap, and its mean where the gap has no other
 * edge or the thumbnail knows better. */
#define DETAIL_REACH 10.0F
#define MEAN_REACH 48.0F

/* The row of pixels that borders a gap, less the thumbnail. */
struct border {
    bool exists;
    float y, mean, detail[8];
};

/* One column of blocks of one colour. */
struct column {
    struct salvage *salvage;
    float basis[8][8]; /* by frequency and pixel */
    size_t colour;
    uint32_t first_index, across, down; /* of the colour's blocks in an MCU */
    uint32_t x;                         /* in blocks */
};

static float background(const struct column *column, size_t x, float y)
{
    const struct salvage *salvage = column->salvage;
    const struct jpeg_frame *frame = &salvage->frame;
    if (!salvage->thumbnail.pixels)
        return 0;
    float wide = (float)frame->components[0].across / (float)column->across,
          tall = (float)frame->components[0].down / (float)column->down;
    return thumbnail_at(&salvage->thumbnail,
                        ((float)(8 * column->x) + (float)x + 0.5F) * wide / (float)frame->width,
                        (y + 0.5F) * tall / (float)frame->height, column->colour);
}

static uint32_t place_of(const struct column *column, uint32_t y)
{
    return y / column->down * column->salvage->frame.row_mcus + column->x / column->across;
}

static struct dct_block *block_at(const struct column *column, uint32_t y)
{
    return block_of(column->salvage, column->salvage->mcu_at[place_of(column, y)],
                    column->first_index + y % column->down * column->across +
                        column->x % column->across);
}

static struct border border_of(const struct column *column, uint32_t y, size_t row)
{
    const struct dct_block *block = block_at(column, y);
    struct border border = {.exists = true, .y = (float)(8 * y) + (float)row};
    for (size_t x = 0; x < 8; x++) {
        for (size_t i = 0; i < 64; i++)
            border.detail[x] += (float)block->at[i] * column->salvage->steps[column->colour][i] *
                                column->basis[i / 8][row] * column->basis[i % 8][x];
        border.detail[x] -= background(column, x, border.y);
        border.mean += border.detail[x] / 8;
    }
    return border;
}

static float pull_of(const struct column *column, const struct border *near,
                     const struct border *far, size_t x, float y)
{
    float distance = fabsf(y - near->y),
          share = far->exists ? 1 - distance / fabsf(far->y - near->y) : 1;
    if (!near->exists)
        return 0;
    bool spans_gap = far->exists && !column->salvage->thumbnail.pixels;
    return share * (near->mean * (spans_gap ? 1 : expf(-distance / MEAN_REACH)) +
                    (near->detail[x] - near->mean) * expf(-distance / DETAIL_REACH));
}

static void make_block(const struct column *column, uint32_t y, const struct border *top,
                       const struct border *bottom)
{
    float rows[8][8] = {0};
    for (size_t i = 0; i < 64; i++) {
        float at = (float)(8 * y) + (float)(int)(i / 8);
        float pixel = background(column, i % 8, at) + pull_of(column, top, bottom, i % 8, at) +
                      pull_of(column, bottom, top, i % 8, at);
        pixel = MIN(pixel, 127);
        for (size_t across = 0; across < 8; across++)
            rows[i / 8][across] += MAX(pixel, -128) * column->basis[across][i % 8];
    }
    for (size_t i = 0; i < 64; i++) {
        float sum = 0;
        for (size_t row = 0; row < 8; row++)
            sum += rows[row][i % 8] * column->basis[i / 8][row];
        block_at(column, y)->at[i] =
            (int16_t)lrintf(sum / column->salvage->steps[column->colour][i]);
    }
}

static void fill_column(const struct column *column)
{
    const struct salvage *salvage = column->salvage;
    uint32_t height = salvage->frame.total_mcus / salvage->frame.row_mcus * column->down;
    for (uint32_t y = 0, end; y < height; y = end + 1) {
        for (end = y; end < height && !bitmap_get(salvage->levelled, place_of(column, end));)
            end++;
        if (end == y)
            continue;
        struct border top = y ? border_of(column, y - 1, 7) : (struct border){0};
        struct border bottom = end < height ? border_of(column, end, 0) : (struct border){0};
        for (; y < end; y++)
            make_block(column, y, &top, &bottom);
    }
}

bool fill_gaps(struct salvage *salvage)
{
    const struct jpeg_frame *frame = &salvage->frame;
    struct column column = {.salvage = salvage};
    for (uint32_t place = 0; place < frame->total_mcus; place++) {
        if (salvage->mcu_at[place] != NO_MCU)
            continue;
        if (!vec_reserve(&salvage->blocks, salvage->blocks.count + frame->block_count,
                         salvage->err))
            return false;
        salvage->mcu_at[place] = (uint32_t)(salvage->blocks.count / frame->block_count);
        salvage->blocks.count += frame->block_count;
    }
    for (int i = 0; i < 64; i++) {
        int frequency = i / 8;
        column.basis[frequency][i % 8] =
            (frequency ? 0.5F : sqrtf(0.125F)) *
            cosf((float)((2 * (i % 8) + 1) * frequency) * (float)M_PI / 16);
    }
    for (; column.colour < frame->component_count; column.colour++) {
        column.across = frame->components[column.colour].across;
        column.down = frame->components[column.colour].down;
        for (column.x = 0; column.x < frame->row_mcus * column.across; column.x++)
            fill_column(&column);
        column.first_index += column.across * column.down;
    }
    return true;
}
