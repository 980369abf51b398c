#include "tracer/preload/lineage.h"

#include "tracer/preload/lane.h"
#include "tracer/preload/thread.h"

static struct {
    uint64_t pid, start_time; /* both 0 if there is none */
    /* Release stores, as any moment of these may be copied by another thread's fork. */
    struct lane *_Atomic newest_lane;
} image;

static struct lane *newest_of_any_image;
static uint64_t fork_time;

void lineage_note_fork(void)
{
    fork_time = clock_nanoseconds(CLOCK_MONOTONIC);
}

uint64_t lineage_fork_time(void)
{
    return fork_time;
}

size_t lineage_cut_lanes(void)
{
    const struct lane *newest = image.newest_lane;
    return image.pid && newest ? newest->number : 0;
}

void lineage_begin_image(struct spool_header *header)
{
    header->forked_from_pid = image.pid;
    header->forked_from_start = image.start_time;
    header->cut_lanes = (uint32_t)lineage_cut_lanes();
    uint64_t *cut = (uint64_t *)(header + 1);
    for (const struct lane *lane = image.newest_lane; image.pid && lane; lane = lane->older) {
        cut[lane->number - 1] = lane_position(lane);
        if (lane == thread.lane)
            header->fork_lane = lane->number;
    }
    image.pid = 0;
    image.newest_lane = NULL;
    image.start_time = header->start_time;
    atomic_thread_fence(memory_order_release);
    image.pid = header->pid;
    fork_time = 0;
}

void lineage_add_lane(struct lane *lane)
{
    lane->number = lane->older ? lane->older->number + 1 : 1;
    atomic_store_explicit(&image.newest_lane, lane, memory_order_release);
    newest_of_any_image = lane;
}

struct lane *lineage_newest_lane(void)
{
    return newest_of_any_image;
}

void lineage_break(void)
{
    image.pid = image.start_time = 0;
}
