#include "replayer/worker/entry_points.h"
#include "replayer/worker/pass.h"
#include "replayer/worker/turn.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

static const struct pass *const passes[] = {
    [TASK_SPEED] = &speed_pass,
    [TASK_LATENCY] = &latency_pass,
    [TASK_MEMORY] = &memory_pass,
    [TASK_CHECK] = &check_pass,
};

static bool map_job(const char *descriptor_text, const char *seat_text)
{
    int descriptor = (int)strtol(descriptor_text, NULL, 10);
    struct stat file;
    if (fstat(descriptor, &file) != 0 || (size_t)file.st_size < sizeof *job)
        return false;
    job = mmap(NULL, (size_t)file.st_size, PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, 0);
    close(descriptor);
    if (job == MAP_FAILED || job->order.job_size != sizeof *job)
        return false;
    seat = &job->seats[strtoul(seat_text, NULL, 10)];
    return true;
}

int main(int argc, char **argv)
{
    if (argc < 3 || !map_job(argv[1], argv[2])) {
        fputs("heapreplay-worker: only a heapreplay of the same build can start this\n", stderr);
        return 2;
    }
    page_size = (size_t)sysconf(_SC_PAGESIZE);
    entry_points_resolve();
    if (job->order.task == TASK_PROBE)
        entry_points_describe();
    else
        replay(passes[job->order.task]);
    turn_finish();
    return 0;
}
