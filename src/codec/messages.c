#include "codec/messages.h"

#include "base/interrupt.h"

#include <poll.h>
#include <sys/socket.h>

/* A worker's own limit counts only computing. This one ends a worker that sleeps. */
enum { POLL_MILLISECONDS = 200, MOST_POLLS = 3000 };

static bool fail_as_gone(struct error *err)
{
    return fail(err, ECHILD, "FFmpeg crashed, or went beyond its limit of time or memory");
}

static bool wait_for(int socket, short events, struct error *err)
{
    struct pollfd wanted = {.fd = socket, .events = events};
    for (int polls = 0; polls < MOST_POLLS; polls++) {
        int ready = poll(&wanted, 1, POLL_MILLISECONDS);
        if (ready > 0)
            return true;
        if (ready < 0 && errno != EINTR)
            return fail_errno(err, "cannot wait for FFmpeg");
        if (!not_interrupted(err))
            return false;
    }
    return fail_as_gone(err);
}

/* The worker simply blocks. It may be idle for as long as ssmfs has other work, and its limit on
 * descriptors does not let it poll. */
static int waiting_flag(int socket)
{
    return socket == WORKER_SOCKET ? 0 : MSG_DONTWAIT;
}

static bool send_all(int socket, const void *data, size_t size, struct error *err)
{
    int flags = MSG_NOSIGNAL | waiting_flag(socket);
    for (size_t done = 0; done < size;) {
        ssize_t sent = send(socket, (const uint8_t *)data + done, size - done, flags);
        if (sent >= 0)
            done += (size_t)sent;
        else if (errno != EAGAIN && errno != EINTR)
            return fail_as_gone(err);
        else if (!wait_for(socket, POLLOUT, err))
            return false;
    }
    return true;
}

static bool receive_all(int socket, void *data, size_t size, struct error *err)
{
    int flags = waiting_flag(socket);
    for (size_t done = 0; done < size;) {
        ssize_t received = recv(socket, (uint8_t *)data + done, size - done, flags);
        if (received > 0)
            done += (size_t)received;
        else if (received == 0 || (errno != EAGAIN && errno != EINTR))
            return fail_as_gone(err);
        else if (!wait_for(socket, POLLIN, err))
            return false;
    }
    return true;
}

bool message_send(int socket, struct message message, struct error *err)
{
    size_t size = message.first_size + message.second_size;
    if (size > LARGEST_MESSAGE)
        return fail(err, EFBIG, "%zu bytes are too many to pass to or from FFmpeg", size);

    struct message_head head = {.kind = message.kind, .size = (uint32_t)size};
    return send_all(socket, &head, sizeof head, err) &&
           send_all(socket, message.first, message.first_size, err) &&
           send_all(socket, message.second, message.second_size, err);
}

bool message_receive(int socket, uint32_t *kind, byte_list *body, struct error *err)
{
    struct message_head head;
    if (!receive_all(socket, &head, sizeof head, err))
        return false;
    if (head.size > LARGEST_MESSAGE)
        return fail_as_gone(err);
    if (!vec_reserve(body, head.size + 1, err))
        return false;

    *kind = head.kind;
    body->count = head.size;
    return receive_all(socket, body->items, head.size, err);
}
