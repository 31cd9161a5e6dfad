/* Making up the MCUs of the gaps, one column of blocks of one colour at a time.
 *
 * The background is the enlarged thumbnail, or else plain grey. The real pixels just above and just
 * below a gap differ from the background, and that difference is carried into the gap and fades
 * there, so that no edge shows. */
#include "formats/jpeg/salvage.h"

#include <math.h>

/* In pixels: how far a border's detail reaches into a gap, and how far its mean does. */
#define DETAIL_REACH 10.0F
#define MEAN_REACH 48.0F

/* The row of real pixels above or below a gap, less the background. */
struct border {
    bool exists; /* There is none at the top or the bottom of the picture. */
    float y;     /* In pixels of its colour. */
    float mean;
    float pixels[DCT_SIDE];
};

/* One column of blocks of one colour. */
struct column {
    struct salvage *salvage;
    float basis[DCT_SIDE][DCT_SIDE]; /* Of the DCT, by frequency and pixel. */
    size_t colour;
    uint32_t first_index;  /* Of the colour's blocks in an MCU. */
    uint32_t across, down; /* How many of them there are. */
    uint32_t block_x;
};

/* The background at pixel X of the column's eight, and at the height Y in pixels of its colour. */
static float background(const struct column *column, size_t x, float y)
{
    const struct salvage *salvage = column->salvage;
    const struct jpeg_frame *frame = &salvage->frame;
    if (!salvage->thumbnail.pixels)
        return 0;

    /* One pixel of a colour may cover several of the picture. */
    float wide = (float)frame->components[BRIGHTNESS].across / (float)column->across;
    float tall = (float)frame->components[BRIGHTNESS].down / (float)column->down;
    float picture_x = ((float)(DCT_SIDE * column->block_x) + (float)x + 0.5F) * wide;
    float picture_y = (y + 0.5F) * tall;
    return thumbnail_level(&salvage->thumbnail, picture_x / (float)frame->width,
                           picture_y / (float)frame->height, column->colour);
}

/* The place of the MCU that holds the column's block number BLOCK_Y. */
static uint32_t place_of(const struct column *column, uint32_t block_y)
{
    uint32_t mcu_row = block_y / column->down;
    return mcu_row * column->salvage->frame.row_mcus + column->block_x / column->across;
}

static struct dct_block *block_at(const struct column *column, uint32_t block_y)
{
    uint32_t mcu = column->salvage->mcu_at[place_of(column, block_y)];
    uint32_t within = block_y % column->down * column->across + column->block_x % column->across;
    return salvage_block(column->salvage, mcu, column->first_index + within);
}

/* Makes a border of one ROW of pixels of a real block, by the inverse DCT. */
static struct border border_of(const struct column *column, uint32_t block_y, size_t row)
{
    const struct dct_block *block = block_at(column, block_y);
    const float *quant = column->salvage->quant[column->colour];
    struct border border = {.exists = true, .y = (float)(DCT_SIDE * block_y) + (float)row};
    for (size_t x = 0; x < DCT_SIDE; x++) {
        float pixel = 0;
        for (size_t i = 0; i < DCT_COEFFICIENTS; i++)
            pixel += (float)block->at[i] * quant[i] * column->basis[i / DCT_SIDE][row] *
                     column->basis[i % DCT_SIDE][x];
        border.pixels[x] = pixel - background(column, x, border.y);
        border.mean += border.pixels[x] / DCT_SIDE;
    }
    return border;
}

/* What the border NEAR adds to a pixel in the gap. FAR is the gap's other border. */
static float pull_of(const struct column *column, const struct border *near,
                     const struct border *far, size_t x, float y)
{
    if (!near->exists)
        return 0;
    float distance = fabsf(y - near->y);
    float share = far->exists ? 1 - distance / fabsf(far->y - near->y) : 1;

    /* Without a thumbnail, the means of two borders blend across the whole gap and do not fade. */
    bool spans_gap = far->exists && !column->salvage->thumbnail.pixels;
    float mean = spans_gap ? near->mean : near->mean * expf(-distance / MEAN_REACH);
    float detail = (near->pixels[x] - near->mean) * expf(-distance / DETAIL_REACH);
    return share * (mean + detail);
}

