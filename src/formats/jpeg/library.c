/* What libjpeg-turbo does for measuring and for reports: it gives a second opinion on every header,
 * decodes the pictures of which our decoders are unsure, and makes previews. */
#include "base/bounds.h"
#include "formats/jpeg/jpeg.h"

#include <setjmp.h>
#include <stdio.h>

#include <jpeglib.h>

#include <jerror.h>

/* A preview's longer side has at least so many pixels, if the picture has, and less than twice. */
enum { PREVIEW_SIZE = 200, PREVIEW_QUALITY = 75 };

/* libjpeg can decode at a half, a quarter or an eighth of the size, which saves most of the work.
 */
enum { MOST_REDUCTION = 8 };

#define MOST_MEMORY (512 * MIB)

/* One job for libjpeg. That fails by longjmp, so all that needs releasing lives here. */
struct job {
    struct jpeg_decompress_struct decoder;
    struct jpeg_compress_struct encoder;
    struct jpeg_error_mgr errors;
    struct jpeg_source_mgr source;
    struct jpeg_progress_mgr monitor;
    jmp_buf failure;

    /* The picture that is decoded. */
    struct window *window;
    uint64_t offset; /* Of the bytes that libjpeg gets next. */
    bool corrupt;    /* libjpeg has warned of bad data, or the bytes have run out. */

    /* Where the result goes, for the jobs that have one. */
    unsigned char *preview;
    unsigned long preview_size;
    uint8_t *tables;
};

static void on_error(j_common_ptr codec)
{
    longjmp(((struct job *)codec->client_data)->failure, 1);
}

static void on_message(j_common_ptr codec, int level)
{
    struct job *job = codec->client_data;
    int code = codec->err->msg_code;
    bool is_warning = level < 0;

    /* An odd header is no sign of damage. The walker has judged the stray bytes in a header, and a
     * baseline scan's padding. */
    bool is_of_header =
        code == JWRN_JFIF_MAJOR || code == JWRN_ADOBE_XFORM || code == JWRN_NOT_SEQUENTIAL;
    bool is_of_padding = code == JWRN_EXTRANEOUS_DATA &&
                         (!job->decoder.progressive_mode || !job->decoder.input_scan_number);
    if (is_warning && !is_of_header && !is_of_padding)
        job->corrupt = true;
}

/* A small file with thousands of scans could take hours. */
static void on_progress(j_common_ptr codec)
{
    if (((j_decompress_ptr)codec)->input_scan_number > MOST_SCANS)
        on_error(codec);
}

static void do_nothing(j_decompress_ptr decoder)
{
    (void)decoder;
}

/* When the bytes run out, libjpeg is given an end marker, so that it shows what there is. */
static boolean fill_input(j_decompress_ptr decoder)
{
    static const uint8_t end_mark[] = {MARKER_PREFIX, MARKER_EOI};
    struct job *job = decoder->client_data;
    size_t size;
    const uint8_t *bytes = window_next(job->window, job->offset, &size);
    job->offset += size;
    if (!bytes) {
        job->corrupt = true;
        bytes = end_mark;
        size = sizeof end_mark;
    }

    job->source.next_input_byte = bytes;
    job->source.bytes_in_buffer = size;
    return TRUE;
}

static void skip_input(j_decompress_ptr decoder, long count)
{
    struct job *job = decoder->client_data;
    size_t skipped = (size_t)MAX(count, 0);
    size_t buffered = MIN(skipped, job->source.bytes_in_buffer);
    job->source.next_input_byte += buffered;
    job->source.bytes_in_buffer -= buffered;
    job->offset += skipped - buffered;
}

static void open_picture(struct job *job)
{
    struct jpeg_decompress_struct *decoder = &job->decoder;
    jpeg_create_decompress(decoder);
    decoder->mem->max_memory_to_use = MOST_MEMORY;
    decoder->src = &job->source;
    decoder->progress = &job->monitor;
    jpeg_read_header(decoder, TRUE);
    if ((uint64_t)decoder->image_width * decoder->image_height > MAX_PICTURE_PIXELS)
        on_error((j_common_ptr)decoder);
}

/* Starts at the smallest size whose longer side has LEAST_SIZE pixels. Gives room for one row. */
static JSAMPARRAY start_output(struct job *job, unsigned least_size)
{
    struct jpeg_decompress_struct *decoder = &job->decoder;
    unsigned longer_side = MAX(decoder->image_width, decoder->image_height);
    decoder->scale_denom = MOST_REDUCTION;
    while (decoder->scale_denom > 1 && longer_side / decoder->scale_denom < least_size)
        decoder->scale_denom /= 2;
    jpeg_start_decompress(decoder);

    unsigned row_bytes = decoder->output_width * (unsigned)decoder->output_components;
    return decoder->mem->alloc_sarray((j_common_ptr)decoder, JPOOL_IMAGE, row_bytes, 1);
}

/* Starting on a picture of several scans would decode them all, and hold it whole in memory. */
static void read_header(struct job *job)
{
    open_picture(job);
    if (!jpeg_has_multiple_scans(&job->decoder))
        start_output(job, 0);
}

static void decode_all(struct job *job)
{
    open_picture(job);
    JSAMPARRAY row = start_output(job, 0);
    while (job->decoder.output_scanline < job->decoder.output_height && !job->corrupt)
        jpeg_read_scanlines(&job->decoder, row, 1);
    if (!job->corrupt)
        jpeg_finish_decompress(&job->decoder);
}

