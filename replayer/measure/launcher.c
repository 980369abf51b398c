#include "replayer/measure/launcher.h"

#include "replayer/measure/warmth.h"
#include "support/cleanup.h"
#include "support/locate.h"
#include "support/memory.h"
#include "support/process.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

bool launcher_open(struct launcher *launcher, const struct settings *settings, struct error *error)
{
    *launcher = (struct launcher){.settings = settings};
    if (access("/proc/self/stat", R_OK) != 0)
        return fail_errno(error, "cannot watch the workers without /proc");
    if (!(launcher->worker = locate_own_file("heapreplay-worker", error)) ||
        !(launcher->scratch = scratch_folder_create(NULL, error)))
        return false;
    launcher->job_descriptor = memfd_create("heapreplay-job", MFD_CLOEXEC);
    return launcher->job_descriptor >= 0 ||
           fail_errno(error, "cannot share memory with the worker");
}

void launcher_close(struct launcher *launcher)
{
    if (launcher->job)
        munmap(launcher->job, launcher->job_bytes);
    if (launcher->job_descriptor > 0)
        close(launcher->job_descriptor);
    scratch_folder_remove(launcher->scratch);
    free(launcher->worker);
    *launcher = (struct launcher){0};
}

static bool launch_with(struct launcher *launcher, struct job_order order,
                        const struct preload *preload, const char *const *words, int input,
                        struct error *error)
{
    struct crew crew;
    order.seat_count = 1;
    bool ok = crew_gather(&crew, launcher, &order, preload, 0, error);
    if (ok)
        crew_offer(&crew, 0, (struct turn){.kind = TURN_EXIT});
    ok = ok && crew_start(&crew, 0, words, input, error) && crew_await(&crew, 0, error);
    crew_disband(&crew);
    return ok;
}

bool launch(struct launcher *launcher, const struct job_order *order, const struct preload *preload,
            struct error *error)
{
    return launch_with(launcher, *order, preload, NULL, -1, error);
}

/* The allocator goes under the command, and not under the worker. */
bool launch_live(struct launcher *launcher, const char *const *command, int input,
                 const struct preload *preload, struct error *error)
{
    size_t length = 0;
    while (command[length])
        length++;
    const char **words = xcalloc(length + preload->environment_count + 3, sizeof *words);
    char *preloading = xasprintf("LD_PRELOAD=%s", preload->library);
    size_t count = 0;
    if (*preload->library)
        words[count++] = preloading;
    for (size_t i = 0; i < preload->environment_count; i++)
        words[count++] = preload->environment[i];
    words[count++] = "--";
    for (size_t i = 0; i < length; i++)
        words[count++] = command[i];
    bool ok =
        launch_with(launcher, (struct job_order){.task = TASK_LIVE}, NULL, words, input, error);
    free(words);
    free(preloading);
    if (!ok || launcher->job->outcome.live.status == 0)
        return ok;
    char *how =
        process_describe(&(struct process_end){.status = launcher->job->outcome.live.status});
    error_format(error, "%s%s%s", how, *launcher->said ? ": " : "", launcher->said);
    free(how);
    return false;
}

void launcher_settle(struct launcher *launcher, uint64_t expected_bytes)
{
    if (launcher->settings->cold)
        cool_down();
    else
        warm_up(expected_bytes);
}
