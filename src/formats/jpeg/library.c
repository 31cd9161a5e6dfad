/* What libjpeg-turbo does for us: a second opinion on every header, the scans that our own decoder
 * skips, and thumbnails. */
#include "base/bounds.h"
#include "formats/jpeg/jpeg.h"

#include <setjmp.h>
#include <stdio.h>

#include <jpeglib.h>

#include <jerror.h>

enum { THUMBNAIL_SIZE = 200, THUMBNAIL_QUALITY = 75, MOST_SCANS = 100 };

#define MOST_MEMORY (512 * MIB)

/* libjpeg fails by longjmp, so all that needs releasing lives here. */
struct session {
    struct jpeg_decompress_struct decoder;
    struct jpeg_compress_struct encoder;
    struct jpeg_error_mgr errors;
    struct jpeg_source_mgr source;
    struct jpeg_progress_mgr monitor;
    jmp_buf failure;
    struct window *window;
    uint64_t offset;
    bool corrupt;
    unsigned char *thumbnail;
    unsigned long thumbnail_size;
    uint8_t *tables;
};

static void on_error(j_common_ptr codec)
{
    longjmp(((struct session *)codec->client_data)->failure, 1);
}

static void on_message(j_common_ptr codec, int level)
{
    struct session *session = codec->client_data;
    int code = codec->err->msg_code;
    bool of_header =
        code == JWRN_JFIF_MAJOR || code == JWRN_ADOBE_XFORM || code == JWRN_NOT_SEQUENTIAL;
    /* Our own decoder has judged the padding of a baseline picture. */
    bool padding = code == JWRN_EXTRANEOUS_DATA && !session->decoder.progressive_mode;
    session->corrupt |= level < 0 && !of_header && !padding;
}

static void on_progress(j_common_ptr codec)
{
    if (((j_decompress_ptr)codec)->input_scan_number > MOST_SCANS)
        on_error(codec);
}

static void do_nothing(j_decompress_ptr decoder)
{
    (void)decoder;
}

static boolean fill_input(j_decompress_ptr decoder)
{
    static const uint8_t end_mark[] = {0xFF, MARKER_EOI};
    struct session *session = decoder->client_data;
    size_t size;
    const uint8_t *bytes = window_next(session->window, session->offset, &size);
    session->offset += size;
    session->corrupt |= !bytes;
    session->source.next_input_byte = bytes ? bytes : end_mark;
    session->source.bytes_in_buffer = bytes ? size : sizeof end_mark;
    return TRUE;
}

static void skip_input(j_decompress_ptr decoder, long count)
{
    struct session *session = decoder->client_data;
    size_t buffered = MIN((size_t)MAX(count, 0), session->source.bytes_in_buffer);
    session->source.next_input_byte += buffered;
    session->source.bytes_in_buffer -= buffered;
    session->offset += (size_t)MAX(count, 0) - buffered;
}

/* Decodes at an eighth of the size if that leaves at least LEAST_SIZE pixels. */
static JSAMPARRAY start_decoding(struct session *session, unsigned least_size)
{
    struct jpeg_decompress_struct *decoder = &session->decoder;
    jpeg_create_decompress(decoder);
    decoder->mem->max_memory_to_use = MOST_MEMORY;
    decoder->src = &session->source;
    decoder->progress = &session->monitor;
    jpeg_read_header(decoder, TRUE);
    if ((uint64_t)decoder->image_width * decoder->image_height > MAX_PICTURE_PIXELS)
        on_error((j_common_ptr)decoder);
    decoder->scale_denom = 8;
    while (decoder->scale_denom > 1 &&
           MAX(decoder->image_width, decoder->image_height) / decoder->scale_denom < least_size)
        decoder->scale_denom /= 2;
    jpeg_start_decompress(decoder);
    return decoder->mem->alloc_sarray((j_common_ptr)decoder, JPOOL_IMAGE,
                                      decoder->output_width * (unsigned)decoder->output_components,
                                      1);
}

static void read_header(struct session *session)
{
    start_decoding(session, 0);
}

static void decode_all(struct session *session)
{
    JSAMPARRAY row = start_decoding(session, 0);
    while (session->decoder.output_scanline < session->decoder.output_height && !session->corrupt)
        jpeg_read_scanlines(&session->decoder, row, 1);
    if (!session->corrupt)
        jpeg_finish_decompress(&session->decoder);
}

