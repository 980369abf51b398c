/* The way into and out of every hook: it takes the guard of thread.h, and finds the lane. */
#pragma once

#include "tracer/preload/lane.h"
#include "tracer/preload/next.h"
#include "tracer/preload/residency.h"
#include "tracer/preload/stacks/stacks.h"
#include "tracer/preload/thread.h"

struct lane *hook_enter_slowly(uintptr_t place);

/* Takes the guard and gives the thread's lane. NULL means: pass the call on, and keep no guard. */
__attribute__((always_inline)) static inline struct lane *hook_enter(void)
{
    struct lane *lane = thread.lane;
    if (unlikely(thread.guard || !lane || !lane_is_recording(lane)))
        return hook_enter_slowly(STACK_PLACE);
    guard_set(STACK_PLACE);
    return lane;
}

/* The same for a call that allocates, whose stack it takes if that is wanted. */
__attribute__((always_inline)) static inline struct lane *hook_enter_allocation(uintptr_t caller)
{
    struct lane *lane = hook_enter();
    if (unlikely(settings.stack_every) && lane)
        stacks_note_site(lane, caller);
    return lane;
}

/* Records the result, NULL too, and leaves. */
__attribute__((always_inline)) static inline void *hook_leave_allocation(struct lane *lane,
                                                                         enum spool_type type,
                                                                         void *block, size_t size,
                                                                         size_t alignment)
{
    lane_add_call(lane, type, block, size, alignment);
    if (unlikely(size >= LEAST_WATCHED_BYTES))
        residency_watch(block, size);
    thread.last_block = block;
    guard_drop();
    return block;
}

/* Records a free before it happens, as from then on another thread may be given the address. */
__attribute__((always_inline)) static inline struct lane *hook_enter_free(const void *block)
{
    struct lane *lane = hook_enter();
    if (likely(lane) && block) {
        if (unlikely(residency_may_be_watched(block)))
            residency_report(lane, block, 0);
        lane_add_call(lane, SPOOL_FREE, block, 0, 0);
        thread.last_block = NULL;
    }
    return lane;
}

/* For wrappers that use `next` without entering. */
void hook_ensure_next(void);
