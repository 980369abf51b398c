#include "replayer/measure/watch.h"

#include "support/cleanup.h"
#include "support/memory.h"
#include "support/process.h"
#include "support/process_stat.h"

#include <errno.h>
#include <math.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Between two looks at a worker: so seldom that a timed one is not disturbed. */
static const double look_seconds = 0.2, look_seconds_without_pidfd = 0.002;

/* Returns early if there is output, the bell rings or `pidfd` ends. */
static void attend(struct watch *watch, int pidfd, double seconds)
{
    struct pollfd sources[] = {
        {watch->output[0], POLLIN, 0}, {watch->bell, POLLIN, 0}, {pidfd, POLLIN, 0}};
    struct timespec timeout = {(time_t)seconds, (long)(fmod(seconds, 1) * 1e9)};
    ppoll(sources, COUNT_OF(sources), &timeout, NULL);
    char text[16384];
    ssize_t length = sources[0].revents ? read(watch->output[0], text, sizeof text) : 0;
    for (ssize_t i = 0; i < length && watch->text_length < sizeof watch->text - 1; i++)
        watch->text[watch->text_length++] = text[i];
    if (sources[1].revents)
        eventfd_read(watch->bell, &(eventfd_t){0});
}

struct silence {
    double seconds, checked;
    uint64_t most_pages; /* resident, of the times that it was silent */
};

/* One call can take long without being stuck: it may fill, or copy, a block of many gigabytes. A
 * new high in resident memory shows that, and cannot go on for ever. */
static bool is_hung(const struct watch *watch, const struct process_stat *stat,
                    struct silence *silence)
{
    /* Time in which we were stopped, by Ctrl-Z, is not the worker's fault. */
    double now = monotonic_seconds();
    silence->seconds += fmin(now - silence->checked, 2 * look_seconds);
    silence->checked = now;
    uint64_t pages = silence->seconds > 1 ? stat->fields[STAT_RESIDENT_PAGES] : 0;
    if (atomic_exchange_explicit(&watch->job->heartbeat, false, memory_order_relaxed) ||
        pages > silence->most_pages)
        silence->seconds = 0;
    if (pages > silence->most_pages)
        silence->most_pages = pages;
    return watch->can_hang && silence->seconds > (double)HANG_SECONDS;
}

static enum sight watch_process(struct watch *watch, const struct seat *seat, int pidfd,
                                bool until_it_ends)
{
    struct silence silence = {.checked = monotonic_seconds()};
    for (;;) {
        attend(watch, pidfd, pidfd < 0 ? look_seconds_without_pidfd : look_seconds);
        if (!until_it_ends && seat_has_finished(seat))
            return SIGHT_FINISHED;
        struct process_stat stat;
        if (!process_stat_read(&stat, seat->pid)) {
            /* Most workers are not our children. One that is gone was reaped by its parent, as it
             * ended well. */
            watch->status = (int)stat.fields[STAT_EXIT_STATUS];
            return SIGHT_ENDED;
        }
        if (is_hung(watch, &stat, &silence))
            return SIGHT_HUNG;
        if (watch->deadline > 0 && silence.checked > watch->deadline)
            return SIGHT_TIMED_OUT;
        if (cleanup_is_interrupted())
            return SIGHT_INTERRUPTED;
    }
}

enum sight watch_seat(struct watch *watch, const struct seat *seat, bool until_it_ends)
{
    if (!until_it_ends && seat_has_finished(seat))
        return SIGHT_FINISHED;
    int pidfd = (int)syscall(SYS_pidfd_open, seat->pid, 0); /* Linux 5.3 */
    enum sight sight = watch_process(watch, seat, pidfd, until_it_ends);
    if (pidfd >= 0)
        close(pidfd);
    if (sight != SIGHT_FINISHED)
        attend(watch, -1, 0);
    return sight;
}

void watch_until(struct watch *watch, double seconds)
{
    for (double left; (left = seconds - monotonic_seconds()) > 0 && !cleanup_is_interrupted();)
        attend(watch, -1, fmin(left, look_seconds));
}
