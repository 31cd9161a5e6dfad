/* Late commits, under -o commit=SECONDS.
 *
 * New files and folders then stay in memory as drafts when they are closed. The first change sets a
 * timer, which commits everything. No program is waiting for that commit, so its failure is logged
 * and kept for the next fsync, and the commit is tried again. */
#include "fuse/server.h"

#include <fcntl.h>

/* A commit begins when half of its time has passed, which leaves the other half for the disk. */
enum { DELAY_MILLISECONDS_PER_SECOND = 500 };

enum { WRITEBACK_DELAY_MILLISECONDS = 10 };

static void note_failure(struct server *server, const struct error *err)
{
    struct late_commits *commits = &server->commits;
    if (!commits->is_failing) {
        server_log(server, "the latest changes could not be written, and will be tried again: %s",
                   err->text);
        commits->unreported = *err;
    }
    commits->is_failing = true;
    timer_set(&commits->timer);
}

static void commit_late(void *context)
{
    struct server *server = context;
    struct error err;
    pthread_rwlock_wrlock(&server->lock);
    if (!writing_sync(server, &err)) {
        note_failure(server, &err);
    } else if (server->commits.is_failing) {
        server_log(server, "writing works again, and the image is now up to date");
        server->commits.is_failing = false;
    }
    pthread_rwlock_unlock(&server->lock);
}

/* Without this, the host's disk would be idle while files are copied, and the commit's first
 * barrier would have to wait for all their bytes. It waits for nothing, and leaves any error for
 * that barrier to find. */
static void start_writeback(void *context)
{
    const struct store *store = context;
    sync_file_range(store->fd, 0, 0, SYNC_FILE_RANGE_WRITE);
}

void commits_start(struct server *server)
{
    int64_t delay = (int64_t)server->options->commit_seconds * DELAY_MILLISECONDS_PER_SECOND;
    struct error err;
    if (!delay)
        return;

    if (!timer_start(&server->commits.timer, delay, commit_late, server, &err)) {
        server_log(server, "ignoring the option commit, and writing each file as it is closed: %s",
                   err.text);
        return;
    }
    writing_let_drafts_wait(server);

    /* This one only saves time, so the mount goes on without it. */
    struct store *store = image_host_file(server->opened->card.image);
    if (store)
        timer_start(&server->commits.writeback, WRITEBACK_DELAY_MILLISECONDS, start_writeback,
                    store, &err);
}

bool commits_report(struct server *server, bool is_synced, struct error *err)
{
    struct error *unreported = &server->commits.unreported;
    if (is_synced)
        server->commits.is_failing = false;
    if (!unreported->code)
        return is_synced;

    if (is_synced) {
        *err = *unreported;
        error_prefix(err, "writing works now, but an earlier commit in the background failed");
    }
    unreported->code = 0;
    return false;
}

bool commits_finish(struct server *server, struct error *err)
{
    timer_stop(&server->commits.writeback);
    timer_stop(&server->commits.timer);
    bool is_synced = writing_sync(server, err);
    if (!is_synced)
        writing_log_unwritten(server);
    return commits_report(server, is_synced, err);
}