static float made_up_pixel(const struct column *column, const struct border *top,
                           const struct border *bottom, size_t x, float y)
{
    float level = background(column, x, y) + pull_of(column, top, bottom, x, y) +
                  pull_of(column, bottom, top, x, y);
    return MAX(MIN(level, HIGHEST_LEVEL), LOWEST_LEVEL);
}

/* Makes up a block's pixels, and takes their DCT: first along each row, and then down. */
static void make_block(const struct column *column, uint32_t block_y, const struct border *top,
                       const struct border *bottom)
{
    float rows[DCT_SIDE][DCT_SIDE] = {0};
    for (size_t row = 0; row < DCT_SIDE; row++)
        for (size_t x = 0; x < DCT_SIDE; x++) {
            float y = (float)(DCT_SIDE * block_y) + (float)row;
            float pixel = made_up_pixel(column, top, bottom, x, y);
            for (size_t frequency = 0; frequency < DCT_SIDE; frequency++)
                rows[row][frequency] += pixel * column->basis[frequency][x];
        }

    struct dct_block *block = block_at(column, block_y);
    const float *quant = column->salvage->quant[column->colour];
    for (size_t i = 0; i < DCT_COEFFICIENTS; i++) {
        float sum = 0;
        for (size_t row = 0; row < DCT_SIDE; row++)
            sum += rows[row][i % DCT_SIDE] * column->basis[i / DCT_SIDE][row];
        block->at[i] = (int16_t)lrintf(sum / quant[i]);
    }
}

static bool is_real(const struct column *column, uint32_t block_y)
{
    return bitmap_get(column->salvage->levelled, place_of(column, block_y));
}

static void fill_column(const struct column *column)
{
    const struct jpeg_frame *frame = &column->salvage->frame;
    uint32_t height = frame->total_mcus / frame->row_mcus * column->down;
    uint32_t y = 0;
    while (y < height) {
        if (is_real(column, y)) {
            y++;
            continue;
        }
        uint32_t end = y;
        while (end < height && !is_real(column, end))
            end++;

        const struct border none = {.exists = false};
        struct border top = y > 0 ? border_of(column, y - 1, DCT_SIDE - 1) : none;
        struct border bottom = end < height ? border_of(column, end, 0) : none;
        for (; y < end; y++)
            make_block(column, y, &top, &bottom);
    }
}

/* Gives each place in a gap an MCU, whose blocks are not yet filled in. */
static bool add_missing_mcus(struct salvage *salvage)
{
    const struct jpeg_frame *frame = &salvage->frame;
    for (uint32_t place = 0; place < frame->total_mcus; place++) {
        if (salvage->mcu_at[place] != NO_MCU)
            continue;
        if (!vec_reserve(&salvage->blocks, salvage->blocks.count + frame->block_count,
                         salvage->err))
            return false;
        salvage->mcu_at[place] = (uint32_t)(salvage->blocks.count / frame->block_count);
        salvage->blocks.count += frame->block_count;
    }
    return true;
}

static void make_basis(float basis[DCT_SIDE][DCT_SIDE])
{
    for (int frequency = 0; frequency < DCT_SIDE; frequency++) {
        float scale = sqrtf((frequency == 0 ? 1.0F : 2.0F) / DCT_SIDE);
        for (int x = 0; x < DCT_SIDE; x++) {
            float angle = (float)((2 * x + 1) * frequency) * (float)M_PI / (2 * DCT_SIDE);
            basis[frequency][x] = scale * cosf(angle);
        }
    }
}

bool salvage_fill_gaps(struct salvage *salvage)
{
    const struct jpeg_frame *frame = &salvage->frame;
    if (!add_missing_mcus(salvage))
        return false;

    struct column column = {.salvage = salvage};
    make_basis(column.basis);
    for (column.colour = 0; column.colour < frame->component_count; column.colour++) {
        column.across = frame->components[column.colour].across;
        column.down = frame->components[column.colour].down;
        uint32_t width = frame->row_mcus * column.across;
        for (column.block_x = 0; column.block_x < width; column.block_x++)
            fill_column(&column);
        column.first_index += column.across * column.down;
    }
    return true;
}
