/* Starting a worker, putting a request to it, and ending it. */
#include "codec/internal.h"

#include "base/interrupt.h"
#include "base/text.h"

#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#define WORKER_SIGN "SSMFS_IS_FFMPEG_WORKER"

#ifdef HAVE_FFMPEG

/* The worker is this same program, started again with a sign in its environment. So there is no
 * second file to install and find. Looking for the sign before `main` gives the unit tests and the
 * fuzzers their workers too. */
__attribute__((constructor)) static void serve_if_worker(void)
{
    if (getenv(WORKER_SIGN))
        worker_serve();
}

/* Gives an errno value, or 0. The worker inherits nothing but SOCKET and where libraries are. */
static int spawn_worker(pid_t *worker, int socket, char *library_path)
{
    char *words[] = {"ssmfs-ffmpeg", NULL};
    char *environment[] = {WORKER_SIGN "=1", library_path, NULL};
    posix_spawn_file_actions_t actions;
    int code = posix_spawn_file_actions_init(&actions);
    if (code)
        return code;

    code = posix_spawn_file_actions_adddup2(&actions, socket, WORKER_SOCKET);
    for (int fd = STDOUT_FILENO; !code && fd <= STDERR_FILENO; fd++)
        code = posix_spawn_file_actions_addopen(&actions, fd, "/dev/null", O_WRONLY, 0);
    if (!code)
        code = posix_spawn(worker, "/proc/self/exe", &actions, NULL, words, environment);
    posix_spawn_file_actions_destroy(&actions);
    return code;
}

static bool start_worker(struct codec *codec, struct error *err)
{
    const char *folders = getenv("LD_LIBRARY_PATH");
    AUTO_FREE char *library_path = NULL;
    if (folders && !(library_path = format_string(err, "LD_LIBRARY_PATH=%s", folders)))
        return false;

    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends) != 0)
        return fail(err, ECHILD, "cannot start a process for FFmpeg: %s", strerror(errno));
    AUTO(close_descriptor) int theirs = ends[0];

    int code = spawn_worker(&codec->worker, theirs, library_path);
    if (code) {
        close(ends[1]);
        codec->worker = 0;
        return fail(err, ECHILD, "cannot start a process for FFmpeg: %s", strerror(code));
    }
    codec->socket = ends[1];
    return true;
}

#else

static bool start_worker(struct codec *codec, struct error *err)
{
    codec->is_missing = true;
    return fail(err, ELIBACC,
                "this ssmfs was built without FFmpeg; install its development files (on Debian, "
                "libavformat-dev and libswscale-dev) and build ssmfs again");
}

#endif

void codec_close(struct codec *codec)
{
    if (!codec->worker)
        return;

    close(codec->socket);
    kill(codec->worker, SIGKILL);
    while (waitpid(codec->worker, NULL, 0) < 0 && errno == EINTR)
        continue;
    codec->worker = 0;
}

bool codec_refuse_answer(struct codec *codec, struct error *err)
{
    codec_close(codec);
    return fail(err, ECHILD, "FFmpeg gave an answer that makes no sense");
}

/* BODY says which bytes the worker wants, and is then used to hold them. */
static bool serve_read(struct codec *codec, const struct codec_input *input, byte_list *body,
                       uint64_t *allowance, struct error *err)
{
    struct input_range range;
    if (!input || body->count != sizeof range)
        return codec_refuse_answer(codec, err);
    memcpy(&range, body->items, sizeof range);
    if (range.size > LARGEST_READ || range.offset > input->size ||
        range.size > input->size - range.offset)
        return codec_refuse_answer(codec, err);
    if (range.size >= *allowance)
        return fail(err, ECHILD, "FFmpeg read the file over and over");
    *allowance -= range.size + 1;

    if (!not_interrupted(err) || !vec_reserve(body, range.size, err) ||
        !input->read(input->context, range.offset, range.size, body->items, err))
        return false;
    struct message bytes = {.kind = MESSAGE_BYTES, .first = body->items, .first_size = range.size};
    return message_send(codec->socket, bytes, err);
}

static bool take_failure(struct codec *codec, const byte_list *body, struct error *err)
{
    struct error failure;
    if (body->count != sizeof failure)
        return codec_refuse_answer(codec, err);
    memcpy(&failure, body->items, sizeof failure);

    codec->is_missing = failure.code == ELIBACC;
    return fail(err, codec->is_missing ? ELIBACC : ECHILD, "%.*s", ERROR_TEXT_SIZE - 1,
                failure.text);
}

static bool await_answer(struct codec *codec, const struct codec_input *input, byte_list *answer,
                         struct error *err)
{
    enum { MOST_PASSES = 8 };
    uint64_t allowance = input ? MOST_PASSES * input->size + LARGEST_SAMPLE : 0;
    for (;;) {
        uint32_t kind;
        if (!message_receive(codec->socket, &kind, answer, err))
            return false;
        if (kind == MESSAGE_ANSWER)
            return true;
        if (kind == MESSAGE_FAILURE)
            return take_failure(codec, answer, err);
        if (kind != MESSAGE_READ)
            return codec_refuse_answer(codec, err);
        if (!serve_read(codec, input, answer, &allowance, err))
            return false;
    }
}

bool codec_ask(struct codec *codec, struct message request, const struct codec_input *input,
               byte_list *answer, struct error *err)
{
    if (codec->is_missing) {
        *err = codec->failure;
        return false;
    }
    if ((codec->worker || start_worker(codec, err)) && message_send(codec->socket, request, err) &&
        await_answer(codec, input, answer, err))
        return true;

    if (error_is_codecs(err)) {
        codec->failures++;
        codec->failure = *err;
    }

    /* The talk may have stopped half-way, so this worker is of no more use. */
    codec_close(codec);
    return false;
}
