#include "libtrace/synth/synth.h"

#include "libtrace/synth/lane.h"
#include "support/memory.h"

#include <stdlib.h>

enum {
    LONGEST_TURN = 64 /* steps: about what a thread on another core does in a few microseconds */
};

struct schedule {
    const struct synth_pattern *pattern;
    struct synthesis synthesis;
    struct lane *lanes;
    struct cell *cells; /* each lane's, then the shared ones */
    uint64_t cell_count, cells_per_lane;
    uint64_t threads_started;
};

static void replace_thread(struct schedule *schedule, struct lane *lane)
{
    lane_end_thread(lane);
    lane_start_thread(lane);
    schedule->threads_started++;
}

/* Spreads the threads' starts evenly over the events. */
static bool new_thread_is_due(const struct schedule *schedule)
{
    const struct synth_settings *settings = schedule->synthesis.settings;
    uint64_t used = settings->events - synthesis_spare_events(&schedule->synthesis);
    return schedule->threads_started < settings->threads &&
           schedule->threads_started * settings->events <= settings->threads * used;
}

static void take_turns(struct schedule *schedule)
{
    const struct synth_settings *settings = schedule->synthesis.settings;
    uint64_t longest = settings->events / settings->threads / 2; /* so that each thread gets one */
    if (longest > LONGEST_TURN)
        longest = LONGEST_TURN;
    for (uint64_t turn = 0; synthesis_spare_events(&schedule->synthesis) >= 2; turn++) {
        struct lane *lane = &schedule->lanes[turn % settings->at_once];
        if (lane->steps > 0 && new_thread_is_due(schedule))
            replace_thread(schedule, lane);
        for (uint64_t steps = lane_random(lane, 1, longest);
             steps > 0 && synthesis_spare_events(&schedule->synthesis) >= 2; steps--) {
            schedule->pattern->step(lane);
            lane->steps++;
        }
    }
    while (schedule->threads_started < settings->threads)
        replace_thread(schedule, &schedule->lanes[schedule->threads_started % settings->at_once]);
}

/* Each lane frees its own blocks, and the first the shared ones. */
static void free_everything(struct schedule *schedule)
{
    uint64_t owned = schedule->cells_per_lane * schedule->synthesis.settings->at_once;
    for (uint64_t i = 0; i < schedule->cell_count; i++) {
        struct lane *lane = &schedule->lanes[i < owned ? i / schedule->cells_per_lane : 0];
        lane_free(lane, &schedule->cells[i]);
    }
}

static bool generate(const struct synth_request *request, struct image_writer *image,
                     struct error *error)
{
    const struct synth_settings *settings = &request->settings;
    struct schedule schedule = {
        .pattern = request->pattern,
        .synthesis = {settings, image, error, .random_state = settings->seed},
        .lanes = xcalloc(settings->at_once, sizeof *schedule.lanes),
        .cells_per_lane = request->pattern->cells(settings),
        .threads_started = settings->at_once,
    };
    schedule.cell_count = schedule.cells_per_lane * settings->at_once + settings->live;
    schedule.cells = xcalloc(schedule.cell_count, sizeof *schedule.cells);
    schedule.synthesis.shared_cells = &schedule.cells[schedule.cell_count - settings->live];
    for (uint64_t i = 0; i < settings->at_once; i++) {
        schedule.lanes[i] =
            (struct lane){&schedule.synthesis, settings,
                          &schedule.cells[i * schedule.cells_per_lane], .number = i};
        lane_start_thread(&schedule.lanes[i]);
    }
    take_turns(&schedule);
    free_everything(&schedule);
    for (uint64_t i = settings->at_once; i-- > 0;)
        lane_end_thread(&schedule.lanes[i]);
    free(schedule.cells);
    free(schedule.lanes);
    return !schedule.synthesis.failed;
}

bool synth_write(const struct synth_request *request, struct trace_writer *writer,
                 struct trace_counts *counts, struct error *error)
{
    struct trace_origin origin = {.source = "synth", .command = request->words};
    struct image_writer *image = image_writer_begin(writer, &origin, error);
    return image && generate(request, image, error) && image_writer_finish(image, counts, error);
}
