#include "replayer/measure/memory_runs.h"

#include "replayer/measure/room.h"
#include "support/cleanup.h"
#include "support/memory.h"
#include "support/process.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <unistd.h>

enum {
    /* Those at rest are still sampled, and more would take a part of the cores. */
    MOST_AT_ONCE = 6
};

#define NO_MOMENT SIZE_MAX

/* What a forked conductor leaves, in shared memory. */
struct account {
    bool is_complete, succeeded;
    double seconds;
    struct error error;
    char said[WORKER_OUTPUT_BYTES];
    struct readings readings; /* what it points to, apart from the moments, is lost */
    struct reading moments[];
};

struct conducted {
    struct account *account; /* NULL if the run needs no waiting for */
    pid_t conductor;
};

struct relay {
    struct trial *trial;
    const struct plan *plan;
    size_t handover; /* the moment after which the next run may start */
    size_t account_bytes;
    int baton; /* in a conductor: a pipe, which it closes at the handover */
};

/* Where the calls before the settled point are all but done, if that leaves a rest to share. */
static size_t find_handover(const struct plan *plan)
{
    const double least_rest_ns = 2e8;
    const struct survey *survey = plan->survey;
    if (!survey->settled_time || survey->settles_early)
        return NO_MOMENT;
    size_t moment = 0;
    while (moment + 1 < plan->sample_count && !(survey->moments[moment].roles & MOMENT_SETTLED))
        moment++;
    uint64_t calls = plan->samples[moment].all.events;
    while (moment > 0 && plan->samples[moment - 1].all.events >= calls - calls / 100)
        moment--;
    double rest = (double)replay_clock_read(&survey->clock, survey->settled_time) -
                  (double)replay_clock_read(&survey->clock, survey->moments[moment].place.time);
    return rest > least_rest_ns ? moment : NO_MOMENT;
}

static void hand_over(void *context, size_t moment)
{
    const struct relay *relay = context;
    if (moment == relay->handover)
        close(relay->baton);
}

static _Noreturn void conduct_forked(struct relay *relay, size_t row, struct account *account)
{
    struct trial *trial = relay->trial;
    struct launcher *launcher = &trial->comparison->launcher;
    trial->comparison->show_progress = NULL;
    trial->after_moment = hand_over;
    trial->context = relay;
    double start = monotonic_seconds();
    if (launcher_part(launcher, &account->error)) {
        account->succeeded =
            take_readings(&account->readings, trial, relay->plan, row, &account->error);
        if (account->succeeded)
            memcpy(account->moments, account->readings.moments,
                   relay->plan->sample_count * sizeof *account->moments);
        else
            error_format(&account->error, "%s", trial->result->allocators[row].status);
    }
    memcpy(account->said, launcher->said, sizeof account->said);
    account->seconds = monotonic_seconds() - start;
    account->is_complete = true;
    _exit(0);
}

/* Returns at the handover; or at once, with no account, if no conductor could be started. */
static struct conducted start_forked(struct relay *relay, size_t row)
{
    int baton[2];
    if (pipe2(baton, O_CLOEXEC) != 0)
        return (struct conducted){0};
    struct account *account =
        mmap(NULL, relay->account_bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    pid_t parent = getpid();
    pid_t conductor = account == MAP_FAILED ? -1 : fork();
    if (conductor == 0) {
        if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent)
            _exit(1);
        relay->baton = baton[1];
        conduct_forked(relay, row, account);
    }
    close(baton[1]);
    if (conductor > 0) {
        cleanup_add_child(conductor);
        relay->trial->replays_done++;
        trial_show_progress(relay->trial, TASK_MEMORY, &relay->trial->result->allocators[row]);
        char unused;
        while (read(baton[0], &unused, 1) < 0)
            continue;
    } else if (account != MAP_FAILED) {
        munmap(account, relay->account_bytes);
    }
    close(baton[0]);
    return conductor > 0 ? (struct conducted){account, conductor} : (struct conducted){0};
}

static void collect(const struct relay *relay, struct conducted conducted, struct memory_run *run)
{
    const struct account *account = conducted.account;
    if (!account)
        return;
    struct allocator_result *row = &relay->trial->result->allocators[run->row];
    process_wait(conducted.conductor, 0);
    run->succeeded = account->is_complete && account->succeeded;
    run->seconds += account->seconds;
    if (run->succeeded) {
        size_t count = relay->plan->sample_count;
        *run->readings = account->readings;
        run->readings->moments = memcpy(xcalloc(count, sizeof *account->moments), account->moments,
                                        count * sizeof *account->moments);
        row_note_output(row, account->said);
    } else if (allocator_ok(row)) {
        row_set_status(row, account->is_complete
                                ? account->error.message
                                : "the process that conducted its replay was killed");
    }
    munmap(conducted.account, relay->account_bytes);
}

void take_memory_runs(struct memory_run *runs, size_t count, struct trial *trial,
                      const struct plan *plan, double last_start)
{
    struct relay relay = {
        .trial = trial,
        .plan = plan,
        .handover = trial->settings->overlaps_rests ? find_handover(plan) : NO_MOMENT,
        .account_bytes = sizeof(struct account) + plan->sample_count * sizeof(struct reading),
    };
    /* With this much left, a run fits that takes twice as much as all those at rest. */
    uint64_t least_room = memory_room().bytes / 3 * 2;
    struct conducted *conducted = xcalloc(count, sizeof *conducted);
    size_t collected = 0;
    for (size_t i = 0; i < count && monotonic_seconds() <= last_start; i++) {
        struct memory_run *run = &runs[i];
        double start = monotonic_seconds();
        for (; collected < i && (i - collected >= MOST_AT_ONCE || memory_room().bytes < least_room);
             collected++)
            collect(&relay, conducted[collected], &runs[collected]);
        double waited = monotonic_seconds() - start;
        if (relay.handover != NO_MOMENT && allocator_ok(&trial->result->allocators[run->row]))
            conducted[i] = start_forked(&relay, run->row);
        if (!conducted[i].account) {
            struct error in_row;
            run->succeeded = take_readings(run->readings, trial, plan, run->row, &in_row);
        }
        run->busy_seconds = monotonic_seconds() - start;
        run->seconds = conducted[i].account ? waited : run->busy_seconds;
    }
    for (; collected < count; collected++)
        collect(&relay, conducted[collected], &runs[collected]);
    free(conducted);
}
