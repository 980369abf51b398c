#include "replayer/measure/trial.h"

#include "support/cleanup.h"
#include "support/memory.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

void trial_show_progress(struct trial *trial, enum task task, const struct allocator_result *row)
{
    static const char *const task_names[] = {
        [TASK_SPEED] = "speed",
        [TASK_LATENCY] = "latency",
        [TASK_MEMORY] = "memory",
        [TASK_CHECK] = "check",
    };
    const struct comparison *comparison = trial->comparison;
    if (!comparison->show_progress)
        return;
    double events = (double)trial->survey->cast.events;
    double part = fmin(1, (double)trial->replays_done / (double)trial->replays_expected);
    double done = (double)comparison->done_events + part * events;
    char activity[200];
    snprintf(activity, sizeof activity, "%s: %s, %s", trial->result->name, task_names[task],
             row ? row->name : "the harness alone");
    comparison->show_progress(
        activity, comparison->expected_events ? done / (double)comparison->expected_events : part);
}

/* This is how an allocator says that it ignores a mistyped setting. Once is enough. */
void row_note_output(struct allocator_result *row, const char *said)
{
    static const char opening[] = "It printed: ";
    if (!*said)
        return;
    for (size_t i = 0; i < row->notes_count; i++) {
        if (strncmp(row->notes[i], opening, strlen(opening)) == 0)
            return;
    }
    texts_add(&row->notes, &row->notes_count, "%s%s", opening, said);
}

void row_set_status(struct allocator_result *row, const char *status)
{
    free(row->status);
    row->status = xstrdup(status);
}

/* The same for every allocator: the most that any held in the memory pass, or a guess. */
static uint64_t expected_bytes(const struct trial *trial, uint32_t copies)
{
    const uint64_t workers_own = 16 << 20;
    const struct cast *cast = &trial->survey->cast;
    uint64_t live = trial->settings->touch == TOUCH_NONE ? 0 : trial->survey->peak_live_bytes;
    uint64_t bytes = live + live / 2;
    for (size_t i = 0; i < trial->result->allocators_count; i++)
        bytes = MAX(bytes, trial->result->allocators[i].total.memory[MEMORY_PEAK].bytes);
    bytes += cast->members[cast->chosen].image->counts.slots * sizeof(void *);
    return (bytes + workers_own) * copies;
}

const struct job *trial_replay(struct trial *trial, struct replay_request request,
                               struct error *error)
{
    struct comparison *comparison = trial->comparison;
    struct allocator_result *row =
        request.row == NULL_ALLOCATOR ? NULL : &trial->result->allocators[request.row];
    trial->replays_done++;
    if (row && !allocator_ok(row))
        return NULL;
    if (row && cleanup_is_interrupted()) {
        row_set_status(row, STATUS_INTERRUPTED);
        return NULL;
    }
    trial_show_progress(trial, request.task, row);

    struct job_order order = {
        .task = request.task,
        .touch = trial->settings->touch,
        .paced = request.plan->options.sampled && request.task != TASK_CHECK,
        .listing = request.sampler ? request.sampler->listing : LIST_NOTHING,
        .copies = request.copies ? request.copies : 1,
    };
    if (row && (request.task == TASK_SPEED || request.task == TASK_LATENCY))
        launcher_settle(&comparison->launcher, expected_bytes(trial, order.copies));
    const struct preload *preload = row ? &comparison->allocators.items[request.row].preload : NULL;
    if (conduct(&comparison->launcher, request.plan, order, preload, request.sampler, error)) {
        if (row)
            row_note_output(row, comparison->launcher.said);
        return comparison->launcher.job;
    }
    if (!row) {
        error_prepend(error, "the replay fails even with no allocator");
        return NULL;
    }
    char *status = request.copies > 1
                       ? xasprintf("%s (with %u copies)", error->message, request.copies)
                       : xstrdup(error->message);
    row_set_status(row, cleanup_is_interrupted() ? STATUS_INTERRUPTED : status);
    free(status);
    return NULL;
}
