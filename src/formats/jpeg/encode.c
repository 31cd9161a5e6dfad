/* The mended copy, written from its coefficients so that nothing is encoded a second time. */
#include "formats/jpeg/salvage.h"

#include <setjmp.h>
#include <stdio.h>

#include <jpeglib.h>

#include <jerror.h>

enum { LARGEST_THUMBNAIL = 640, OUTPUT_STEP = 64 << 10 };

/* libjpeg fails by longjmp, so all that needs releasing lives here. */
struct codec {
    struct jpeg_compress_struct encoder;
    struct jpeg_decompress_struct decoder;
    struct jpeg_error_mgr errors;
    struct jpeg_destination_mgr destination;
    jmp_buf failure;
    const struct salvage *salvage;
    const char *comment;
    byte_list *out;
    struct thumbnail *thumbnail;
};

static void on_error(j_common_ptr common)
{
    longjmp(((struct codec *)common->client_data)->failure, 1);
}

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
    if (frame->components[0].id == 'R' && frame->component_count == COLOURS)
        jpeg_set_colorspace(encoder, JCS_RGB);
    for (int colour = 0; colour < encoder->input_components; colour++) {
        unsigned steps[64];
        for (size_t i = 0; i < 64; i++)
            steps[i] = (unsigned)salvage->steps[colour][i];
        jpeg_add_quant_table(encoder, colour, steps, 100, FALSE);
        encoder->comp_info[colour].quant_tbl_no = colour;
        encoder->comp_info[colour].h_samp_factor = frame->components[colour].across;
        encoder->comp_info[colour].v_samp_factor = frame->components[colour].down;
    }
}

/* Exif, XMP, the colour profile and captions. Makers' other segments may point into the old scan.
 */
static void copy_segments(struct jpeg_compress_struct *encoder, const struct salvage *salvage)
{
    const uint8_t *bytes = salvage->bytes;
    for (size_t at = 2, size;
         at + 8 < salvage->size && bytes[at] == 0xFF && bytes[at + 1] >= MARKER_APP0;
         at += 2 + size) {
        size = get_be16(bytes + at + 2);
        if (size < 2 || at + 2 + size > salvage->size)
            break;
        bool is_profile =
            bytes[at + 1] == MARKER_APP0 + 2 && memcmp(bytes + at + 4, "ICC_", 4) == 0;
        if (is_profile || bytes[at + 1] == MARKER_APP1 || bytes[at + 1] == MARKER_APP0 + 13)
            jpeg_write_marker(encoder, bytes[at + 1], bytes + at + 4, (unsigned)size - 2);
    }
}

static void copy_blocks(j_common_ptr common, const struct salvage *salvage,
                        jvirt_barray_ptr *arrays)
{
    const struct jpeg_frame *frame = &salvage->frame;
    for (uint32_t colour = 0, first = 0; colour < frame->component_count; colour++) {
        uint32_t across = frame->components[colour].across, down = frame->components[colour].down;
        for (uint32_t y = 0; y < frame->total_mcus / frame->row_mcus * down; y++) {
            JBLOCKROW row = common->mem->access_virt_barray(common, arrays[colour], y, 1, TRUE)[0];
            for (uint32_t x = 0; x < frame->row_mcus * across; x++)
                memcpy(row[x],
                       block_of(salvage, salvage->mcu_at[y / down * frame->row_mcus + x / across],
                                first + y % down * across + x % across),
                       sizeof row[x]);
        }
        first += across * down;
    }
}

static void encode(struct codec *codec)
{
    struct jpeg_compress_struct *encoder = &codec->encoder;
    const struct salvage *salvage = codec->salvage;
    const struct jpeg_frame *frame = &salvage->frame;
    jvirt_barray_ptr arrays[COLOURS];
    jpeg_create_compress(encoder);
    codec->destination =
        (struct jpeg_destination_mgr){NULL, 0, start_output, grow_output, finish_output};
    encoder->dest = &codec->destination;
    describe_picture(encoder, salvage);
    encoder->write_JFIF_header &= salvage->bytes[3] != MARKER_APP1;
    for (size_t colour = 0; colour < frame->component_count; colour++)
        arrays[colour] = encoder->mem->request_virt_barray(
            (j_common_ptr)encoder, JPOOL_IMAGE, FALSE,
            frame->row_mcus * frame->components[colour].across,
            frame->total_mcus / frame->row_mcus * frame->components[colour].down,
            frame->components[colour].down);
    jpeg_write_coefficients(encoder, arrays);
    copy_segments(encoder, salvage);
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
    while (decoder->output_scanline < decoder->output_height)
        jpeg_read_scanlines(decoder,
                            &(JSAMPROW){thumbnail->pixels + (size_t)COLOURS * thumbnail->width *
                                                                decoder->output_scanline},
                            1);
    jpeg_finish_decompress(decoder);
    thumbnail->end = (size_t)(decoder->src->next_input_byte - codec->salvage->bytes);
}

static bool attempt(struct codec *codec, void (*work)(struct codec *codec))
{
    codec->encoder.err = codec->decoder.err = jpeg_std_error(&codec->errors);
    codec->encoder.client_data = codec->decoder.client_data = codec;
    codec->errors.error_exit = on_error;
    codec->errors.emit_message = on_message;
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
    return *is_done || codec->errors.msg_code != JERR_OUT_OF_MEMORY ||
           fail(codec->salvage->err, ENOMEM, "out of memory");
}

bool encode_salvage(const struct salvage *salvage, const char *comment, byte_list *out)
{
    struct codec codec = {.salvage = salvage, .comment = comment, .out = out};
    bool is_done, has_memory = run(&codec, encode, &is_done);
    out->count = is_done ? out->count : 0;
    return has_memory;
}

bool decode_thumbnail(const struct salvage *salvage, struct thumbnail *thumbnail)
{
    struct codec codec = {.salvage = salvage, .thumbnail = thumbnail};
    bool is_done, has_memory = run(&codec, decode, &is_done);
    if (!is_done) {
        free(thumbnail->pixels);
        thumbnail->pixels = NULL;
    }
    return has_memory;
}
