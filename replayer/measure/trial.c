#include "replayer/measure/trial.h"

#include "support/memory.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void show_progress(struct trial *trial, enum task task, const struct allocator_result *row)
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
    double events = (double)trial->image->counts.events;
    double part = fmin(1, (double)trial->replays_done / (double)trial->replays_expected);
    double done = (double)comparison->done_events + part * events;
    char activity[200];
    snprintf(activity, sizeof activity, "%s: %s, %s", trial->result->name, task_names[task],
             row ? row->name : "the harness alone");
    comparison->show_progress(
        activity, comparison->expected_events ? done / (double)comparison->expected_events : part);
}

/* This is how an allocator says that it ignores a mistyped setting. Once is enough. */
static void note_output(struct allocator_result *row, const char *said)
{
    static const char opening[] = "It printed: ";
    for (size_t i = 0; i < row->notes_count; i++) {
        if (strncmp(row->notes[i], opening, strlen(opening)) == 0)
            return;
    }
    texts_add(&row->notes, &row->notes_count, "%s%s", opening, said);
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
    show_progress(trial, request.task, row);

    struct job_order order = {
        .task = request.task,
        .touch = trial->settings->touch,
        .paced =
            trial->settings->paced && (request.task == TASK_MEMORY || request.task == TASK_LATENCY),
        .copies = request.copies ? request.copies : 1,
        .layout = request.plan->layout,
    };
    snprintf(order.plan_path, sizeof order.plan_path, "%s", request.plan->path);
    const struct preload *preload = row ? &comparison->allocators.items[request.row].preload : NULL;
    if (launch(&comparison->launcher, &order, preload, error)) {
        if (row && *comparison->launcher.said)
            note_output(row, comparison->launcher.said);
        return comparison->launcher.job;
    }
    if (!row) {
        error_prepend(error, "the replay fails even with no allocator");
        return NULL;
    }
    free(row->status);
    row->status = request.copies > 1
                      ? xasprintf("%s (with %u copies)", error->message, request.copies)
                      : xstrdup(error->message);
    return NULL;
}
