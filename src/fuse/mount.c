/* A mount's life: the session, the daemon and the loop. */
#include "base/interrupt.h"
#include "fuse/server.h"

#include <syslog.h>

static void on_init(void *user, struct fuse_conn_info *connection)
{
    const struct server *server = user;
    static const char max_read[] = "max_read=";
    /* libfuse ends the session unless this is given twice. */
    vec_each (option, &server->options->for_fuse)
        if (strncmp(*option, max_read, strlen(max_read)) == 0)
            connection->max_read = (unsigned)strtoul(*option + strlen(max_read), NULL, 10);

    /* Listings come with attributes every time, which saves a request for each file. Splicing
     * was measured to be slower than copying. */
    connection->want &=
        ~(unsigned)(FUSE_CAP_READDIRPLUS_AUTO | FUSE_CAP_SPLICE_READ | FUSE_CAP_AUTO_INVAL_DATA);
}

static void free_arguments(struct fuse_args *arguments)
{
    fuse_opt_free_args(arguments);
}

static bool build_arguments(const struct server *server, struct fuse_args *arguments,
                            struct error *err)
{
    AUTO_FREE char *image = realpath(server->opened->card.path, NULL);
    AUTO_FREE char *list = NULL;
    AUTO_FREE char *source =
        format_string(err, "fsname=%s", image ? image : server->opened->card.path);

    bool failed = !source || fuse_opt_add_opt_escaped(&list, source) ||
                  fuse_opt_add_opt(&list, server->options->writable ? "rw" : "ro") ||
                  fuse_opt_add_opt(&list, "subtype=ssmfs,default_permissions");
    vec_each (option, &server->options->for_fuse)
        failed = failed || fuse_opt_add_opt_escaped(&list, *option);
    failed = failed || fuse_opt_add_arg(arguments, "ssmfs") || fuse_opt_add_arg(arguments, "-o") ||
             fuse_opt_add_arg(arguments, list);
    return !failed || fail(err, ENOMEM, "out of memory");
}

static bool start_session(struct server *server, struct error *err)
{
    AUTO(free_arguments) struct fuse_args arguments = FUSE_ARGS_INIT(0, NULL);
    struct fuse_lowlevel_ops operations = {.init = on_init};
    server_add_browsing(&operations);
    server_add_reading(&operations);
    server_add_attributes(&operations);
    if (server->options->writable)
        server_add_writing(&operations);

    if (!build_arguments(server, &arguments, err))
        return false;
    server->session = fuse_session_new(&arguments, &operations, sizeof operations, server);
    return server->session ||
           fail(
               err, EINVAL,
               "one of the options after -o is unknown; `ssmfs mount --help` lists the valid ones");
}

static int run_loop(struct server *server)
{
    struct fuse_loop_config *config =
        server->options->single_threaded ? NULL : fuse_loop_cfg_create();
    if (!config)
        return fuse_session_loop(server->session);
    int result = fuse_session_loop_mt(server->session, config);
    fuse_loop_cfg_destroy(config);
    return result;
}

/* From before the mount exists, a signal ends the loop and so leaves no dead mount behind. */
static bool serve(struct server *server, const char *folder, struct error *err)
{
    if (!not_interrupted(err) || fuse_set_signal_handlers(server->session) != 0)
        return fail(err, EINTR, "interrupted");
    interrupts_release();

    bool mounted = fuse_session_mount(server->session, folder) == 0;
    bool served = mounted && fuse_daemonize(server->options->foreground) == 0;
    if (served && !server->options->foreground)
        openlog("ssmfs", LOG_PID, LOG_DAEMON);
    if (served && server->options->writable)
        commits_start(server);
    served = served && run_loop(server) >= 0;

    if (mounted)
        fuse_session_unmount(server->session);

    /* Files may still wait in memory, so the handlers stay until those are written. A service
     * manager sends SIGTERM as soon as umount returns, and a user may press Ctrl-C twice. */
    bool is_written = !mounted || !server->options->writable || commits_finish(server, err);
    fuse_remove_signal_handlers(server->session);

    if (!mounted)
        return fail(err, EIO,
                    "cannot mount on %s: FUSE is unavailable here, or it refused the mount; "
                    "`ssmfs extract` copies the files out without FUSE",
                    folder);
    if (!is_written) {
        server_log(server, "%s", err->text);
        return false;
    }
    return served || fail(err, EIO, "the mount ended because its connection to the kernel failed");
}

static void server_close(struct server *server)
{
    if (server->session)
        fuse_session_destroy(server->session);
    free((void *)server->wholeness);
}

/* mount(8) hands over a folder too, and the daemon leaves the working one. */
static char *resolve_folder(const char *folder, struct error *err)
{
    struct stat status;
    char *path = realpath(folder, NULL);
    if (path && stat(path, &status) == 0 && S_ISDIR(status.st_mode))
        return path;
    errno = path ? ENOTDIR : errno;
    error_set_errno(err, "cannot mount on %s", folder);
    free(path);
    return NULL;
}

bool mount_serve(struct opened *opened, const char *folder, const struct mount_options *options,
                 struct extras *extras, struct error *err)
{
    AUTO(server_close)
    struct server server = {.opened = opened,
                            .volume = opened->volume,
                            .options = options,
                            .extras = extras,
                            .wholeness = allocate(volume_node_count(opened->volume), 1, err),
                            .opening_nodes = volume_node_count(opened->volume),
                            .lock = PTHREAD_RWLOCK_WRITER_NONRECURSIVE_INITIALIZER_NP,
                            .ahead_lock = PTHREAD_MUTEX_INITIALIZER,
                            .has_aliases = options->writable && writing_has_aliases(opened->volume),
                            .renames = {.lock = PTHREAD_MUTEX_INITIALIZER}};

    AUTO_FREE char *path = server.wholeness ? resolve_folder(folder, err) : NULL;
    extras->top.inode = FUSE_ROOT_ID;
    return path && start_session(&server, err) && serve(&server, path, err);
}
