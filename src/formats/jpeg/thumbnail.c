/* Finding the Exif thumbnail, and laying it over the damaged picture to show what that held. */
#include "formats/jpeg/salvage.h"

#include <math.h>

enum { SEARCHED_BYTES = 128 << 10, MOST_STARTS_TRIED = 8 };

/* The thumbnail is compared with the picture at between so many MCUs. */
enum { FEWEST_SAMPLES = 32, MOST_SAMPLES = 2048 };

/* If the two differ by more levels than this on average, the thumbnail shows something else, or it
 * is turned. */
#define MOST_DISAGREEMENT 14.0F

bool salvage_find_thumbnail(struct salvage *salvage)
{
    struct thumbnail *thumbnail = &salvage->thumbnail;
    const uint8_t *end = salvage->bytes + MIN(salvage->size, SEARCHED_BYTES);

    /* The signature at the file's very start is the picture's own. */
    const uint8_t *at = salvage->bytes + 1;
    for (int tried = 0; tried < MOST_STARTS_TRIED && !thumbnail->pixels; tried++) {
        at = memmem(at, (size_t)(end - at), JPEG_SIGNATURE, JPEG_SIGNATURE_SIZE);
        if (!at)
            break;
        thumbnail->start = (size_t)(at - salvage->bytes);
        if (!salvage_decode_thumbnail(salvage, thumbnail))
            return false;
        at++;
    }
    return true;
}

static float clamp(float value, float least, float most)
{
    return value < least ? least : MIN(value, most);
}

static float pixel_at(const struct thumbnail *thumbnail, size_t column, size_t row, size_t colour)
{
    column = MIN(column, thumbnail->width - 1);
    row = MIN(row, thumbnail->height - 1);
    return thumbnail->pixels[COLOURS * (row * thumbnail->width + column) + colour];
}

float thumbnail_level(const struct thumbnail *thumbnail, float x, float y, size_t colour)
{
    /* From here on, the whole numbers are the middles of the thumbnail's pixels. */
    x = thumbnail->left + clamp(x * thumbnail->across - 0.5F, 0, thumbnail->across - 1);
    y = thumbnail->top + clamp(y * thumbnail->down - 0.5F, 0, thumbnail->down - 1);
    size_t column = (size_t)x;
    size_t row = (size_t)y;

    /* Each of the four pixels around the point counts by how near it is. */
    float left = (float)(column + 1) - x;
    float right = x - (float)column;
    float upper = (float)(row + 1) - y;
    float lower = y - (float)row;
    float value = pixel_at(thumbnail, column, row, colour) * left * upper +
                  pixel_at(thumbnail, column + 1, row, colour) * right * upper +
                  pixel_at(thumbnail, column, row + 1, colour) * left * lower +
                  pixel_at(thumbnail, column + 1, row + 1, colour) * right * lower;
    return value + LOWEST_LEVEL + thumbnail->bias[colour];
}

float salvage_thumbnail_level(const struct salvage *salvage, uint32_t place, size_t colour)
{
    const struct jpeg_frame *frame = &salvage->frame;
    uint32_t column = place % frame->row_mcus;
    uint32_t row = place / frame->row_mcus;
    float x = ((float)column + 0.5F) * DCT_SIDE * (float)frame->components[BRIGHTNESS].across;
    float y = ((float)row + 0.5F) * DCT_SIDE * (float)frame->components[BRIGHTNESS].down;
    return thumbnail_level(&salvage->thumbnail, x / (float)frame->width, y / (float)frame->height,
                           colour);
}

/* Sets the colour's bias by the levelled MCUs, and gives the mean difference that is then left.
 * Both are 0 if too little of the picture is known to tell. */
static float fit_bias(struct salvage *salvage, size_t colour)
{
    float differences[MOST_SAMPLES];
    size_t count = 0;
    uint32_t total = salvage->frame.total_mcus;
    uint32_t step = salvage_sample_step(total / MOST_SAMPLES + 1);
    salvage->thumbnail.bias[colour] = 0;
    for (uint32_t place = 0; place < total; place += step)
        if (bitmap_get(salvage->levelled, place))
            differences[count++] = salvage_level_of(salvage, salvage->mcu_at[place], colour) -
                                   salvage_thumbnail_level(salvage, place, colour);
    if (count < FEWEST_SAMPLES)
        return 0;

    float bias = salvage_median(differences, count);
    salvage->thumbnail.bias[colour] = bias;

    float sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += fabsf(differences[i] - bias);
    return sum / (float)count;
}

/* Takes the picture to lie in the middle of the thumbnail between bars, or else to fill it. */
static void set_picture_area(struct salvage *salvage, bool has_bars)
{
    struct thumbnail *thumbnail = &salvage->thumbnail;
    float width = (float)thumbnail->width;
    float height = (float)thumbnail->height;
    float shape = (float)salvage->frame.width / (float)salvage->frame.height;

    thumbnail->across = has_bars ? clamp(height * shape, 1, width) : width;
    thumbnail->down = has_bars ? clamp(width / shape, 1, height) : height;
    thumbnail->left = (width - thumbnail->across) / 2;
    thumbnail->top = (height - thumbnail->down) / 2;
}

void salvage_align_thumbnail(struct salvage *salvage)
{
    struct thumbnail *thumbnail = &salvage->thumbnail;
    if (!thumbnail->pixels)
        return;

    /* A picture of another shape than its thumbnail has been either squeezed or given bars. */
    set_picture_area(salvage, false);
    float if_squeezed = fit_bias(salvage, BRIGHTNESS);
    set_picture_area(salvage, true);
    float if_barred = fit_bias(salvage, BRIGHTNESS);

    set_picture_area(salvage, if_barred <= if_squeezed);
    for (size_t colour = 0; colour < salvage->frame.component_count; colour++)
        fit_bias(salvage, colour);

    if (MIN(if_barred, if_squeezed) > MOST_DISAGREEMENT) {
        free(thumbnail->pixels);
        thumbnail->pixels = NULL;
    }
}
