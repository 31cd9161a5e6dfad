/* What libjpeg-turbo does for mending: it decodes the thumbnail, and it writes the copy. The copy
 * is written from coefficients, so what survived of the picture loses nothing by a second encoding.
 */
#include "formats/jpeg/salvage.h"

#include <setjmp.h>
#include <stdio.h>

#include <jpeglib.h>

#include <jerror.h>

enum {
    LARGEST_THUMBNAIL = 640, /* In pixels, along its longer side. */
    OUTPUT_STEP = 64 << 10,  /* The output grows by so many bytes at a time. */
    UNSCALED = 100,          /* The percentage at which libjpeg takes a table as it is. */
};

/* One job for libjpeg. That fails by longjmp, so all that needs releasing lives here. */
struct codec {
    struct jpeg_compress_struct encoder;
    struct jpeg_decompress_struct decoder;
    struct jpeg_error_mgr errors;
    struct jpeg_destination_mgr destination;
    jmp_buf failure;
    const struct salvage *salvage;

    /* For encoding. */
    const char *comment;
    byte_list *out;

    /* For decoding. */
    struct thumbnail *thumbnail;
};

static void on_error(j_common_ptr common)
{
    longjmp(((struct codec *)common->client_data)->failure, 1);
}

/* A negative level is a warning of corrupt data. Only spare bytes before a marker are forgiven. */
static void on_message(j_common_ptr common, int level)
{
    if (level < 0 && common->err->msg_code != JWRN_EXTRANEOUS_DATA)
        on_error(common);
}

static boolean grow_output(j_compress_ptr encoder)
{
    struct codec *codec = encoder->client_data;
    if (!vec_reserve(codec->out, codec->out->count + OUTPUT_STEP, codec->salvage->err))
        ERREXIT(encoder, JERR_OUT_OF_MEMORY);
    codec->destination.next_output_byte = codec->out->items + codec->out->count;
    codec->destination.free_in_buffer = OUTPUT_STEP;
    codec->out->count += OUTPUT_STEP;
    return TRUE;
}

static void start_output(j_compress_ptr encoder)
{
    grow_output(encoder);
}

static void finish_output(j_compress_ptr encoder)
{
    struct codec *codec = encoder->client_data;
    codec->out->count -= codec->destination.free_in_buffer;
}

static void describe_picture(struct jpeg_compress_struct *encoder, const struct salvage *salvage)
{
    const struct jpeg_frame *frame = &salvage->frame;
    encoder->image_width = frame->width;
    encoder->image_height = frame->height;
    encoder->input_components = (int)frame->component_count;
    encoder->in_color_space = frame->component_count == 1 ? JCS_GRAYSCALE : JCS_YCbCr;
    jpeg_set_defaults(encoder);

    /* A picture that is stored in RGB names its components by those letters. */
    if (frame->components[0].id == 'R' && frame->component_count == COLOURS)
        jpeg_set_colorspace(encoder, JCS_RGB);

    for (int colour = 0; colour < encoder->input_components; colour++) {
        unsigned steps[DCT_COEFFICIENTS];
        for (size_t i = 0; i < DCT_COEFFICIENTS; i++)
            steps[i] = (unsigned)salvage->quant[colour][i];
        jpeg_add_quant_table(encoder, colour, steps, UNSCALED, FALSE);
        encoder->comp_info[colour].quant_tbl_no = colour;
        encoder->comp_info[colour].h_samp_factor = frame->components[colour].across;
        encoder->comp_info[colour].v_samp_factor = frame->components[colour].down;
    }
}

/* Exif, XMP, the colour profile and captions are kept. A maker's other segments are not, since they
 * may point into the old scan. */
static bool is_worth_copying(const uint8_t *segment)
{
    uint8_t code = segment[1];
    bool is_profile = code == MARKER_APP2 && memcmp(segment + SEGMENT_HEAD_SIZE, "ICC_", 4) == 0;
    return is_profile || code == MARKER_APP1 || code == MARKER_APP13;
}

static void copy_metadata(struct jpeg_compress_struct *encoder, const struct salvage *salvage)
{
    enum { BYTES_LOOKED_AT = SEGMENT_HEAD_SIZE + 4 };
    size_t at = MARKER_SIZE;
    while (at + BYTES_LOOKED_AT < salvage->size) {
        const uint8_t *segment = salvage->bytes + at;
        unsigned length = get_be16(segment + MARKER_SIZE);
        at += MARKER_SIZE + (size_t)length;
        if (segment[0] != MARKER_PREFIX || !marker_is_metadata(segment[1]) ||
            length < SEGMENT_LENGTH_SIZE || at > salvage->size)
            break;

        if (is_worth_copying(segment))
            jpeg_write_marker(encoder, segment[1], segment + SEGMENT_HEAD_SIZE,
                              length - SEGMENT_LENGTH_SIZE);
    }
}

/* Copies the blocks from their MCUs into libjpeg's arrays, which hold each colour row by row. */
static void copy_blocks(j_common_ptr common, const struct salvage *salvage,
                        jvirt_barray_ptr *arrays)
{
    const struct jpeg_frame *frame = &salvage->frame;
    uint32_t mcu_rows = frame->total_mcus / frame->row_mcus;
    uint32_t first_index = 0;
    for (uint32_t colour = 0; colour < frame->component_count; colour++) {
        uint32_t across = frame->components[colour].across;
        uint32_t down = frame->components[colour].down;

        for (uint32_t y = 0; y < mcu_rows * down; y++) {
            JBLOCKROW row = common->mem->access_virt_barray(common, arrays[colour], y, 1, TRUE)[0];
            for (uint32_t x = 0; x < frame->row_mcus * across; x++) {
                uint32_t mcu = salvage->mcu_at[y / down * frame->row_mcus + x / across];
                uint32_t index = first_index + y % down * across + x % across;
                memcpy(row[x], salvage_block(salvage, mcu, index), sizeof row[x]);
            }
        }
        first_index += across * down;
    }
}