static void make_thumbnail(struct session *session)
{
    struct jpeg_decompress_struct *decoder = &session->decoder;
    struct jpeg_compress_struct *encoder = &session->encoder;
    JSAMPARRAY row = start_decoding(session, THUMBNAIL_SIZE);
    unsigned step = MAX(MAX(decoder->output_width, decoder->output_height) / THUMBNAIL_SIZE, 1);
    size_t pixel = (size_t)decoder->output_components;
    jpeg_create_compress(encoder);
    jpeg_mem_dest(encoder, &session->thumbnail, &session->thumbnail_size);
    encoder->image_width = (JDIMENSION)divide_up(decoder->output_width, step);
    encoder->image_height = (JDIMENSION)divide_up(decoder->output_height, step);
    encoder->input_components = decoder->output_components;
    encoder->in_color_space = decoder->out_color_space;
    jpeg_set_defaults(encoder);
    jpeg_set_quality(encoder, THUMBNAIL_QUALITY, TRUE);
    jpeg_start_compress(encoder, TRUE);
    for (unsigned y = 0; y < decoder->output_height; y++) {
        jpeg_read_scanlines(decoder, row, 1);
        for (size_t x = 0; y % step == 0 && x < encoder->image_width; x++)
            memmove(row[0] + x * pixel, row[0] + x * step * pixel, pixel);
        if (y % step == 0)
            jpeg_write_scanlines(encoder, row, 1);
    }
    jpeg_finish_compress(encoder);
}

static void list_standard_tables(struct session *session)
{
    struct jpeg_compress_struct *encoder = &session->encoder;
    uint8_t *at = session->tables;
    jpeg_create_compress(encoder);
    encoder->input_components = 3;
    encoder->in_color_space = JCS_YCbCr;
    jpeg_set_defaults(encoder);
    for (unsigned i = 0; i < 4; i++) {
        const JHUFF_TBL *table =
            (i / 2 ? encoder->ac_huff_tbl_ptrs : encoder->dc_huff_tbl_ptrs)[i % 2];
        size_t symbols = 0;
        *at++ = (uint8_t)(i / 2 << 4 | i % 2);
        for (size_t length = 1; length <= 16; length++)
            symbols += *at++ = table->bits[length];
        at = mempcpy(at, table->huffval, symbols);
    }
}

/* False if libjpeg gave up. */
static bool attempt(struct session *session, void (*work)(struct session *session))
{
    session->decoder.err = session->encoder.err = jpeg_std_error(&session->errors);
    session->decoder.client_data = session->encoder.client_data = session;
    session->errors.error_exit = on_error;
    session->errors.emit_message = on_message;
    session->monitor.progress_monitor = on_progress;
    session->source = (struct jpeg_source_mgr){
        NULL, 0, do_nothing, fill_input, skip_input, jpeg_resync_to_restart, do_nothing};
    if (setjmp(session->failure))
        return false;
    work(session);
    return true;
}

static bool run(struct session *session, void (*work)(struct session *session))
{
    bool done = attempt(session, work);
    if (!done && session->errors.msg_code == JERR_OUT_OF_MEMORY)
        window_fail(session->window);
    jpeg_destroy_decompress(&session->decoder);
    jpeg_destroy_compress(&session->encoder);
    return done;
}

bool jpeg_standard_tables(uint8_t tables[STANDARD_TABLES_SIZE])
{
    struct session session = {0};
    session.tables = tables;
    bool done = attempt(&session, list_standard_tables);
    jpeg_destroy_compress(&session.encoder);
    return done;
}

bool jpeg_header_is_accepted(struct window *window)
{
    struct session session = {.window = window};
    return run(&session, read_header) && !session.corrupt;
}

enum verdict jpeg_validate(struct window *window)
{
    struct session session = {.window = window};
    if (!run(&session, decode_all))
        return VERDICT_PLAUSIBLE; /* of a kind, or a size, that libjpeg does not take */
    return session.corrupt ? VERDICT_INVALID : VERDICT_PROVEN;
}

bool jpeg_thumbnail(const struct content *source, byte_list *thumbnail, struct error *err)
{
    /* Roomy enough that libjpeg never swaps it for a buffer of its own. */
    const size_t room = (size_t)8 * THUMBNAIL_SIZE * THUMBNAIL_SIZE * MOST_COMPONENTS;
    struct window window = {.source = source, .err = err};
    AUTO_FREE unsigned char *buffer = allocate(room, 1, err);
    struct session session = {.window = &window, .thumbnail = buffer, .thumbnail_size = room};
    if (!buffer)
        return false;
    if (!run(&session, make_thumbnail) || window.failed)
        return !window.failed;
    if (!vec_reserve(thumbnail, session.thumbnail_size, err))
        return false;
    thumbnail->count = session.thumbnail_size;
    memcpy(thumbnail->items, session.thumbnail, thumbnail->count);
    return true;
}
