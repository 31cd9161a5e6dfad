/* The Exif thumbnail, as a witness of what the damaged picture showed. */
#include "formats/jpeg/salvage.h"

#include <math.h>

enum {
    MOST_STARTS_TRIED = 8,
    SEARCHED_BYTES = 128 << 10,
    MOST_SAMPLES = 2048,
    FEWEST_SAMPLES = 32
};

/* The mean difference in levels, beyond which it shows something else or is turned. */
#define MOST_DISAGREEMENT 14.0F

bool find_thumbnail(struct salvage *salvage)
{
    struct thumbnail *thumbnail = &salvage->thumbnail;
    const uint8_t *at = salvage->bytes, *end = at + MIN(salvage->size, SEARCHED_BYTES);
    for (int tried = 0; tried < MOST_STARTS_TRIED && !thumbnail->pixels && ++at < end; tried++) {
        at = memmem(at, (size_t)(end - at), "\xFF\xD8\xFF", 3);
        if (!at)
            break;
        thumbnail->start = (size_t)(at - salvage->bytes);
        if (!decode_thumbnail(salvage, thumbnail))
            return false;
    }
    return true;
}

static float clamp(float value, float least, float most)
{
    return value < least ? least : MIN(value, most);
}

float thumbnail_at(const struct thumbnail *thumbnail, float x, float y, size_t colour)
{
    x = thumbnail->left + clamp(x * thumbnail->across - 0.5F, 0, thumbnail->across - 1);
    y = thumbnail->top + clamp(y * thumbnail->down - 0.5F, 0, thumbnail->down - 1);
    size_t column = (size_t)x, row = (size_t)y;
    float sum = 0;
    for (size_t corner = 0; corner < 4; corner++) {
        size_t right = corner % 2, below = corner / 2;
        size_t index = MIN(row + below, thumbnail->height - 1) * thumbnail->width +
                       MIN(column + right, thumbnail->width - 1);
        sum += (float)thumbnail->pixels[COLOURS * index + colour] *
               fabsf((float)(column + 1 - right) - x) * fabsf((float)(row + 1 - below) - y);
    }
    return sum - 128 + thumbnail->bias[colour];
}

float thumbnail_at_mcu(const struct salvage *salvage, uint32_t place, size_t colour)
{
    const struct jpeg_frame *frame = &salvage->frame;
    uint32_t column = place % frame->row_mcus, row = place / frame->row_mcus;
    return thumbnail_at(
        &salvage->thumbnail,
        ((float)column + 0.5F) * 8 * (float)frame->components[0].across / (float)frame->width,
        ((float)row + 0.5F) * 8 * (float)frame->components[0].down / (float)frame->height, colour);
}

/* Sets the bias, and gives the mean difference that is left; 0 if too little is known to tell. */
static float compare(struct salvage *salvage, size_t colour)
{
    float differences[MOST_SAMPLES], sum = 0;
    uint32_t total = salvage->frame.total_mcus;
    size_t count = 0;
    salvage->thumbnail.bias[colour] = 0;
    for (uint32_t place = 0; place < total; place += (total / MOST_SAMPLES + 1) | 1)
        if (bitmap_get(salvage->levelled, place))
            differences[count++] = level_of(salvage, salvage->mcu_at[place], colour) -
                                   thumbnail_at_mcu(salvage, place, colour);
    if (count < FEWEST_SAMPLES)
        return 0;
    float bias = salvage->thumbnail.bias[colour] = quantile_of(differences, count, 0.5F);
    for (size_t i = 0; i < count; i++)
        sum += fabsf(differences[i] - bias);
    return sum / (float)count;
}

static void frame_picture(struct salvage *salvage, bool has_bars)
{
    struct thumbnail *thumbnail = &salvage->thumbnail;
    float width = (float)thumbnail->width, height = (float)thumbnail->height;
    float shape = (float)salvage->frame.width / (float)salvage->frame.height;
    thumbnail->across = has_bars ? clamp(height * shape, 1, width) : width;
    thumbnail->down = has_bars ? clamp(width / shape, 1, height) : height;
    thumbnail->left = (width - thumbnail->across) / 2;
    thumbnail->top = (height - thumbnail->down) / 2;
}

/* A picture of another shape than its thumbnail is either given bars or squeezed. */
bool align_thumbnail(struct salvage *salvage)
{
    struct thumbnail *thumbnail = &salvage->thumbnail;
    if (!thumbnail->pixels)
        return true;
    frame_picture(salvage, false);
    float squeezed = compare(salvage, 0);
    frame_picture(salvage, true);
    float barred = compare(salvage, 0);
    frame_picture(salvage, barred <= squeezed);
    for (size_t colour = 0; colour < salvage->frame.component_count; colour++)
        compare(salvage, colour);
    if (MIN(barred, squeezed) > MOST_DISAGREEMENT) {
        free(thumbnail->pixels);
        thumbnail->pixels = NULL;
    }
    return true;
}
