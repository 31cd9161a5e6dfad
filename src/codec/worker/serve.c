/* The worker's start, its limits, and its loop. */
#include "codec/worker/worker.h"

#ifdef HAVE_FFMPEG

#include "base/bounds.h"

#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <unistd.h>

static bool load_ffmpeg(struct ffmpeg *ffmpeg, struct error *err)
{
    static const char *const util[] = {AVUTIL_FUNCTIONS(LIBRARY_NAME) NULL};
    static const char *const codec[] = {AVCODEC_FUNCTIONS(LIBRARY_NAME) NULL};
    static const char *const format[] = {AVFORMAT_FUNCTIONS(LIBRARY_NAME) NULL};
    static const char *const scale[] = {SWSCALE_FUNCTIONS(LIBRARY_NAME) NULL};
    struct error cause;
    if (library_load(LIBAVUTIL_SONAME, util, &ffmpeg->util, &cause) &&
        library_load(LIBAVCODEC_SONAME, codec, &ffmpeg->codec, &cause) &&
        library_load(LIBAVFORMAT_SONAME, format, &ffmpeg->format, &cause) &&
        library_load(LIBSWSCALE_SONAME, scale, &ffmpeg->scale, &cause))
        return true;
    return fail(err, ELIBACC, "%s; " FFMPEG_ADVICE, cause.text);
}

/* A limit that is lower already stays. */
static bool lower_limit(int resource, rlim_t value, struct error *err)
{
    struct rlimit limit;
    if (getrlimit((__rlimit_resource_t)resource, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max = MIN(limit.rlim_cur, value);
        if (setrlimit((__rlimit_resource_t)resource, &limit) == 0)
            return true;
    }
    return fail_errno(err, "cannot set the limits of FFmpeg's process");
}

/* The libraries, and a sanitizer even more, have reserved addresses that they will never use. */
static uint64_t reserved_bytes(void)
{
    char text[32] = "";
    FILE *sizes = fopen("/proc/self/statm", "re");
    if (!sizes)
        return 0;
    uint64_t pages = fgets(text, sizeof text, sizes) ? strtoull(text, NULL, 10) : 0;
    fclose(sizes);
    return pages * (uint64_t)sysconf(_SC_PAGESIZE);
}

/* The worker keeps the descriptors that it has, but gets no other even if it closes those. */
static bool confine(struct error *err)
{
    sigset_t timer;
    sigemptyset(&timer);
    sigaddset(&timer, SIGPROF);
    sigprocmask(SIG_UNBLOCK, &timer, NULL);
    signal(SIGPROF, SIG_DFL);
    prctl(PR_SET_NO_NEW_PRIVS, 1L, 0L, 0L, 0L);

    return lower_limit(RLIMIT_AS, (rlim_t)(reserved_bytes() + MAX_DECODER_BYTES), err) &&
           lower_limit(RLIMIT_CORE, 0, err) && lower_limit(RLIMIT_FSIZE, 0, err) &&
           lower_limit(RLIMIT_NOFILE, 0, err);
}

/* The timer counts computing alone, so a busy machine or a slow card does not set it off. */
void worker_renew_time(void)
{
    struct itimerval timer = {.it_value.tv_sec = MAX_DECODER_SECONDS};
    setitimer(ITIMER_PROF, &timer, NULL);
}

static bool prepare(struct worker *worker, struct error *err)
{
    const struct ffmpeg *ffmpeg = &worker->ffmpeg;
    closefrom(STDERR_FILENO + 1);
    if (!load_ffmpeg(&worker->ffmpeg, err) || !confine(err))
        return false;

    ffmpeg->util.av_log_set_callback(decoding_note_log);
    for (size_t medium = 0; medium < MEDIA; medium++)
        worker->decoders[medium].ffmpeg = ffmpeg;
    worker->packet = ffmpeg->codec.av_packet_alloc();
    worker->frame = ffmpeg->util.av_frame_alloc();
    return (worker->packet && worker->frame) || worker_out_of_memory(err);
}

static bool handle(struct worker *worker, uint32_t kind, const byte_list *request,
                   byte_list *answer, struct error *err)
{
    static request_handler *const handlers[REQUESTS] = {
        [REQUEST_OPEN_DECODER] = worker_open_decoder,
        [REQUEST_DECODE_PICTURE] = worker_decode_picture,
        [REQUEST_MEASURE_SOUND] = worker_measure_sound,
        [REQUEST_READ_INDEX] = worker_read_index,
        [REQUEST_WRITE_INDEX] = worker_write_index,
        [REQUEST_SHOW_FRAME] = worker_show_frame,
        [REQUEST_TRY_FRAME] = worker_try_frame,
    };
    if (kind >= REQUESTS)
        return fail(err, EINVAL, "FFmpeg's process does not know this request");

    worker_renew_time();
    answer->count = 0;
    return handlers[kind](worker, request, answer, err);
}

void worker_serve(void)
{
    struct worker worker = {0};
    struct error err = {0};
    byte_list request = {0};
    byte_list answer = {0};
    uint32_t kind;

    /* Even a failure to start is given as the answer to a request. */
    bool is_ready = prepare(&worker, &err);
    struct error socket_err;
    while (message_receive(WORKER_SOCKET, &kind, &request, &socket_err)) {
        struct message message = {.kind = MESSAGE_FAILURE, .first = &err, .first_size = sizeof err};
        if (is_ready && handle(&worker, kind, &request, &answer, &err))
            message = (struct message){
                .kind = MESSAGE_ANSWER, .first = answer.items, .first_size = answer.count};
        if (!message_send(WORKER_SOCKET, message, &socket_err))
            break;
    }
    _exit(0);
}

#endif
