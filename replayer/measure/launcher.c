#include "replayer/measure/launcher.h"

#include "replayer/measure/warmth.h"
#include "support/cleanup.h"
#include "support/locate.h"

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
    return launcher_part(launcher, error);
}

bool launcher_part(struct launcher *launcher, struct error *error)
{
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

void launcher_settle(struct launcher *launcher, uint64_t expected_bytes)
{
    if (launcher->settings->cold)
        cool_down();
    else
        warm_up(expected_bytes);
}
