#include "libtrace/synth/lane.h"

/* SplitMix64. */
static uint64_t next_random(struct synthesis *synthesis)
{
    uint64_t bits = synthesis->random_state += UINT64_C(0x9e3779b97f4a7c15);
    bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
    return bits ^ bits >> 31;
}

uint64_t lane_random(struct lane *lane, uint64_t least, uint64_t most)
{
    return least + (uint64_t)((__uint128_t)next_random(lane->synthesis) * (most - least + 1) >> 64);
}

static uint64_t log2_down(uint64_t value)
{
    return (uint64_t)(63 - __builtin_clzll(value));
}

uint64_t lane_random_size(struct lane *lane)
{
    uint64_t min = lane->settings->min;
    uint64_t max = lane->settings->max;
    if (min == max)
        return min;
    uint64_t low = UINT64_C(1) << lane_random(lane, log2_down(min), log2_down(max - 1));
    return lane_random(lane, low > min ? low : min, 2 * low < max ? 2 * low : max);
}

uint64_t synthesis_spare_events(const struct synthesis *synthesis)
{
    return synthesis->failed
               ? 0
               : synthesis->settings->events - synthesis->calls - synthesis->live_blocks;
}

static void emit(struct lane *lane, struct trace_event *event)
{
    struct synthesis *synthesis = lane->synthesis;
    event->thread = lane->thread;
    event->time = synthesis->calls * lane->settings->interval;
    synthesis->calls += trace_kind_has_slot(event->kind);
    if (!synthesis->failed)
        synthesis->failed = !image_writer_add(synthesis->image, event, synthesis->error);
}

static void fill(struct lane *lane, struct cell *cell, struct trace_event event)
{
    if (synthesis_spare_events(lane->synthesis) < 2)
        return;
    emit(lane, &event);
    lane->synthesis->live_blocks++;
    *cell = (struct cell){event.size, event.slot, true};
}

void lane_allocate(struct lane *lane, struct cell *cell, enum trace_kind kind, uint64_t size)
{
    fill(lane, cell, (struct trace_event){.kind = (uint8_t)kind, .size = size});
}

void lane_allocate_aligned(struct lane *lane, struct cell *cell, uint64_t size, unsigned log2)
{
    fill(
        lane, cell,
        (struct trace_event){.kind = TRACE_ALIGNED, .size = size, .alignment_log2 = (uint8_t)log2});
}

void lane_resize(struct lane *lane, struct cell *cell, uint64_t size)
{
    if (!cell->is_full || synthesis_spare_events(lane->synthesis) < 1)
        return;
    emit(lane, &(struct trace_event){.kind = TRACE_REALLOC, .slot = cell->slot, .size = size});
    cell->size = size;
}

void lane_free(struct lane *lane, struct cell *cell)
{
    if (!cell->is_full)
        return;
    /* One spare event is too few for another block, so it goes on this one. */
    if (synthesis_spare_events(lane->synthesis) == 1)
        lane_resize(lane, cell, cell->size);
    emit(lane, &(struct trace_event){.kind = TRACE_FREE, .slot = cell->slot});
    lane->synthesis->live_blocks--;
    cell->is_full = false;
}

void lane_start_thread(struct lane *lane)
{
    struct trace_event start = {.kind = TRACE_THREAD_START};
    emit(lane, &start);
    lane->thread = start.thread;
}

void lane_end_thread(struct lane *lane)
{
    emit(lane, &(struct trace_event){.kind = TRACE_THREAD_END});
}