/* What libjpeg decodes is made smaller still by keeping one pixel in `step`, across and down. */
static void make_preview(struct job *job)
{
    struct jpeg_decompress_struct *decoder = &job->decoder;
    struct jpeg_compress_struct *encoder = &job->encoder;
    open_picture(job);
    JSAMPARRAY row = start_output(job, PREVIEW_SIZE);
    unsigned step = MAX(MAX(decoder->output_width, decoder->output_height) / PREVIEW_SIZE, 1);
    size_t pixel_bytes = (size_t)decoder->output_components;

    jpeg_create_compress(encoder);
    jpeg_mem_dest(encoder, &job->preview, &job->preview_size);
    encoder->image_width = (JDIMENSION)divide_up(decoder->output_width, step);
    encoder->image_height = (JDIMENSION)divide_up(decoder->output_height, step);
    encoder->input_components = decoder->output_components;
    encoder->in_color_space = decoder->out_color_space;
    jpeg_set_defaults(encoder);
    jpeg_set_quality(encoder, PREVIEW_QUALITY, TRUE);
    jpeg_start_compress(encoder, TRUE);

    for (unsigned y = 0; y < decoder->output_height; y++) {
        jpeg_read_scanlines(decoder, row, 1);
        if (y % step != 0)
            continue;
        for (size_t x = 0; x < encoder->image_width; x++)
            memmove(row[0] + x * pixel_bytes, row[0] + x * step * pixel_bytes, pixel_bytes);
        jpeg_write_scanlines(encoder, row, 1);
    }
    jpeg_finish_compress(encoder);
}

/* Writes a table as a segment holds it, and gives where it ends. */
static uint8_t *put_table(uint8_t *at, enum huffman_class class, unsigned slot,
                          const JHUFF_TBL *table)
{
    size_t symbols = 0;
    *at++ = (uint8_t)(class << 4 | slot);
    for (size_t length = 1; length <= LONGEST_CODE; length++) {
        *at++ = table->bits[length];
        symbols += table->bits[length];
    }
    return mempcpy(at, table->huffval, symbols);
}

/* They are a new encoder's defaults, with one slot for brightness and one for colour. */
static void list_standard_tables(struct job *job)
{
    enum { SLOTS = 2 };
    struct jpeg_compress_struct *encoder = &job->encoder;
    jpeg_create_compress(encoder);
    encoder->input_components = 3;
    encoder->in_color_space = JCS_YCbCr;
    jpeg_set_defaults(encoder);

    uint8_t *at = job->tables;
    for (unsigned slot = 0; slot < SLOTS; slot++)
        at = put_table(at, HUFFMAN_DC, slot, encoder->dc_huff_tbl_ptrs[slot]);
    for (unsigned slot = 0; slot < SLOTS; slot++)
        at = put_table(at, HUFFMAN_AC, slot, encoder->ac_huff_tbl_ptrs[slot]);
}

/* False if libjpeg gave up. */
static bool attempt(struct job *job, void (*work)(struct job *job))
{
    jpeg_std_error(&job->errors);
    job->errors.error_exit = on_error;
    job->errors.emit_message = on_message;
    job->decoder.err = &job->errors;
    job->encoder.err = &job->errors;
    job->decoder.client_data = job;
    job->encoder.client_data = job;

    job->monitor.progress_monitor = on_progress;
    job->source = (struct jpeg_source_mgr){.init_source = do_nothing,
                                           .fill_input_buffer = fill_input,
                                           .skip_input_data = skip_input,
                                           .resync_to_restart = jpeg_resync_to_restart,
                                           .term_source = do_nothing};
    if (setjmp(job->failure))
        return false;
    work(job);
    return true;
}

/* The same, for a job with a window, which fails if libjpeg had no memory. It releases libjpeg. */
static bool run(struct job *job, void (*work)(struct job *job))
{
    bool done = attempt(job, work);
    if (!done && job->errors.msg_code == JERR_OUT_OF_MEMORY)
        window_fail(job->window);
    jpeg_destroy_decompress(&job->decoder);
    jpeg_destroy_compress(&job->encoder);
    return done;
}

bool jpeg_standard_tables(uint8_t tables[STANDARD_TABLES_SIZE])
{
    struct job job = {0};
    job.tables = tables;
    bool done = attempt(&job, list_standard_tables);
    jpeg_destroy_compress(&job.encoder);
    return done;
}

bool jpeg_header_is_accepted(struct window *window, uint64_t start)
{
    struct job job = {.window = window, .offset = start};
    return run(&job, read_header) && !job.corrupt;
}

bool jpeg_library_finds_damage(struct window *window, uint64_t start)
{
    struct job job = {.window = window, .offset = start};
    return run(&job, decode_all) && job.corrupt;
}

bool jpeg_preview(const struct content *source, byte_list *preview, struct error *err)
{
    /* This is twice the largest preview's pixels, so libjpeg never swaps it for its own buffer. */
    const size_t room = (size_t)8 * PREVIEW_SIZE * PREVIEW_SIZE * MOST_COMPONENTS;
    struct window window = {.source = source, .err = err};
    AUTO_FREE unsigned char *buffer = allocate(room, 1, err);
    struct job job = {.window = &window, .preview = buffer, .preview_size = room};
    if (!buffer)
        return false;

    if (!run(&job, make_preview) || window.failed)
        return !window.failed;
    if (!vec_reserve(preview, job.preview_size, err))
        return false;
    preview->count = job.preview_size;
    memcpy(preview->items, job.preview, preview->count);
    return true;
}