static void encode(struct codec *codec)
{
    struct jpeg_compress_struct *encoder = &codec->encoder;
    const struct salvage *salvage = codec->salvage;
    const struct jpeg_frame *frame = &salvage->frame;
    jpeg_create_compress(encoder);
    codec->destination = (struct jpeg_destination_mgr){.init_destination = start_output,
                                                       .empty_output_buffer = grow_output,
                                                       .term_destination = finish_output};
    encoder->dest = &codec->destination;
    describe_picture(encoder, salvage);

    /* Exif's segment must be the first, so a file that begins with it gets none of JFIF. */
    if (salvage->bytes[JPEG_SIGNATURE_SIZE] == MARKER_APP1)
        encoder->write_JFIF_header = FALSE;

    jvirt_barray_ptr arrays[COLOURS];
    uint32_t mcu_rows = frame->total_mcus / frame->row_mcus;
    for (size_t colour = 0; colour < frame->component_count; colour++) {
        const struct jpeg_component *component = &frame->components[colour];
        arrays[colour] = encoder->mem->request_virt_barray(
            (j_common_ptr)encoder, JPOOL_IMAGE, FALSE, frame->row_mcus * component->across,
            mcu_rows * component->down, component->down);
    }

    /* The arrays exist only after this call, and are not encoded until the last one. */
    jpeg_write_coefficients(encoder, arrays);
    copy_metadata(encoder, salvage);
    jpeg_write_marker(encoder, JPEG_COM, (const JOCTET *)codec->comment,
                      (unsigned)strlen(codec->comment));
    copy_blocks((j_common_ptr)encoder, salvage, arrays);
    jpeg_finish_compress(encoder);
}

static void decode(struct codec *codec)
{
    struct jpeg_decompress_struct *decoder = &codec->decoder;
    struct thumbnail *thumbnail = codec->thumbnail;
    jpeg_create_decompress(decoder);
    jpeg_mem_src(decoder, codec->salvage->bytes + thumbnail->start,
                 codec->salvage->size - thumbnail->start);
    jpeg_read_header(decoder, TRUE);
    if (MAX(decoder->image_width, decoder->image_height) > LARGEST_THUMBNAIL ||
        decoder->num_components != COLOURS || decoder->progressive_mode)
        on_error((j_common_ptr)decoder);

    decoder->out_color_space = JCS_YCbCr;
    jpeg_start_decompress(decoder);
    thumbnail->width = decoder->output_width;
    thumbnail->height = decoder->output_height;
    thumbnail->pixels = calloc((size_t)thumbnail->width * thumbnail->height, COLOURS);
    if (!thumbnail->pixels)
        ERREXIT(decoder, JERR_OUT_OF_MEMORY);

    size_t row_bytes = (size_t)COLOURS * thumbnail->width;
    while (decoder->output_scanline < decoder->output_height) {
        JSAMPROW row = thumbnail->pixels + row_bytes * decoder->output_scanline;
        jpeg_read_scanlines(decoder, &row, 1);
    }
    jpeg_finish_decompress(decoder);
    thumbnail->end = (size_t)(decoder->src->next_input_byte - codec->salvage->bytes);
}

/* False if libjpeg gave up. */
static bool attempt(struct codec *codec, void (*work)(struct codec *codec))
{
    jpeg_std_error(&codec->errors);
    codec->errors.error_exit = on_error;
    codec->errors.emit_message = on_message;
    codec->encoder.err = &codec->errors;
    codec->decoder.err = &codec->errors;
    codec->encoder.client_data = codec;
    codec->decoder.client_data = codec;

    if (setjmp(codec->failure))
        return false;
    work(codec);
    return true;
}

/* Fails only for lack of memory. *IS_DONE is whether libjpeg took the picture. */
static bool run(struct codec *codec, void (*work)(struct codec *codec), bool *is_done)
{
    *is_done = attempt(codec, work);
    jpeg_destroy_compress(&codec->encoder);
    jpeg_destroy_decompress(&codec->decoder);
    if (!*is_done && codec->errors.msg_code == JERR_OUT_OF_MEMORY)
        return fail(codec->salvage->err, ENOMEM, "out of memory");
    return true;
}

bool salvage_encode(const struct salvage *salvage, const char *comment, byte_list *out)
{
    struct codec codec = {.salvage = salvage, .comment = comment, .out = out};
    bool is_done;
    bool has_memory = run(&codec, encode, &is_done);
    if (!is_done)
        out->count = 0;
    return has_memory;
}

bool salvage_decode_thumbnail(const struct salvage *salvage, struct thumbnail *thumbnail)
{
    struct codec codec = {.salvage = salvage, .thumbnail = thumbnail};
    bool is_done;
    bool has_memory = run(&codec, decode, &is_done);
    if (!is_done) {
        free(thumbnail->pixels);
        thumbnail->pixels = NULL;
    }
    return has_memory;
}
