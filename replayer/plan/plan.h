/* A recording, compiled for workers: a file of turns (see format.h), and the steps in which
 * heapreplay hands them out. The steps follow the recording's clock, so no more processes are alive
 * at once than were then, and at a sample each stands where it stood at that moment. */
#pragma once

#include "replayer/plan/format.h"
#include "replayer/plan/survey.h"

struct plan_options {
    bool one_thread;
    /* It stops at the survey's moments and has the marks of its clock, and a process's live bytes
     * never pass its recorded peak by more than 1%, however small that is. */
    bool sampled;
    bool numbered; /* with the records' numbers, as `dump` shows them */
};

struct plan_process {
    struct plan_layout layout; /* family_slots only in the first of a family */
    uint64_t calls; /* its events in the window, less frees of unknown blocks, plus implied ones */
};

enum step_kind {
    STEP_OFFER,  /* the process may begin the turn */
    STEP_FINISH, /* it must have ended it */
    STEP_SAMPLE,
};

struct step {
    struct place place;
    size_t sequence; /* orders the steps of one place */
    enum step_kind kind;
    uint32_t subject; /* the process, or the survey's moment */
    struct turn turn;
};

struct heap_level {
    uint64_t events, live_bytes;
};

struct plan_sample {
    struct heap_level all, chosen;
};

struct plan {
    char *path;
    const struct survey *survey;
    struct plan_options options;
    struct plan_process *processes; /* as in the survey's cast */
    struct step *steps;
    size_t step_count, step_capacity;
    struct plan_sample *samples; /* by the survey's moment, and one more; none unless sampled */
    size_t sample_count;
    uint64_t calls, most_lanes;
    bool ends_threads_early;
};

/* The survey must outlive the plan. Discard the plan either way. */
bool plan_build(struct plan *plan, const char *path, const struct survey *survey,
                const struct plan_options *options, struct error *error);

/* Removes the file too. Harmless on a zeroed plan. */
void plan_discard(struct plan *plan);
